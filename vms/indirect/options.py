"""The settings of the indirect method."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from vms._deadline import check_time_limit
from vms._errors import choices, model_error

QUADRATIC = "quadratic"
SMOOTHINGS = ("tanh", QUADRATIC, "convex", "power", "logarithmic", "extended-logarithmic")
STARTS = ("homotopy", "random", "hypersphere", "act", "mact", "evolution")
MAX_SEGMENTS = 5000


@dataclass(frozen=True, kw_only=True)
class Indirect:
    """The indirect method: shooting on the conditions of the maximum principle, for a problem or a mission.

    `smoothing`, `width`, `continuation` and `independent` are for missions of one leg.

    Args:
        start: "homotopy" begins from a coast, and needs no guess. "random", "hypersphere", "act" and "mact" draw
            costates, and "evolution" searches for them by differential evolution. A problem starts from a coarse
            direct solve, or by "evolution".
        seed: For the starts that draw or search.
        smoothing: Of the throttle: "quadratic" (or "convex"), "tanh", "logarithmic", "extended-logarithmic" or "power".
        width: Where to stop narrowing the smoothing, up to 1. At 0 the throttle is exactly bang-bang.
        continuation: "discrete" or "arc-length". By default discrete, and arc-length where that stalls.
        independent: "time" or "longitude". By default the longitude, where the element set has one.
        segments: 1 for single shooting, more for multiple. By default whatever suits the problem.
        arcs: A problem's arcs in order, such as ["full", "singular", "coast"], or a dict of such lists by phase.
            By default they are read from the guess.
        time_limit_s: The seconds that the whole search may take, direct solves included.

    Raises:
        ModelError: If a setting is none of its choices, or out of its range.

    Example:
        >>> import vms
        >>> problem = vms.Problem("rest to rest")
        >>> phase = problem.phase("move", start=0, end=1)
        >>> x, v = phase.state("x", initial=0, final=1), phase.state("v", initial=0, final=0)
        >>> u = phase.control("u")
        >>> phase.dynamics(x=v, v=u)
        >>> problem.minimize(phase.integral(u**2))
        >>> print(f"{vms.solve(problem, vms.Indirect()).objective:.9f}")
        12.000000000
    """

    start: str = "homotopy"
    seed: int = 0
    smoothing: str = QUADRATIC
    width: float = 0.0
    continuation: str | None = None
    independent: str | None = None
    segments: int | None = None
    arcs: Sequence[str] | Mapping[Any, Sequence[str]] | None = field(default=None, hash=False)
    time_limit_s: float | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A sweep's folder knows its method by this state, so a later setting counts only where it is used.
        return {name: value for name, value in self.__dict__.items() if name != "time_limit_s" or value is not None}

    def __post_init__(self) -> None:
        check_time_limit(self.time_limit_s, "Indirect: time_limit_s")
        names: dict[str, Any] = {"start": STARTS, "smoothing": SMOOTHINGS}
        names |= {"continuation": ("discrete", "arc-length"), "independent": ("time", "longitude")}
        for name, valid in names.items():
            value = getattr(self, name)
            if value not in (*valid, getattr(Indirect, name)):
                raise model_error(f"Indirect: unknown {name} {value!r}. {choices(value, valid)}")
        if not (isinstance(self.width, numbers.Real) and 0 <= self.width <= 1):
            raise model_error(f"Indirect: width must be from 0 to 1; got {self.width!r}.")
        if not (isinstance(self.seed, numbers.Integral) and self.seed >= 0):
            raise model_error(f"Indirect: seed must be a whole number, 0 or more; got {self.seed!r}.")
        segments = 1 if self.segments is None else self.segments
        if not (isinstance(segments, numbers.Integral) and 1 <= segments <= MAX_SEGMENTS):
            raise model_error(f"Indirect: segments must be a whole number from 1 to {MAX_SEGMENTS}; got {segments!r}.")
        for texts in self.arcs.values() if isinstance(self.arcs, Mapping) else [self.arcs] * (self.arcs is not None):
            if not (isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts)):
                raise model_error(f'Indirect: arcs must be a list such as ["full", "coast"]; got {texts!r}.')

    def check_for_problems(self) -> None:
        """Refuse the settings that only the search for a low-thrust transfer has."""
        for name in ("start", "smoothing", "width", "continuation", "independent"):
            if getattr(self, name) not in (getattr(Indirect, name), "evolution"):
                raise model_error(
                    f"Indirect: {name}={getattr(self, name)!r} is for missions of one leg, with no excess speed."
                )
