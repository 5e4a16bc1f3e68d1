"""LDLᵀ by the frontal method, with 1 × 1 and 2 × 2 pivots that pass a threshold test.

The front is a dense symmetric matrix of the unknowns in play, each in a slot. An unknown is ready once its column
has been added in. One that gives no stable pivot waits in the front for a partner.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.kernels.jit import inner, loop
from vms.kernels.vectors import VECTOR, largest_apart, subtract_multiple

# What `factor` returns in place of the number of negative eigenvalues.
SINGULAR, FRONT_FULL, FACTOR_FULL = -1, -2, -3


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
    a = front[p, p]
    if a != 0 and abs(a) >= threshold * _largest(front, p, width, p):
        return p
    q, b = -1, 0.0
    for k in range(count):
        if ready[k] != p and abs(front[p, ready[k]]) > b:
            q, b = ready[k], abs(front[p, ready[k]])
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
        a, b, negatives = 1 / a, 0.0, int(a < 0)
    else:
        determinant = a * c - b * b
        negatives = 1 if determinant < 0 else 2 * int(a < 0)
        a, b, c = c / determinant, -b / determinant, a / determinant
    front[p, p] = front[p, q] = front[q, p] = front[q, q] = 0.0
    for k in range(1 + (p != q)):
        own, other, diagonal = (q, p, c) if k else (p, q, a)
        at = ends[step + k]
        # Which multipliers are nil follows no pattern, so they are passed over without a branch.
        for row in range(np.uint64(width)):
            multiplier = diagonal * front[own, row] + b * front[other, row]
            indices[at], values[at] = row, multiplier
            at += np.uint64(multiplier != 0)
        for j in range(0, width, VECTOR):
            for e in range(ends[step + k], at):
                subtract_multiple(front, indices[e], own, j, values[e])
        for e in range(ends[step + k], at):
            indices[e] = owners[indices[e]]
        pivots[step + k], ends[step + k + 1] = owners[own], at
        inverse[step + k, 0], inverse[step + k, 1] = diagonal, 0.0 if k else b
    for k in range(1 + (p != q)):
        own = q if k else p
        for row in range(np.uint64(width)):
            front[row, own] = 0.0
        for row in range(np.uint64(width)):
            front[own, row] = 0.0
    return negatives


@loop
def factor(pattern: Any, entries: np.ndarray, threshold: float, scratch: Any, factors: Any) -> int:
    """Column k has entries[sources[e]] in rows[e], for e from starts[k]. Pivots are sought after each of `pauses`."""
    order, starts, rows, sources, pauses = pattern
    front, slots, owners, ready = scratch
    ends, room = factors[2], len(factors[3])
    for i in range(len(owners)):
        owners[i] = -1
        for j in range(len(owners)):
            front[i, j] = 0.0
    for i in range(len(slots)):
        slots[i] = -1
    step = negatives = count = width = free = 0
    for k in range(len(order)):
        own = 0
        # The column's own unknown takes a slot first, and then each of its rows.
        for e in range(starts[k] - 1, starts[k + 1]):
            unknown = order[k] if e < starts[k] else rows[e]
            slot = slots[unknown]
            if slot < 0:
                while free < len(owners) and owners[free] >= 0:
                    free += 1
                if free == len(owners):
                    return FRONT_FULL
                slot = slots[unknown] = free
                owners[slot], width = unknown, max(width, slot // VECTOR * VECTOR + VECTOR)
            if e < starts[k]:
                own = ready[count] = slot
                count += 1
            else:
                front[slot, own] = front[own, slot] = front[own, slot] + entries[sources[e]]
        waiting = at = 0
        while pauses[k] and waiting < count:
            at = at if at < count else 0
            p = ready[at]
            q = _partner(front, p, width, ready, count, threshold)
            if q < 0:
                waiting, at = waiting + 1, at + 1
                continue
            if ends[step] + 2 * width > room:
                return FACTOR_FULL
            negatives += _eliminate(front, p, q, width, owners, factors, step)
            step += 1 + (p != q)
            owners[p] = owners[q] = -1
            # Until the last column, one that failed can wait for the next pause.
            free, waiting, kept = min(free, p, q), waiting * (k + 1 < len(order)), 0
            for j in range(count):
                ready[kept] = ready[j]
                kept += owners[ready[j]] >= 0
            count = kept
        last = width
        while last and owners[last - 1] < 0:
            last -= 1
        width = (last + VECTOR - 1) // VECTOR * VECTOR
    return negatives if step == len(order) else SINGULAR


@loop
def solve(factors: Any, x: np.ndarray) -> None:
    """Overwrite the right-hand side with the solution."""
    pivots, inverse, ends, indices, values = factors
    for step in range(len(pivots)):
        own = x[pivots[step]]
        for e in range(ends[step], ends[step + 1]):
            x[indices[e]] -= values[e] * own
    carried = 0.0
    for step in range(len(pivots)):
        own, coupling = x[pivots[step]], inverse[step, 1]
        x[pivots[step]] = inverse[step, 0] * own + carried + (coupling * x[pivots[step + 1]] if coupling else 0.0)
        carried = coupling * own
    for step in range(len(pivots) - 1, -1, -1):
        total = 0.0
        for e in range(ends[step], ends[step + 1]):
            total += values[e] * x[indices[e]]
        x[pivots[step]] -= total
