"""The blocks at one point. Their arrays lie in one memory, so that each evaluation is a few compiled calls."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from vms.direct import differences
from vms.direct.blocks import Block, Room
from vms.direct.layout import Layout
from vms.direct.options import DIFFERENCES, VARIATIONAL
from vms.kernels.jit import loop


@loop
def _load(
    x: np.ndarray, scale: np.ndarray, free: np.ndarray, memory: np.ndarray, reads: np.ndarray, given: np.ndarray
) -> None:
    for k in range(len(x)):
        memory[free[k]] = x[k] * scale[k]
    for k in range(len(reads)):
        given[k] = memory[reads[k]]


def _carved(flat: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    ends = itertools.accumulate((rows * width for rows, width in shapes), initial=0)
    return [flat[a:b].reshape(shape) for (a, b), shape in zip(itertools.pairwise(ends), shapes, strict=True)]


class Evaluation:
    """`memory` holds z, a 0, a 1 at index `one`, and each block's results of order 0, 1 and 2.

    `weights` holds the Lagrangian's weight on each output, counting through (block, item, output).
    """

    def __init__(self, blocks: Sequence[Block], layout: Layout, free: np.ndarray) -> None:
        self.blocks, self._layout, self.one = blocks, layout, layout.size + 1
        shapes = [(len(block.variables), width) for block in blocks for width in block.widths]
        self._starts = list(itertools.accumulate((rows * width for rows, width in shapes), initial=self.one + 1))
        self.memory = np.zeros(self._starts[-1])
        self.z, self.memory[self.one] = self.memory[: layout.size], 1
        results = iter(_carved(self.memory[self.one + 1 :], shapes))

        reads = [block.reads(layout.size) for block in blocks]
        flat = np.concatenate([part.ravel() for own in reads for part in own]).astype(np.uint32)
        self._loading = layout.scale[free], free.astype(np.uint32), self.memory, flat, np.empty(len(flat))
        given = iter(_carved(self._loading[-1], [part.shape for own in reads for part in own]))
        shapes = [(len(block.variables), block.outputs) for block in blocks]
        self.weights = np.zeros(sum(rows * width for rows, width in shapes))
        self._rooms = [
            Room([next(given) for _ in own], weights, [next(results) for _ in range(3)])
            for own, weights in zip(reads, _carved(self.weights, shapes), strict=True)
        ]
        self._adaptive = [k for k, block in enumerate(blocks) if block.adapts]
        self.unbind()

    def places(self, order: int, within: Callable[[Block], np.ndarray]) -> np.ndarray:
        """Where in `memory` some results of one order are, counting through (block, item, result)."""
        parts = [
            start + block.widths[order] * np.arange(len(block.variables))[:, None] + within(block)
            for start, block in zip(self._starts[order::3], self.blocks, strict=False)
        ]
        return np.concatenate([part.ravel() for part in parts])

    def unbind(self) -> None:
        """After the blocks have changed their steps."""
        self._calls: dict[int, list[Callable[[], None]]] = {}
        self.forget()

    def forget(self) -> None:
        """Keep nothing of earlier points, and read the layout's fixed entries again."""
        self.z[:] = self._layout.start
        self._visited: bytes | None = None
        self._swept = False

    def visit(self, x: np.ndarray) -> None:
        """Make `x` the current point. `known` is for what callers work out there."""
        if (key := x.tobytes()) != self._visited:
            self._visited = None
            _load(np.array(x, dtype=float), *self._loading)
            self.known: dict[str, np.ndarray] = {}
            self._locals: dict[int, np.ndarray] = {}
            self._first_order_from = ""
            self._eager, self._swept = self._swept and not self._adaptive, False
            self.settled = True
            for k in self._adaptive:
                self.settled &= self.blocks[k].settle(self._rooms[k], self._local(k))
            self._visited = key

    @property
    def locals(self) -> list[np.ndarray]:
        """Each block's variables, in arrays that later points leave alone."""
        return [self._local(k) for k in range(len(self.blocks))]

    def _local(self, number: int) -> np.ndarray:
        if number not in self._locals:
            self._locals[number] = self.z.take(self.blocks[number].variables)
        return self._locals[number]

    def _run(self, order: int, source: str = VARIATIONAL) -> None:
        if source == DIFFERENCES:
            self._take_differences(order)
            return
        if order not in self._calls:
            pairs = zip(self.blocks, self._rooms, strict=True)
            self._calls[order] = [own.bound(room, order) for own, room in pairs if order < 2 or len(own.hessian_at)]
        for call in self._calls[order]:
            call()

    def _take_differences(self, order: int) -> None:
        for block, room, local in zip(self.blocks, self._rooms, self.locals, strict=True):
            scales = self._layout.scale[block.variables]
            if order == 1:
                room.results[1][:, block.jacobian_at] = differences.jacobian(block, local, scales)
            else:
                room.results[2][:, block.hessian_at] = differences.hessian(block, local, scales, room.weights)

    def values(self) -> int:
        """Evaluate the outputs. Returns the order of the results that begin with them.

        A solver that took derivatives at its last point will most likely take them here, so one sweep does for both.
        """
        if self._eager and not self._first_order_from:
            self._run(1)
            self._first_order_from = VARIATIONAL
        if self._first_order_from == VARIATIONAL and not self._adaptive:
            return 1
        self._run(0)
        return 0

    def first_order(self, source: str) -> None:
        self._swept = source == VARIATIONAL
        if self._first_order_from != source:
            self._first_order_from = ""
            self._run(1, source)
            self._first_order_from = source

    def second_order(self, source: str) -> None:
        """For the present `weights`."""
        if source == VARIATIONAL:
            # The backward sweep reads the tape of the forward one.
            self.first_order(source)
        self._run(2, source)
