"""An order of elimination that sweeps along the segments, so that few unknowns are in play at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.kernels.jit import loop


@loop
def _sweep(starts: np.ndarray, neighbours: np.ndarray, scratch: Any, order: np.ndarray) -> None:
    """Each component in the order of its first unknown, which is that of the phases.

    A first breadth-first search finds its far end. A second runs back from there, and is listed in reverse.
    """
    visits, queue = scratch
    done = 0
    for first in range(len(order)):
        if visits[first]:
            continue
        start, count = first, 0
        for search in range(1, 3):
            queue[0], visits[start], at, count = start, search, 0, 1
            while at < count:
                for e in range(starts[queue[at]], starts[queue[at] + 1]):
                    if visits[neighbours[e]] < search:
                        visits[neighbours[e]], queue[count] = search, neighbours[e]
                        count += 1
                at += 1
            start = queue[count - 1]
        for k in range(count):
            order[done + k] = queue[count - 1 - k]
        done += count


def positions(rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    """Each unknown's place: reverse breadth-first order, with a hub such as a free time after its last neighbour."""
    ends, others = np.concatenate([rows, columns]).astype(np.int64), np.concatenate([columns, rows]).astype(np.int64)
    degrees = np.bincount(ends, minlength=size)
    hub = degrees > 2 * np.sort(degrees)[int(0.9 * size)] + 10
    plain = ~(hub[ends] | hub[others])
    near, far = ends[plain], others[plain]
    small = np.min_scalar_type(size)
    neighbours = far[np.lexsort((far.astype(small), near.astype(small)))]
    starts, order = np.append(0, np.bincount(near, minlength=size).cumsum()), np.empty(size, dtype=np.int64)
    _sweep(starts, neighbours, tuple(np.zeros((2, size), dtype=np.int64)), order)
    ranks = np.empty(size)
    ranks[order] = np.arange(1, size + 1)
    spokes = hub[ends] & ~hub[others]
    ranks[hub] = 0
    np.maximum.at(ranks, ends[spokes], ranks[others[spokes]] + 0.5)
    places = np.empty(size, dtype=np.int64)
    places[np.argsort(ranks, kind="stable")] = np.arange(size)
    return places
