"""Looks at the NLP behind a problem: its derivatives beside finite differences, and its sparsity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from vms._figures import PlotPath, finished, new_figure, plain
from vms.direct.refinement.first_nlps import COLD_PUSH
from vms.direct.refinement.setup import Setup
from vms.direct.transcription.nlp import Nlp
from vms.model.problem import Problem, model_of
from vms.solution.solution import Solution

_STEP = 2.0**-17
_SHOWN = 10


@dataclass(frozen=True)
class Difference:
    """One entry of a derivative of the scaled NLP, beside its finite difference."""

    derivative: str
    of: str
    by: str
    value: float
    finite_difference: float
    error: float

    def __str__(self) -> str:
        return f"{self.derivative}: {self.of}, by {self.by}: {self.value:.9g} against {self.finite_difference:.9g}"


@dataclass(frozen=True)
class DerivativeCheck:
    """The result of `vms.check_derivatives`. An error is abs(value − difference) / (1 + abs(difference)).

    Attributes:
        checked: The number of entries, under "gradient", "jacobian" and "hessian".
        differing: The number whose error exceeds the tolerance, under the same keys.
        largest: The largest error, under the same keys.
        worst: The entries with the largest errors, each with the names of its row and column.
    """

    checked: dict[str, int]
    differing: dict[str, int]
    largest: dict[str, float]
    worst: tuple[Difference, ...]

    @property
    def passed(self) -> bool:
        """Whether no entry differs."""
        return not any(self.differing.values())

    def __str__(self) -> str:
        lines = [f"Derivative check {'passed' if self.passed else 'failed'}"]
        lines += [
            f"  {name}: {count} entries, {self.differing[name]} differ, largest error {self.largest[name]:.1e}"
            for name, count in self.checked.items()
        ]
        return "\n".join(lines + [f"  {entry}" for entry in self.worst[: 1 if self.passed else None]])


def _nlp(problem: Problem, method: Any, guess: Solution | None) -> Nlp:
    return Setup.of(model_of(problem), method, guess, None).fitted(COLD_PUSH)[1]


def _differenced(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> sparse.csr_array:
    """Column by column, assuming nothing of the pattern, so that a missing entry shows too."""
    columns = []
    for k in range(len(x)):
        step = np.zeros(len(x))
        step[k] = _STEP
        columns.append(sparse.csc_array(((function(x + step) - function(x - step)) / (2 * _STEP))[:, None]))
    return sparse.hstack(columns, format="csr")


def check_derivatives(
    problem: Problem, method: Any = None, guess: Solution | None = None, *, tolerance: float = 1e-5
) -> DerivativeCheck:
    """Compare the NLP's gradient, Jacobian and Hessian with central differences, at a point near the guess.

    Args:
        problem: The problem.
        method: A `Shooting`, or a dict of them by phase. The NLP is that of its first mesh.
        guess: An earlier solution, in place of the declared guess.
        tolerance: The error above which an entry counts as differing, on the scaled NLP.

    Returns:
        A `DerivativeCheck`. Printed, it names the worst entries.

    Raises:
        ModelError: If the problem or an argument is not valid.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> vms.check_derivatives(problem).passed
        True
    """
    nlp, random = _nlp(problem, method, guess), np.random.default_rng(0)
    x = nlp.inside(nlp.start + random.uniform(-1e-4, 1e-4, nlp.size), COLD_PUSH)
    multipliers = random.uniform(-1, 1, len(nlp.lower))
    # The objective's weight would magnify its rounding errors alone.
    factor = 1 / (nlp.row_factors[0] * nlp.transcription.scales["objective"])
    with np.errstate(all="ignore"):
        first = _differenced(nlp.functions, x)
        second = _differenced(lambda x: factor * nlp.gradient(x) + nlp.weighted_gradients(x, multipliers), x)
        hessian = sparse.csr_array((nlp.hessian(x, multipliers, factor), nlp.hessian_structure), second.shape)

    def variable(column: int) -> str:
        return nlp.transcription.layout.name(nlp.free[column])

    jacobian = sparse.csr_array((nlp.jacobian(x), nlp.jacobian_structure), shape=(len(nlp.lower), nlp.size))
    parts = {
        "gradient": (sparse.csr_array(factor * nlp.gradient(x)[None]), factor * first[:1], lambda _: "the objective"),
        "jacobian": (jacobian, first[1:], lambda row: nlp.transcription.rows.name(nlp.kept[1 + row])),
        "hessian": (hessian, sparse.csr_array(sparse.tril(second)), lambda row: f"the Lagrangian, by {variable(row)}"),
    }
    checked, differing, largest, worst = {}, {}, {}, []
    for name, (exact, estimate, row_name) in parts.items():
        rows, columns = (abs(exact) + abs(estimate)).nonzero()
        values, estimates = (
            np.asarray(matrix[rows, columns]) if len(rows) else np.empty(0) for matrix in (exact, estimate)
        )
        errors = np.nan_to_num(abs(values - estimates) / (1 + abs(estimates)), nan=np.inf)
        checked[name], differing[name] = exact.nnz, int(np.count_nonzero(errors > tolerance))
        largest[name] = float(errors.max(initial=0))
        worst += [
            Difference(name, row_name(rows[k]), variable(columns[k]), values[k], estimates[k], errors[k])
            for k in np.argsort(-errors)[:_SHOWN]
        ]
    return DerivativeCheck(checked, differing, largest, tuple(sorted(worst, key=lambda entry: -entry.error)[:_SHOWN]))


def plot_sparsity(problem: Problem, method: Any = None, path: PlotPath = None) -> Any:
    """Draw the patterns of the NLP's Jacobian and Hessian on the first mesh.

    Args:
        problem: The problem.
        method: A `Shooting`, or a dict of them by phase.
        path: The image file to write. Without it the figure goes to pyplot, for `plt.show()` or a notebook.

    Returns:
        The Matplotlib figure.

    Raises:
        ModelError: If the problem or the method is not valid.
        OSError: If the file cannot be written.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> figure = vms.plot_sparsity(problem, path="sparsity.png")
    """
    nlp = _nlp(problem, method, None)
    rows, columns = nlp.hessian_structure
    mirrored = np.append(rows, columns[rows != columns]), np.append(columns, rows[rows != columns])
    figure = new_figure(path, 11, 5.5)
    figure.suptitle(plain(problem.name))
    panels = (
        ("Jacobian", "constraint", len(nlp.lower), nlp.jacobian_structure),
        ("Hessian", "variable", nlp.size, mirrored),
    )
    for axes, (title, label, height, (rows, columns)) in zip(figure.subplots(1, 2), panels, strict=True):
        size = np.clip(280 / max(nlp.size, height, 1), 0.2, 8)
        axes.plot(columns, rows, "s", markersize=size, markeredgewidth=0, rasterized=True)
        axes.set(xlim=(-1, nlp.size), ylim=(height, -1), xlabel="variable", ylabel=label, aspect="equal")
        axes.set_title(f"{title}: {height} × {nlp.size}, {len(rows) / max(height * nlp.size, 1):.1%} filled")
    return finished(figure, path)
