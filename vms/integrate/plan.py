"""The steps of many segments, laid side by side in packs of vector lanes."""

from __future__ import annotations

import numpy as np


class Plan:
    """Steps over s in [0, 1]. The stops, which all segments share, cut that into intervals.

    `counts[segment, interval]` steps, at least one, start at `nodes`, listed in that order. A segment with
    fewer steps than others in its pack is padded with steps of length zero.
    """

    def __init__(self, stops: np.ndarray, counts: np.ndarray, nodes: np.ndarray, lanes: int) -> None:
        self.stops, self.counts, self.nodes, self.lanes = stops, counts, nodes, lanes
        segments, intervals = counts.shape
        offsets = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)
        ends = np.append(nodes[1:], 1.0)
        ends[offsets[:, -1] + counts[:, -1] - 1] = 1.0
        self.ends = ends

        by_length = np.argsort(counts.sum(axis=1), kind="stable")
        self.members = np.pad(by_length, (0, -segments % lanes), mode="edge").reshape(-1, lanes)
        longest = counts[self.members].max(axis=1)
        self.first_step = np.concatenate([[0], np.cumsum(longest.sum(axis=1))])

        lengths = longest.ravel()
        pack, interval = np.divmod(np.repeat(np.arange(len(lengths)), lengths), intervals)
        rank = _ranks(lengths)
        member, column = self.members[pack], interval[:, None]
        own = counts[member, column]
        self.real = rank[:, None] < own
        self.source = offsets[member, column] + np.minimum(rank[:, None], own - 1)
        start = np.where(self.real, nodes[self.source], ends[self.source])
        self.clock = np.stack([start, ends[self.source] - start], axis=1)
        closes = (rank == np.repeat(lengths, lengths) - 1) & (interval < len(stops))
        self.stop_after = np.where(closes, interval, -1)

    @classmethod
    def even(cls, stops: np.ndarray, steps: np.ndarray, lanes: int) -> Plan:
        """Equal steps between the stops, none longer than 1 / steps[segment]."""
        edges = interval_edges(stops)
        widths = np.diff(edges)
        counts = np.maximum(np.ceil(np.outer(steps, widths) - 1e-9), 1).astype(np.int64)
        lengths = counts.ravel()
        interval = np.repeat(np.tile(np.arange(len(widths)), len(steps)), lengths)
        nodes = edges[interval] + widths[interval] * _ranks(lengths) / np.repeat(lengths, lengths)
        return cls(stops, counts, nodes, lanes)

    def subdivided(self, fractions: np.ndarray) -> Plan:
        """Cut every step at `fractions`, which start with 0."""
        nodes = self.nodes[:, None] + np.outer(self.ends - self.nodes, fractions)
        return Plan(self.stops, self.counts * len(fractions), nodes.ravel(), self.lanes)

    def unpacked(self, packed: np.ndarray) -> np.ndarray:
        """Turn (packed steps, ..., lanes) into (steps, ...) in the order of `nodes`."""
        result = np.empty((len(self.nodes), *packed.shape[1:-1]))
        result[self.source[self.real]] = np.moveaxis(packed, -1, 1)[self.real]
        return result


def interval_edges(stops: np.ndarray) -> np.ndarray:
    """0, the stops, and 1 unless it is the last stop."""
    return np.concatenate([[0.0], stops, [] if len(stops) and stops[-1] == 1 else [1.0]])


def _ranks(lengths: np.ndarray) -> np.ndarray:
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
