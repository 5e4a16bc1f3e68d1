"""An order of elimination that sweeps along the segments, so that few unknowns are in play at a time."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components


def _sweep(graph: sparse.csr_array, starts: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each component in turn, breadth first from its start. One search serves all, from an extra root."""
    size = graph.shape[0]
    indices = np.concatenate([graph.indices, starts]).astype(np.int32)
    pointers = np.append(graph.indptr, len(indices)).astype(np.int32)
    rooted = sparse.csr_array((np.ones(len(indices)), indices, pointers), shape=(size + 1, size + 1))
    order = breadth_first_order(rooted, size, return_predecessors=False)[1:]
    return order[np.argsort(labels[order], kind="stable")]


def positions(rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    """Each unknown's place: reverse breadth-first order, with a hub such as a free time after its last neighbour."""
    ends, others = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    degrees = np.bincount(ends, minlength=size)
    hub = degrees > 2 * np.sort(degrees)[int(0.9 * size)] + 10
    plain = ~(hub[ends] | hub[others])
    graph = sparse.csr_array((np.ones(plain.sum()), (ends[plain], others[plain])), shape=(size, size))
    labels = connected_components(graph, connection="strong")[1]
    # Components go in the order of their first unknown, which is that of the phases.
    firsts = np.unique(labels, return_index=True)[1]
    order = _sweep(graph, firsts, firsts[labels])
    farthest = order[np.append(np.diff(labels[order]) != 0, True)]
    ranks = np.empty(size)
    ranks[_sweep(graph, farthest, -firsts[labels])] = np.arange(size, 0, -1)
    spokes = hub[ends] & ~hub[others]
    ranks[hub] = 0
    np.maximum.at(ranks, ends[spokes], ranks[others[spokes]] + 0.5)
    places = np.empty(size, dtype=np.int64)
    places[np.argsort(ranks, kind="stable")] = np.arange(size)
    return places
