"""Sparse linear maps as lists of terms. They cost almost nothing to build, and one compiled call to apply."""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.kernels.jit import Calls, loop


@loop
def _apply(
    targets: np.ndarray, sources: np.ndarray, weights: np.ndarray, values: np.ndarray, result: np.ndarray
) -> None:
    for k in range(len(result)):
        result[k] = 0.0
    for k in range(len(weights)):
        result[targets[k]] += weights[k] * values[sources[k]]


class Map:
    """result[target] = Σ weight × values[source]."""

    def __init__(self, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray, size: int) -> None:
        self._terms = targets.astype(np.uint32), sources.astype(np.uint32), np.array(weights, dtype=float)
        self._size = size

    def __call__(self, values: np.ndarray, result: np.ndarray | None = None) -> np.ndarray:
        result = np.empty(self._size) if result is None else result
        _apply(*self._terms, values, result)
        return result

    def bound(self, values: np.ndarray, result: np.ndarray) -> Calls:
        return _apply.bind(*self._terms, values, result)


@loop
def _number_pairs(rows: np.ndarray, columns: np.ndarray, scratch: Any, results: Any) -> int:
    heads, following, latest = scratch
    own_rows, own_columns, which = results
    for k in range(len(rows) - 1, -1, -1):
        following[k], heads[rows[k]] = heads[rows[k]], k
    count = 0
    for row in range(len(heads)):
        first, k = count, heads[row]
        while k >= 0:
            if latest[columns[k]] < first:
                latest[columns[k]], own_rows[count], own_columns[count] = count, row, columns[k]
                count += 1
            which[k], k = latest[columns[k]], following[k]
    return count


def distinct(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """The distinct (row, column) pairs, row by row, and which of them each given pair is."""
    own_rows, own_columns, which, following = (np.empty(len(rows), dtype=np.int64) for _ in range(4))
    heads, latest = (np.full(size, -1, dtype=np.int64) for size in shape)
    pairs = (np.ascontiguousarray(side, dtype=np.int64) for side in (rows, columns))
    count = _number_pairs(*pairs, (heads, following, latest), (own_rows, own_columns, which))
    return own_rows[:count], own_columns[:count], which
