"""The steps of many segments, laid side by side in packs of vector lanes."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from vms.kernels.jit import loop


@loop
def _pack(counts: np.ndarray, by_length: np.ndarray, nodes: np.ndarray, results: Any) -> int:
    """Fill the packs, their longest intervals and first steps; and each interval's first step and each step's end."""
    members, longest, first_step, offsets, ends = results
    lanes, first_step[0], step = members.shape[1], 0, 0
    for pack in range(len(members)):
        for lane in range(lanes):
            members[pack, lane] = by_length[min(pack * lanes + lane, len(by_length) - 1)]
        first_step[pack + 1] = first_step[pack]
        for interval in range(counts.shape[1]):
            longest[pack, interval] = 0
            for lane in range(lanes):
                longest[pack, interval] = max(longest[pack, interval], counts[members[pack, lane], interval])
            first_step[pack + 1] += longest[pack, interval]
    for k in range(len(nodes) - 1):
        ends[k] = nodes[k + 1]
    for segment in range(len(counts)):
        for interval in range(counts.shape[1]):
            offsets[segment, interval], step = step, step + counts[segment, interval]
        ends[step - 1] = 1.0
    return first_step[len(members)]


@loop
def _lay_out(given: Any, stops: int, results: Any) -> None:
    """For each packed step: every lane's start and length, the stop that follows, and the step's number or -1."""
    members, longest, counts, offsets, nodes, ends = given
    clock, stop_after, source = results
    step = 0
    for pack in range(len(members)):
        for interval in range(counts.shape[1]):
            for rank in range(longest[pack, interval]):
                for lane in range(members.shape[1]):
                    count, first = counts[members[pack, lane], interval], offsets[members[pack, lane], interval]
                    number = first + min(rank, count - 1)
                    start, source[step, lane] = (nodes[number], number) if rank < count else (ends[number], -1)
                    clock[step, 0, lane], clock[step, 1, lane] = start, ends[number] - start
                stop_after[step] = interval if rank == longest[pack, interval] - 1 and interval < stops else -1
                step += 1


@loop
def _flatten(padded: np.ndarray, taken: np.ndarray, nodes: np.ndarray) -> bool:
    step = 0
    for segment in range(len(taken)):
        if step + taken[segment] > len(nodes):
            return False
        for k in range(taken[segment]):
            nodes[step + k] = padded[segment, k]
        step += taken[segment]
    return True


class Plan:
    """Steps over s in [0, 1]. The stops, which all segments share, cut that into intervals.

    `counts[segment, interval]` steps, at least one, start at `nodes`, listed in that order. A segment with
    fewer steps than others in its pack is padded with steps of length zero.
    """

    def __init__(self, stops: np.ndarray, counts: np.ndarray, nodes: np.ndarray, lanes: int) -> None:
        self.stops, self.counts, self.nodes, self.lanes = stops, counts, nodes, lanes
        counts, nodes = np.ascontiguousarray(counts, dtype=np.int64), np.ascontiguousarray(nodes, dtype=float)
        packs, offsets, self.ends = -(-len(counts) // lanes), np.empty_like(counts), np.empty(len(nodes))
        self.members, self.first_step = np.empty((packs, lanes), dtype=np.int64), np.empty(packs + 1, dtype=np.int64)
        longest = np.empty((packs, counts.shape[1]), dtype=np.int64)
        by_length = counts.sum(axis=1).argsort(kind="stable")
        steps = _pack(counts, by_length, nodes, (self.members, longest, self.first_step, offsets, self.ends))
        self.clock, self.stop_after = np.empty((steps, 2, lanes)), np.empty(steps, dtype=np.int64)
        self._source = np.empty((steps, lanes), dtype=np.int64)
        given = self.members, longest, counts, offsets, nodes, self.ends
        _lay_out(given, len(stops), (self.clock, self.stop_after, self._source))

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

    def graded_at_ends(self, intervals: np.ndarray, halvings: int) -> Plan:
        """In the intervals that are marked, as they come in `counts`, halve the last step so many times over."""
        last, counts = (
            np.cumsum(self.counts)[intervals] - 1,
            self.counts + halvings * intervals.reshape(self.counts.shape),
        )
        added = self.ends[last, None] - np.outer((self.ends - self.nodes)[last], 0.5 ** np.arange(1, 1 + halvings))
        return Plan(self.stops, counts, np.insert(self.nodes, (last + 1).repeat(halvings), added.ravel()), self.lanes)

    def unpacked(self, packed: np.ndarray) -> np.ndarray:
        """Turn (packed steps, ..., lanes) into (steps, ...) in the order of `nodes`."""
        steps, lanes = self._places
        return packed[steps, ..., lanes]

    @functools.cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The packed step and the lane of each step."""
        # Padding has the source -1, and so lands in the entry that is cut off.
        places = np.empty(len(self.nodes) + 1, dtype=np.int64)
        places[self._source.ravel()] = np.arange(self._source.size)
        return np.divmod(places[:-1], self.lanes)


class MovingPlan:
    """The packed arrays of a Plan, refilled in place with up to `capacity` steps. Calls bound to them stay valid."""

    def __init__(self, plan: Plan) -> None:
        self.stops, self.lanes, self.capacity = plan.stops, plan.lanes, len(plan.clock) * 5 // 4 + 4
        self.members, self.first_step = plan.members.copy(), plan.first_step.copy()
        self.clock, self.stop_after, self._source = (
            np.resize(array, (self.capacity, *array.shape[1:])) for array in (plan.clock, plan.stop_after, plan._source)
        )
        self._nodes, self._ends = np.zeros((2, self.capacity * self.lanes))
        self._offsets = np.empty(plan.counts.shape, dtype=np.int64)
        self._longest = np.empty((len(self.members), plan.counts.shape[1]), dtype=np.int64)

    def take(self, padded_nodes: np.ndarray, counts: np.ndarray, taken: np.ndarray) -> bool:
        """False, and of no further use, if the steps overflow the capacity or leave most of it empty."""
        packed = self.members, self._longest, self.first_step, self._offsets, self._ends
        if not _flatten(padded_nodes, taken, self._nodes):
            return False
        if (
            not self.capacity // 3 - 4
            <= _pack(counts, taken.argsort(kind="stable"), self._nodes, packed)
            <= self.capacity
        ):
            return False
        given = self.members, self._longest, counts, self._offsets, self._nodes, self._ends
        _lay_out(given, len(self.stops), (self.clock, self.stop_after, self._source))
        return True


def interval_edges(stops: np.ndarray) -> np.ndarray:
    """0, the stops, and 1 unless it is the last stop."""
    return np.concatenate([[0.0], stops, [] if len(stops) and stops[-1] == 1 else [1.0]])


def _ranks(lengths: np.ndarray) -> np.ndarray:
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
