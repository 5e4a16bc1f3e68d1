"""The linear system of an interior-point step, with the slacks and the bounds' multipliers eliminated."""

from __future__ import annotations

import weakref

import numpy as np

from vms.direct.solvers.frontal.solver import FrontalSolver
from vms.direct.solvers.interior import loops
from vms.direct.transcription.nlp import Nlp

_THRESHOLDS = 1e-8, 1e-4, 1e-2, 0.1
_RESIDUAL, _WORST_RESIDUAL = 1e-10, 1e-5
_REFINEMENTS = 4


class Stuck(Exception):
    """No step can be computed or accepted. IPOPT, which has a restoration phase, may still find one."""


class NewtonSystem:
    """[H + Σ + shift, Jᵀ; J, −D], where D is nil for an equation. It serves every run on one NLP."""

    def __init__(self, n: int, m: int, jacobian: tuple[np.ndarray, ...], hessian: tuple[np.ndarray, ...]) -> None:
        """For n unknowns and m constraints, and the places of the entries."""
        self.n, self.m = n, m
        (rows, columns), (first, second) = jacobian, hessian
        rows, columns, every = np.append(rows + self.n, first), np.append(columns, second), np.arange(self.n + self.m)
        self._solver = FrontalSolver(np.append(rows, every), np.append(columns, every), len(every))
        self._entries = np.zeros(len(rows) + len(every))
        self.jacobian, self.hessian = self._entries[: len(jacobian[0])], self._entries[len(jacobian[0]) : len(rows)]
        self.diagonal, places = self._entries[len(rows) :], (rows.astype(np.uint32), columns.astype(np.uint32))
        starts = np.flatnonzero(np.diff(rows, prepend=-1, append=-1)).astype(np.uint64)
        self._matrix = starts, *places, self._entries[: len(rows)], self.diagonal
        self.jacobian_places = tuple(side[: len(self.jacobian)] for side in places)
        self._right, self._left = np.zeros((2, len(every)))
        self.reset()

    def reset(self) -> None:
        """Forget what earlier runs have learnt."""
        self._caution = 0

    def factor(self, threshold: float | None = None) -> int | None:
        """By how many the negative eigenvalues outnumber the constraints. None if the matrix is singular.

        The caller fills `jacobian`, `hessian`, and the `diagonal` that is added to the whole matrix.
        """
        negatives = self._solver.factor(self._entries, threshold or _THRESHOLDS[self._caution])
        return None if negatives is None else negatives - self.m

    def solve(self, x: np.ndarray, refined: bool = True) -> None:
        """Overwrite the right-hand side with the solution. Pivots are chosen with more care once it needs that."""
        if not refined:
            self._solver.solve(x)
            return
        self._right[:] = x
        while True:
            self._solver.solve(x)
            for _ in range(_REFINEMENTS):
                if (left := loops.remainder(self._matrix, x, self._right, self._left)) <= _RESIDUAL:
                    return
                self._solver.solve(self._left)
                x += self._left
            if self._caution + 1 == len(_THRESHOLDS):
                if left < _WORST_RESIDUAL:
                    return
                raise Stuck
            self._caution += 1
            if self.factor() is None:
                raise Stuck
            x[:] = self._right


_SYSTEMS: weakref.WeakKeyDictionary[Nlp, NewtonSystem] = weakref.WeakKeyDictionary()


def newton_system_of(nlp: Nlp) -> NewtonSystem:
    """One for each NLP, since its pattern is analysed once."""
    if nlp not in _SYSTEMS:
        _SYSTEMS[nlp] = NewtonSystem(nlp.size, len(nlp.lower), nlp.jacobian_structure, nlp.hessian_structure)
    return _SYSTEMS[nlp]
