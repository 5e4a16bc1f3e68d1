"""The blocks at one point. Their arrays lie in one memory, so that each evaluation is a few compiled calls."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from vms.direct.transcription import differences
from vms.direct.transcription.blocks import Block, Workspace
from vms.direct.transcription.layout import Layout
from vms.kernels.calls import in_turn
from vms.kernels.jit import Calls, loop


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
        flat = np.concatenate([part.ravel() for parts in reads for part in parts]).astype(np.uint32)
        self._loading = layout.scale[free], free.astype(np.uint32), self.memory, flat, np.empty(len(flat))
        given = iter(_carved(self._loading[-1], [part.shape for parts in reads for part in parts]))
        shapes = [(len(block.variables), block.outputs) for block in blocks]
        self.weights = np.zeros(sum(rows * width for rows, width in shapes))
        self._workspaces = [
            Workspace([next(given) for _ in parts], weights, [next(results) for _ in range(3)])
            for parts, weights in zip(reads, _carved(self.weights, shapes), strict=True)
        ]
        self.adapts, self.settled = any(block.adapts for block in blocks), True
        self._locals: list[np.ndarray] = []
        self._locals_at = b""
        self.forget()

    def places(self, order: int, within: Callable[[Block], np.ndarray]) -> np.ndarray:
        """Where in `memory` some results of one order are, counting through (block, item, result)."""
        parts = [
            start + block.widths[order] * np.arange(len(block.variables))[:, None] + within(block)
            for start, block in zip(self._starts[order::3], self.blocks, strict=False)
        ]
        return np.concatenate([part.ravel() for part in parts])

    def forget(self) -> None:
        """Keep nothing of earlier points, and read the layout's fixed entries again."""
        self.z[:], self._locals_at = self._layout.start, b""

    @property
    def locals(self) -> list[np.ndarray]:
        """Each block's variables, in arrays that later points leave alone."""
        if (point := self.z.tobytes()) != self._locals_at:
            self._locals, self._locals_at = [self.z.take(block.variables) for block in self.blocks], point
        return list(self._locals)

    def loading(self, x: np.ndarray) -> Calls:
        """The call that makes what is then in `x` the current point."""
        return in_turn([_load.bind(x, *self._loading), *[self._settle] * self.adapts])

    def _settle(self) -> None:
        workspaces = zip(self.blocks, self._workspaces, self.locals, strict=True)
        failures = sum(not block.settle(workspace, local) for block, workspace, local in workspaces if block.adapts)
        self.settled = not failures

    def sweeping(self, order: int) -> Calls:
        """The call that fills the results of one order. Order 2 reads `weights`, and the tape of order 1."""
        workspaces = zip(self.blocks, self._workspaces, strict=True)
        return in_turn(
            [block.bound(workspace, order) for block, workspace in workspaces if order < 2 or len(block.hessian_at)]
        )

    def differencing(self, order: int) -> Callable[[], None]:
        """The same for the derivatives alone, by finite differences."""
        return functools.partial(self._take_differences, order)

    def _take_differences(self, order: int) -> None:
        for block, workspace, local in zip(self.blocks, self._workspaces, self.locals, strict=True):
            scales = self._layout.scale[block.variables]
            if order == 1:
                workspace.results[1][:, block.jacobian_at] = differences.jacobian(block, local, scales)
            else:
                workspace.results[2][:, block.hessian_at] = differences.hessian(block, local, scales, workspace.weights)
