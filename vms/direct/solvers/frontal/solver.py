"""One symmetric sparse pattern, factored again and again with new entries."""

from __future__ import annotations

import numpy as np

from vms.direct.solvers.frontal import loops
from vms.direct.solvers.frontal.ordering import positions
from vms.integrate.sweep import aligned
from vms.kernels.jit import Calls
from vms.kernels.vectors import VECTOR

# Past these sizes of the front, on average and at its widest, a multifrontal solver is the faster.
_MOST_MEAN_FRONT, _WIDEST_FRONT = 160, 1024
# Multiplications that take no time worth saving.
_QUICK = 1e8


class TooWide(Exception):
    """The matrix does not suit the frontal method."""


class FrontalSolver:
    """Each entry stands once, in either triangle. Repeated entries are summed."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        places = positions(rows, columns, size)
        earlier = np.minimum(places[rows], places[columns])
        later = np.where(places[rows] > places[columns], rows, columns)
        # Each column is headed by its own unknown.
        columns, rows = np.append(places, earlier), np.append(np.arange(size), later)
        sources = np.argsort(columns.astype(np.min_scalar_type(size)), kind="stable")
        entering = places.copy()
        np.minimum.at(entering, later, earlier)
        arrivals = np.bincount(entering, minlength=size)
        fronts = np.cumsum(arrivals) - np.arange(size)
        if np.mean(fronts**2.0) > _MOST_MEAN_FRONT**2:
            raise TooWide
        starts = np.append(0, np.cumsum(np.bincount(columns))).astype(np.uint64)
        # While the front does not grow, putting off the pivots costs nothing and widens their choice.
        pauses = np.append(arrivals[1:] > 0, True)
        self._pattern = starts, rows[sources].astype(np.uint32), (sources - size).astype(np.uint32), pauses
        self._size = size
        # Delayed pivots widen the front. Far past its planned width, a large matrix would take seconds to factor.
        self._widest = min(max(4 * int(fronts.max()) + _MOST_MEAN_FRONT, int((_QUICK / size) ** 0.5)), _WIDEST_FRONT)
        self._make_room(int(fronts.max()) + 2 * VECTOR, int(fronts.sum()) + 4 * _WIDEST_FRONT)

    def _make_room(self, width: int, entries: int) -> None:
        size, width = self._size, -(-width // VECTOR) * VECTOR
        if width > self._widest:
            raise TooWide
        self._scratch = (
            aligned(width + 2, width),
            *(np.empty(n, dtype=np.uint32) for n in (size, width, width, width + 1)),
        )
        steps = np.empty(size, dtype=np.uint32), np.empty((size, 2)), np.zeros(size + 1, dtype=np.uint64)
        self._factors = *steps, np.empty(entries, dtype=np.uint32), np.empty(entries)

    def factor(self, entries: np.ndarray, threshold: float) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular.

        No multiplier exceeds 1 / `threshold`, which must be at most 0.1.
        """
        while True:
            result = loops.factor(self._pattern, entries, threshold, self._scratch, self._factors)
            if result >= loops.SINGULAR:
                return None if result == loops.SINGULAR else result
            width, capacity = self._scratch[0].shape[1], len(self._factors[3])
            self._make_room(width * (1 + (result == loops.FRONT_FULL)), capacity * (1 + (result == loops.FACTOR_FULL)))

    def bound(self, entries: np.ndarray, threshold: float, x: np.ndarray) -> tuple[Calls, Calls]:
        """`loops.factor` and `solve` on these arrays. They are valid until `factor` next has to make room."""
        factoring = loops.factor.bind(self._pattern, entries, threshold, self._scratch, self._factors)
        return factoring, loops.solve.bind(self._factors, x)

    def solve(self, x: np.ndarray) -> None:
        """Overwrite the right-hand side with the solution."""
        loops.solve(self._factors, x)
