"""Butcher tableaus."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import runpy
from pathlib import Path
from typing import Any

import numpy as np

from vms._errors import choices, model_error
from vms.integrate.collocation import IMPLICIT_NAMES, Collocation, collocation_named

NAMES = ("rk4", "rk8", "dop853", *IMPLICIT_NAMES)


class Tableau:
    """An explicit Runge-Kutta method, for the `integrator` of `Shooting` or `propagate`.

    Args:
        a: The strictly lower-triangular matrix, of shape (stages, stages), or only the rows of its triangle.
        b: The weights, of shape (stages,). They sum to 1.
        c: The nodes, of shape (stages,). By default the sums of the rows of `a`.

    Raises:
        ModelError: If the shapes do not match, or the method is implicit or inconsistent.

    Example:
        >>> heun = vms.Tableau([[1]], [0.5, 0.5])
        >>> vms.propagate(lambda t, x: x, [1.0], 0, 1, integrator=heun, steps=1).state
        array([2.5])
    """

    def __init__(self, a: Any, b: Any, c: Any = None) -> None:
        try:
            self.b = np.array(b, dtype=float)
            stages = len(self.b)
            # Textbooks print only the triangle, with or without its empty first row.
            rows = [[], *a] if len(a) == stages - 1 else a
            self.a = np.array([[*row, *[0] * (stages - len(row))] for row in rows], dtype=float)
            self.c = self.a.sum(axis=1) if c is None else np.array(c, dtype=float)
        except (TypeError, ValueError):
            raise model_error("A tableau needs a square matrix a and vectors b and c of numbers.") from None
        if self.a.shape != (stages, stages) or self.b.shape != (stages,) or self.c.shape != (stages,):
            raise model_error(f"A tableau with {stages} weights needs a of shape ({stages}, {stages}) and c to match.")
        if not np.isfinite(self.a).all() or np.triu(self.a).any():
            raise model_error(
                "The tableau must be explicit: a finite, and zero on and above its diagonal. "
                "For implicit steps use integrator='radau' or 'gauss'."
            )
        if not (abs(self.b.sum() - 1) < 1e-9 and np.allclose(self.a.sum(axis=1), self.c, rtol=0, atol=1e-9)):
            raise model_error("The tableau is inconsistent: b must sum to 1, and each row of a to its c.")

    @functools.cached_property
    def forward(self) -> tuple[np.ndarray, ...]:
        """Each stage's state, then the step's result, from (increments..., state)."""
        return _sparse_rows(np.column_stack([np.vstack([self.a, self.b]), np.ones(len(self.b) + 1)]))

    @functools.cached_property
    def backward(self) -> tuple[np.ndarray, ...]:
        """The transpose: each increment's adjoint, then the step's, from (stage adjoints..., adjoint)."""
        return _sparse_rows(np.vstack([np.column_stack([self.a.T, self.b]), np.ones(len(self.b) + 1)]))

    @functools.cached_property
    def order(self) -> int:
        """The order on linear problems and quadratures, which bounds the true order."""
        order, power = 1, self.c
        factorial = 2.0
        while abs(self.b @ power * factorial - 1) < 1e-6 and abs(self.b @ self.c**order * (order + 1) - 1) < 1e-6:
            order += 1
            power, factorial = self.a @ power, factorial * (order + 1)
        return order


Method = Tableau | Collocation


def _sparse_rows(matrix: np.ndarray) -> tuple[np.ndarray, ...]:
    """Columns, weights and counts of each row's non-zeros, padded for loops that take 2 and then 4 terms."""
    width = matrix.shape[1]
    columns = np.full((len(matrix), width + 4), width - 1, dtype=np.int64)
    weights = np.zeros(columns.shape)
    counts = np.count_nonzero(matrix, axis=1).astype(np.int64)
    for row, count in enumerate(counts):
        columns[row, :count] = np.flatnonzero(matrix[row])
        weights[row, :count] = matrix[row, columns[row, :count]]
    return columns, weights, counts


@functools.cache
def _dop853() -> tuple[np.ndarray, ...]:
    """A, B, C, E5, E3, A_EXTRA and D. SciPy's file of them loads in a hundredth of the time of scipy.integrate."""
    with contextlib.suppress(Exception):
        folder = Path(importlib.util.find_spec("scipy").origin).parent  # type: ignore[union-attr, arg-type]
        found = runpy.run_path(str(folder / "integrate" / "_ivp" / "dop853_coefficients.py"))
        stages = found["N_STAGES"]
        method = found["A"][:stages, :stages], found["B"], found["C"][:stages]
        return *method, found["E5"], found["E3"], found["A"][stages + 1 :], found["D"]
    from scipy.integrate import DOP853

    return DOP853.A, DOP853.B, DOP853.C, DOP853.E5, DOP853.E3, DOP853.A_EXTRA, DOP853.D


@functools.cache
def explicit_named(name: str) -> Tableau:
    """'rk8' is the method of 'dop853' with fixed steps."""
    if name == "rk4":
        return Tableau([[0.5], [0, 0.5], [0, 0, 1]], [1 / 6, 1 / 3, 1 / 3, 1 / 6])
    return Tableau(*_dop853()[:3])


@functools.cache
def dop853_error_weights() -> np.ndarray:
    """The stage weights of DOP853's fifth- and third-order error estimates."""
    return np.array([weights[:-1] for weights in _dop853()[3:5]])


def dop853_dense_weights() -> tuple[np.ndarray, ...]:
    """Those of the three extra stages of its dense output, and of that output's four highest terms."""
    return _dop853()[5:]


def tableau_of(integrator: Any) -> Method:
    """Resolve a name, a Tableau or (a, b[, c])."""
    if isinstance(integrator, Tableau):
        return integrator
    if isinstance(integrator, tuple | list) and len(integrator) in (2, 3):
        return Tableau(*integrator)
    if not isinstance(integrator, str) or integrator not in NAMES:
        raise model_error(f"Unknown integrator {integrator!r}. {choices(integrator, NAMES)} Or pass a vms.Tableau.")
    return collocation_named(str(integrator)) if is_implicit(integrator) else explicit_named(str(integrator))


def is_implicit(integrator: Any) -> bool:
    return isinstance(integrator, str) and integrator in IMPLICIT_NAMES


def is_adaptive(integrator: Any, steps: int | None) -> bool:
    """Whether the integrator chooses its own steps. An implicit one does unless their number is given."""
    return steps is None if is_implicit(integrator) else isinstance(integrator, str) and integrator == "dop853"
