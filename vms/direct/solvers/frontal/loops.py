"""LDLᵀ by the frontal method, with 1 × 1 and 2 × 2 pivots that pass a threshold test.

The front is a dense symmetric matrix of the unknowns in play, each in a slot. An unknown is ready once its column
has been added in. One that gives no stable pivot waits in the front for a partner. Two spare rows hold the
multipliers of the pivot in hand.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.kernels.jit import inner, loop
from vms.kernels.vectors import (
    PANEL,
    VECTOR,
    WORD,
    bits_above,
    clear,
    combine,
    largest_apart,
    lowest_bit,
    subtract_outer,
)

# What `factor` returns in place of the number of negative eigenvalues.
SINGULAR, FRONT_FULL, FACTOR_FULL = -1, -2, -3
# Slots and unknowns are unsigned, which spares Numba its test for a negative index. This stands for none.
_NONE = 2**32 - 1


@inner
def _largest(front: np.ndarray, row: int, width: int, other: int) -> float:
    """In a row, off the diagonal and apart from column `other`."""
    largest = 0.0
    for j in range(0, width, VECTOR):
        largest = max(largest, largest_apart(front, row, j, row, other))
    return largest


@inner
def _partner(front: np.ndarray, p: int, width: int, ready: np.ndarray, count: int, threshold: float) -> int:
    """The slot that forms a stable pivot with p: p itself for a 1 × 1 pivot, or -1 if there is none yet."""
    a, larger = front[p, p], 0
    for j in range(0, width, VECTOR):
        larger |= bits_above(front, p, j, abs(a) / threshold)
    if a != 0 and not larger:
        return int(np.int64(p))
    q, b = -1, 0.0
    for k in range(count):
        if ready[k] != p and abs(front[p, ready[k]]) > b:
            q, b = int(np.int64(ready[k])), abs(front[p, ready[k]])
    if q < 0:
        return -1
    c, first, second = front[q, q], _largest(front, p, width, q), _largest(front, q, width, p)
    determinant = abs(a * c - b * b)
    growth = max(abs(c) * first + b * second, b * first + abs(a) * second)
    return q if determinant >= 0.5 * b * b and determinant >= threshold * growth and determinant > 0 else -1


@inner
def _eliminate(front: np.ndarray, p: int, q: int, width: int, owners: np.ndarray, factors: Any, step: int) -> int:
    """Record the pivot's columns of L from `step` on, and update the front. Returns its negative eigenvalues."""
    pivots, inverse, ends, indices, values = factors
    a, b, c = front[p, p], front[p, q], front[q, q]
    if p == q:
        a, b, c, negatives = 1 / a, 0.0, 0.0, 1 if a < 0 else 0
    else:
        determinant = a * c - b * b
        negatives = 1 if determinant < 0 else 2 if a < 0 else 0
        a, b, c = c / determinant, -b / determinant, a / determinant
    at, spare = ends[step], np.uint32(len(owners))
    for k in range(1 + (p != q)):
        pivot_slot, other, diagonal = (q, p, c) if k else (p, q, a)
        for first in range(0, width, WORD):
            bits = 0
            for j in range(first, min(first + WORD, width), VECTOR):
                bits |= combine(front, spare + k, j, pivot_slot, diagonal, other, b) << (j - first)
            while bits:
                row, bits = np.uint32(first + lowest_bit(bits)), bits & (bits - 1)
                indices[at], values[at] = owners[row], front[spare + k, row]
                at += np.uint64(1)
        pivots[step + k], ends[step + k + 1] = owners[pivot_slot], at
        inverse[step + k, 0], inverse[step + k, 1] = diagonal, 0.0 if k else b
    for first in range(0, width, WORD):
        bits = 0
        for j in range(first, min(first + WORD, width), VECTOR):
            bits |= (bits_above(front, p, j, 0.0) | bits_above(front, q, j, 0.0)) << (j - first)
            if p == q:
                clear(front, spare + 1, j)
        for slot in (p, q):
            bits &= ~((first <= slot < first + WORD) << (slot & (WORD - 1)))
        for j in range(0, width if bits else 0, PANEL):
            subtract_outer(front, p, q, spare, first, bits, j, min(PANEL, width - j))
    for j in range(0, width, VECTOR):
        clear(front, p, j)
        clear(front, q, j)
    return negatives


@loop
def factor(pattern: Any, entries: np.ndarray, threshold: float, scratch: Any, factors: Any) -> int:
    """Column k is that of the unknown rows[starts[k]], and has entries[sources[e]] in the rows[e] that follow.

    Pivots are sought after each of `pauses`.
    """
    starts, rows, sources, pauses = pattern
    front, slots, owners, ready, vacant = scratch
    ends, capacity = factors[2], len(factors[3])
    for i in range(len(owners)):
        for j in range(len(owners)):
            front[i, j] = 0.0
    for i in range(len(slots)):
        slots[i] = _NONE
    step = negatives = count = used = vacancies = 0
    for k in range(len(pauses)):
        first, last = starts[k], starts[k + 1]
        # The column's own unknown takes a slot first, and then each of its rows.
        for e in range(first, last):
            if slots[rows[e]] == _NONE:
                if not vacancies:
                    if used == len(owners):
                        return FRONT_FULL
                    vacant[0], vacancies, used = used, 1, used + 1
                vacancies -= 1
                slot = slots[rows[e]] = vacant[np.uint32(vacancies)]
                owners[slot] = rows[e]
        column_slot = ready[np.uint32(count)] = slots[rows[first]]
        count += 1
        for e in range(first + np.uint64(1), last):
            slot = slots[rows[e]]
            front[slot, column_slot] = front[column_slot, slot] = front[column_slot, slot] + entries[sources[e]]
        waiting, at, width = 0, 0, (used + VECTOR - 1) // VECTOR * VECTOR
        while pauses[k] and waiting < count:
            at = at if at < count else 0
            p = ready[np.uint32(at)]
            partner = _partner(front, p, width, ready, count, threshold)
            if partner < 0:
                waiting, at = waiting + 1, at + 1
                continue
            if ends[step] + 2 * width > capacity:
                return FACTOR_FULL
            q = np.uint32(partner)
            negatives += _eliminate(front, p, q, width, owners, factors, np.uint32(step))
            vacant[np.uint32(vacancies)], vacant[np.uint32(vacancies + 1)] = p, q
            step, vacancies = step + 1 + (p != q), vacancies + 1 + (p != q)
            # Until the last column, one that failed can wait for the next pause.
            waiting, kept = waiting * (k + 1 < len(pauses)), np.uint64(0)
            for j in range(count):
                ready[kept] = slot = ready[j]
                kept += np.uint64((slot != p) & (slot != q))
            count = int(np.int64(kept))
    return negatives if step == len(pauses) else SINGULAR


@loop
def solve(factors: Any, x: np.ndarray) -> None:
    """Overwrite the right-hand side with the solution."""
    pivots, inverse, ends, indices, values = factors
    for step in range(len(pivots)):
        pivot_value = x[pivots[step]]
        for e in range(ends[step], ends[step + 1]):
            x[indices[e]] -= values[e] * pivot_value
    carried = 0.0
    for step in range(len(pivots)):
        pivot_value, coupling = x[pivots[step]], inverse[step, 1]
        x[pivots[step]] = (
            inverse[step, 0] * pivot_value + carried + (coupling * x[pivots[step + 1]] if coupling else 0.0)
        )
        carried = coupling * pivot_value
    for step in range(len(pivots) - 1, -1, -1):
        total = 0.0
        for e in range(ends[step], ends[step + 1]):
            total += values[e] * x[indices[e]]
        x[pivots[step]] -= total
