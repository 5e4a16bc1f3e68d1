"""A case, as every tool reads it, and an answer, as the checker reads it. All quantities are already scaled.

Equations take an `Algebra` first. `s` is a phase's independent variable: the time, or the true longitude.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

START, END = 0, 1
FREE = np.nan
_CUBIC_WEIGHTS = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))


@dataclass(frozen=True, eq=False)
class Samples:
    """Rows of values at rising places."""

    places: np.ndarray
    rows: np.ndarray

    def linear(self, s):
        k = np.clip(np.searchsorted(self.places, s) - 1, 0, len(self.places) - 2)
        share = ((s - self.places[k]) / (self.places[k + 1] - self.places[k]))[..., None]
        return self.rows[k] * (1 - share) + self.rows[k + 1] * share

    def cubic(self, s):
        """Through the four nearest rows, which must be evenly spaced."""
        steps = (s - self.places[0]) / (self.places[1] - self.places[0])
        first = np.clip(steps.astype(int) - 1, 0, len(self.places) - 4)
        weights = (steps - first)[..., None, None] ** np.arange(4) @ _CUBIC_WEIGHTS
        return (weights @ self.rows[first[..., None] + np.arange(4)])[..., 0, :]


def lagrange(nodes, at):
    """Shape (*at.shape, nodes): the weights that interpolate values at the nodes."""
    powers = np.arange(len(nodes))
    return np.asarray(at)[..., None] ** powers @ np.linalg.inv(np.asarray(nodes)[:, None] ** powers)


@dataclass(frozen=True, eq=False)
class Phase:
    """`rates(algebra, s, x, u, given)`, where `given` is the constants, or the table's row at `s`.

    The guesses' first and last places are the guessed start and end, and `reach` has the bounds on those that
    are free. `norm_limits` is (first control, least, most), for the three controls from that one on.
    `path(algebra, x)` may not be positive. `spacing` is a mesh whose density any other follows, and `share` is
    this phase's part of the segments.
    """

    rates: Callable
    states: Samples
    controls: Samples
    initial: np.ndarray
    final: np.ndarray
    reach: dict[int, tuple[float, float]] = field(default_factory=dict)
    control_bounds: dict[int, tuple[float, float]] = field(default_factory=dict)
    norm_limits: tuple[int, float, float] | None = None
    path: Callable | None = None
    constants: tuple[float, ...] = ()
    table: Samples | None = None
    spacing: tuple[float, ...] = (0.0, 1.0)
    share: float = 1.0

    @property
    def span(self):
        return self.states.places[[0, -1]]

    @property
    def sizes(self):
        return self.states.rows.shape[1], self.controls.rows.shape[1]

    def knots(self, segments):
        """As fractions of the phase, when the whole case has about so many segments."""
        count = max(int(np.ceil(self.share * segments - 1e-9)), 2)
        return np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(self.spacing)), self.spacing)


@dataclass(frozen=True, eq=False)
class Term:
    """`function(algebra, *points)`, where a point is (x, s) in one vector, at each (phase, START or END)."""

    function: Callable
    places: tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Case:
    """The sum of the `costs` is minimised, with all `conditions` zero."""

    phases: list[Phase]
    conditions: list[Term]
    costs: list[Term]


@dataclass(frozen=True, eq=False)
class Arc:
    """A tool's answer for one phase: `controls[segment, node]` is the polynomial at the fraction `nodes[node]`."""

    breaks: np.ndarray
    nodes: np.ndarray
    controls: np.ndarray
    first: np.ndarray
    last: np.ndarray


def straight(span, first, last=None):
    return Samples(np.array(span, dtype=float), np.array([first, first if last is None else last], dtype=float))
