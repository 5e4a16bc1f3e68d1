"""Forward and backward sweeps over a batch of segments: their memory, and their threads."""

from __future__ import annotations

import functools
import itertools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from vms.integrate import loops
from vms.integrate.plan import Plan
from vms.integrate.system import Equations
from vms.integrate.tableau import Tableau
from vms.kernels.machine import default_threads

# Beyond this the backward sweep integrates each pack again rather than keep all their stages.
_TAPE_BYTES = 96e6
# Waking a thread costs about as much as sweeping this many tape entries.
_ENTRIES_PER_THREAD = 200_000


@functools.cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    # Keyed by process, since a fork inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="vms")


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


class Sweep:
    """Integrates every segment of `plan`, with one tangent column for each index in `columns`.

    The indices count through (initial state, inputs). Results have shape (segments, 1 + columns, outputs),
    values first; the outputs are the final state, then what is observed at each stop.
    """

    def __init__(self, equations: Equations, tableau: Tableau, plan: Plan, columns: Sequence[int] = ()) -> None:
        self.equations, self.tableau, self.plan = equations, tableau, plan
        self.columns = list(columns)
        system = equations.system
        self._slabs = 1 + len(self.columns)
        self._width = self._slabs * system.sizes.states * system.lanes
        self._outputs = system.sizes.states + len(plan.stops) * system.observed_count
        self._stages = len(tableau.b)
        self._tape_rows = plan.first_step * self._stages + np.arange(len(plan.first_step))
        self._plan = (plan.members, plan.first_step, plan.clock, plan.stop_after)
        entries = self._tape_rows[-1] * self._width
        self._keeps_tape = entries * 8 <= _TAPE_BYTES or not self.columns
        self._taped: tuple[np.ndarray, ...] | None = None
        threads = 1 if equations.resources.calls_python else min(default_threads(), entries // _ENTRIES_PER_THREAD)
        cuts = np.searchsorted(self._tape_rows, np.linspace(0, self._tape_rows[-1], max(threads, 1) + 1))
        self._shares = [(int(a), int(b)) for a, b in itertools.pairwise(np.unique(cuts))]
        self._scratch = [self._new_scratch() for _ in self._shares]

    def _new_scratch(self) -> dict[str, Any]:
        system, slabs = self.equations.system, self._slabs
        sizes, lanes = system.sizes, system.lanes
        seeds, inputs = aligned(slabs, sizes.states, lanes), aligned(slabs, sizes.inputs, lanes)
        for slab, column in enumerate(self.columns, start=1):
            (seeds[slab, column] if column < sizes.states else inputs[slab, column - sizes.states])[:] = 1
        data = aligned((sizes.parameters + sizes.data + sizes.constants) * lanes)
        shared = aligned(self._stages + 1, self._width), aligned(2 * lanes), inputs.ravel(), data
        observed = slabs * system.observed_count * lanes
        sums = aligned(inputs.size), aligned(sizes.parameters * lanes)
        return {
            "forward": (*shared, seeds.reshape(1, -1), aligned(observed)),
            "backward": (*shared, aligned(1, self._width), aligned(observed), *sums),
            "stages": aligned(self._stages, self._width),
        }

    @functools.cached_property
    def _tape(self) -> np.ndarray:
        return aligned(self._tape_rows[-1], self._width)

    def _kernels(self, direction: str) -> tuple[int, ...]:
        system = self.equations.system
        observer = getattr(system.observer, direction).address if system.observer else 0
        increment = getattr(system.increment, direction).address
        return increment, observer, self.equations.resources.address, system.observed_count

    def _share_out(self, work: Callable[[tuple[int, int], dict[str, Any]], None]) -> None:
        jobs = list(zip(self._shares, self._scratch, strict=True))
        others = [_pool(os.getpid(), default_threads()).submit(work, *job) for job in jobs[1:]]
        try:
            work(*jobs[0])
        finally:
            for future in others:
                future.result()
        self.equations.resources.raise_pending()

    def _forward_loop(self, given: tuple[np.ndarray, ...]) -> tuple[Callable[..., None], np.ndarray]:
        results = np.empty((len(given[0]), self._slabs, self._outputs))
        fixed = self._kernels("forward"), (self.tableau.forward, self.tableau.c), self._plan

        def run(packs: tuple[int, int], scratch: dict[str, Any], tape: np.ndarray, row: int) -> None:
            loops.forward(*fixed, packs, given, scratch["forward"], tape, int(row), results)

        return run, results

    def forward(self, *given: np.ndarray, taped: bool = False) -> np.ndarray:
        """Integrate (initial states, inputs, data). `taped` saves `backward` from doing so again."""
        given = tuple(np.array(array, dtype=float, order="C") for array in given)
        run, results = self._forward_loop(given)
        if taped and self._keeps_tape:
            self._taped, tape = None, self._tape
            self._share_out(lambda packs, scratch: run(packs, scratch, tape, self._tape_rows[packs[0]]))
            self._taped = given
        else:
            self._share_out(lambda packs, scratch: run(packs, scratch, scratch["stages"], -1))
        return results

    def backward(
        self, weights: np.ndarray, *given: np.ndarray, history: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Differentiate Σ weights × outputs.

        Returns (segments, 1 + columns, states + inputs), the gradient followed by the Hessian's columns,
        and the gradient in the parameters, (segments, parameters).
        """
        if self._keeps_tape and not (self._taped and all(map(np.array_equal, given, self._taped))):
            self.forward(*given, taped=True)
        given = tuple(np.array(array, dtype=float, order="C") for array in given)
        sizes = self.equations.system.sizes
        adjoints = np.empty((len(weights), self._slabs, sizes.states + sizes.inputs))
        by_parameter = np.empty((len(weights), 1, sizes.parameters))
        results = adjoints, by_parameter, np.empty((0, 0)) if history is None else history
        fixed = self._kernels("backward"), (self.tableau.backward, self.tableau.c), self._plan
        weighted = (np.array(weights, dtype=float, order="C"), *given[1:])

        def kept(packs: tuple[int, int], scratch: dict[str, Any]) -> None:
            row = int(self._tape_rows[packs[0]])
            loops.backward(*fixed, packs, weighted, scratch["backward"], self._tape, row, results)

        def replayed(packs: tuple[int, int], scratch: dict[str, Any]) -> None:
            run, _ = self._forward_loop(given)
            tape = aligned(np.diff(self._tape_rows)[packs[0] : packs[1]].max(), self._width)
            for pack in range(*packs):
                run((pack, pack + 1), scratch, tape, 0)
                loops.backward(*fixed, (pack, pack + 1), weighted, scratch["backward"], tape, 0, results)

        self._share_out(kept if self._keeps_tape else replayed)
        return adjoints, by_parameter[:, 0]

    def histories(self, weights: np.ndarray, *given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state and the adjoint at both ends of every step, each (steps, 2, states). Takes no columns."""
        plan = self.plan
        steps = len(plan.clock)
        adjoint = np.empty((2 * steps, self._width))
        self.backward(weights, *given, history=adjoint)
        pack = np.repeat(np.arange(len(plan.members)), np.diff(plan.first_step))
        rows = np.arange(steps) * self._stages + pack
        state = self._tape[np.column_stack([rows, rows + self._stages])]
        shape = (steps, 2, -1, plan.lanes)
        return plan.unpacked(state.reshape(shape)), plan.unpacked(adjoint.reshape(shape))
