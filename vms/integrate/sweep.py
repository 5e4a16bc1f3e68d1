"""Forward and backward sweeps over a batch of segments: their memory, and each thread's share."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vms._workers import default_threads
from vms.integrate import loops, step_loops
from vms.integrate.memory import aligned, aligned_arrays
from vms.integrate.plan import MovingPlan, Plan
from vms.integrate.system import Equations
from vms.integrate.tableau import Method, Tableau
from vms.integrate.threads import side_by_side
from vms.integrate.unrolled import unrolled

# Beyond this the backward sweep integrates each pack again rather than keep all their stages.
_TAPE_BYTES = 96e6
# Waking a thread costs about as much as sweeping this many tape entries.
_ENTRIES_PER_THREAD = 400_000
# Vector entries in a sweep, above which kernels for whole steps are worth compiling: for a solve or two, and for
# many. They round differently, so the choice must not depend on what happens to be compiled already.
_UNROLLING_WORK, _REPEATED_UNROLLING_WORK = 150_000, 20_000

Given = tuple[np.ndarray, ...]


class Sweep:
    """Integrates every segment of `plan`, with one tangent column for each index in `columns`.

    The indices rise, and count through (initial state, inputs). Results have shape (segments, 1 + columns, outputs),
    values first; the outputs are the final state, then what is observed at each stop.
    """

    def __init__(
        self, equations: Equations, tableau: Method, plan: Plan, columns: Sequence[int] = (), repeated: bool = False
    ) -> None:
        """`repeated` says that it will serve many solves, so that its speed matters more than its compile time."""
        self.equations, self.tableau = equations, tableau
        self.columns = list(columns)
        system = equations.system
        self._slabs = 1 + len(self.columns)
        self._width = self._slabs * system.sizes.states * system.lanes
        self._outputs = system.sizes.states + len(plan.stops) * system.observed_count
        # The tape of an implicit step also holds its start, which is not one of its stages.
        self._stages = len(tableau.b) + (not isinstance(tableau, Tableau))
        self._step_work = self._stages * self._slabs * system.sizes.states
        least_work = _REPEATED_UNROLLING_WORK if repeated else _UNROLLING_WORK
        large = len(self.columns) > 1 and plan.first_step[-1] * self._step_work > least_work
        whole_steps = unrolled(system.increment, tableau) if large and isinstance(tableau, Tableau) else None
        self._unrolled = whole_steps if whole_steps and whole_steps.pays else None
        self._loops: Any = step_loops if self._unrolled else loops
        self._tape_width = self._width + bool(self._unrolled) * self._stages * system.sizes.states * system.lanes
        self._threads = 1 if equations.resources.calls_python else default_threads()
        self._scratch: dict[str, list[tuple[Any, ...]]] = {"forward": [], "backward": []}
        self._addresses: dict[str, tuple[int, ...]] = {}
        self._tape = np.empty((0, self._tape_width))
        self.follow(plan)

    def follow(self, plan: Plan | MovingPlan) -> None:
        """Take other steps, with the same stops and memory."""
        self.plan: Any = plan
        packs, rows = len(plan.members), 1 if self._unrolled else self._stages
        self._tape_rows, self._tape_size = plan.first_step * rows + np.arange(packs + 1), len(plan.clock) * rows + packs
        self._plan = (plan.members, plan.first_step, plan.clock, plan.stop_after)
        self._keeps_tape = self._tape_size * self._tape_width * 8 <= _TAPE_BYTES or not self.columns
        self._taped: tuple[np.ndarray, ...] | None = None
        threads = min(self._threads, len(plan.clock) * self._step_work * plan.lanes // _ENTRIES_PER_THREAD)
        cuts = [int(self._tape_rows.searchsorted(self._tape_rows[-1] * k / threads)) for k in range(1, threads)]
        self._shares = list(itertools.pairwise(sorted({0, *cuts, packs})))
        # Then bound calls do not depend on where each pack's steps begin.
        self.is_one_piece = self._keeps_tape and len(self._shares) == 1

    def _new_scratch(self, direction: str) -> tuple[Any, ...]:
        """What one thread's loop works in, and last the rows that stand in for a tape."""
        system, slabs, stages = self.equations.system, self._slabs, self._stages
        sizes, lanes = system.sizes, system.lanes
        inputs, observed = (slabs * sizes.inputs * lanes,), (slabs * system.observed_count * lanes,)
        shapes: list[tuple[int, ...]] = [(stages + 1, self._width)]
        if self._unrolled:
            shapes = [(stages + 1, getattr(self._unrolled, direction).rows * lanes), (1, sizes.states * lanes)]
        first = len(shapes)
        shapes += [(2 * lanes,), inputs, ((sizes.parameters + sizes.data + sizes.constants) * lanes,)]
        if direction == "forward":
            shapes += [(1, self._width), observed, (2 if self._unrolled else stages, self._tape_width)]
        else:
            shapes += [(2, self._width), observed, inputs, (sizes.parameters * lanes,)]
        scratch = aligned_arrays(*shapes)
        if self.columns:
            by_input = scratch[first + 1].reshape(slabs, sizes.inputs, lanes)
            for slab, column in enumerate(self.columns, start=1):
                if column >= sizes.states:
                    by_input[slab, column - sizes.states] = 1
                elif direction == "forward":
                    scratch[first + 3].reshape(slabs, sizes.states, lanes)[slab, column] = 1
        return tuple(scratch)

    def _scratch_for(self, direction: str) -> list[tuple[Any, ...]]:
        scratch = self._scratch[direction]
        scratch += [self._new_scratch(direction) for _ in self._shares[len(scratch) :]]
        return scratch

    def _kernels(self, direction: str) -> tuple[int, ...]:
        if direction not in self._addresses:
            self._addresses[direction] = self._compiled(direction)
        return self._addresses[direction]

    def _compiled(self, direction: str) -> tuple[int, ...]:
        system = self.equations.system
        observer = getattr(system.observer, direction).address if system.observer else 0
        shared = observer, self.equations.resources.address, system.observed_count
        if not self._unrolled:
            return getattr(system.increment, direction).address, *shared
        kernels = getattr(self._unrolled, direction)
        of_states = sum(column < system.sizes.states for column in self.columns)
        for_states = kernels.for_states.address if of_states else 0
        for_inputs = kernels.for_inputs.address if of_states < len(self.columns) else 0
        return kernels.stage.address, for_states, for_inputs, of_states, *shared

    def _together(self, calls: Sequence[Callable[[], None]]) -> Callable[[], None]:
        """One call that makes these, each on a thread."""
        call = calls[0] if len(calls) == 1 else functools.partial(side_by_side, calls)
        return self.equations.resources.watched(call)

    def _forward_call(self, given: Given, results: np.ndarray, share: int, packs: Any, tape: Any, row: int) -> Any:
        *scratch, stand_in = self._scratch_for("forward")[share]
        fixed = self._kernels("forward"), (self.tableau.forward, self.tableau.c), self._plan
        tape = stand_in if tape is None else tape
        return self._loops.forward.bind(*fixed, packs, given, tuple(scratch), tape, int(row), results)

    def _whole_tape(self) -> np.ndarray:
        if len(self._tape) < self._tape_size:
            self._tape = aligned(max(self._tape_size, len(self._tape) * 5 // 4), self._tape_width)
        return self._tape

    def bound_forward(self, given: Given, results: np.ndarray, taped: bool = False) -> Callable[[], None]:
        """`forward` as a call that reads and writes these very arrays, for as long as the plan stays."""
        tape = self._whole_tape() if taped and self._keeps_tape else None
        rows = [-1 if tape is None else self._tape_rows[first] for first, _ in self._shares]
        return self._together(
            [self._forward_call(given, results, k, packs, tape, rows[k]) for k, packs in enumerate(self._shares)]
        )

    def bound_backward(
        self, weights: np.ndarray, given: Given, adjoints: np.ndarray, by_parameter: np.ndarray | None = None,
        history: np.ndarray | None = None,
    ) -> Callable[[], None]:  # fmt: skip
        """`backward` as such a call. It is to follow a taped forward sweep."""
        if by_parameter is None:
            by_parameter = np.empty((len(weights), 1, self.equations.system.sizes.parameters))
        results = adjoints, by_parameter, np.empty((0, 0)) if history is None else history
        method = self.tableau.backward, self.tableau.c
        fixed, scratch = (self._kernels("backward"), method, self._plan), self._scratch_for("backward")

        def call(share: int, packs: Any, tape: np.ndarray, row: int) -> Any:
            arguments = packs, (weights, *given[1:]), scratch[share], tape, int(row), results
            return self._loops.backward.bind(*fixed, *arguments)

        if self._keeps_tape:
            tape = self._whole_tape()
            return self._together(
                [call(k, packs, tape, self._tape_rows[packs[0]]) for k, packs in enumerate(self._shares)]
            )
        unused = np.empty((len(weights), self._slabs, self._outputs))

        def replayed(share: int) -> None:
            packs = self._shares[share]
            tape = aligned(np.diff(self._tape_rows)[packs[0] : packs[1]].max(), self._tape_width)
            for pack in range(*packs):
                self._forward_call(given, unused, share, (pack, pack + 1), tape, 0)()
                call(share, (pack, pack + 1), tape, 0)()

        self._scratch_for("forward")
        return self._together([functools.partial(replayed, share) for share in range(len(self._shares))])

    def forward(self, *given: np.ndarray, taped: bool = False) -> np.ndarray:
        """Integrate (initial states, inputs, data). `taped` saves `backward` from doing so again."""
        given = tuple(np.array(array, dtype=float, order="C") for array in given)
        results = np.empty((len(given[0]), self._slabs, self._outputs))
        if taped:
            self._taped = None
        self.bound_forward(given, results, taped)()
        if taped:
            self._taped = given
        return results

    def backward(
        self, weights: np.ndarray, *given: np.ndarray, history: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Differentiate Σ weights × outputs.

        Returns (segments, 1 + columns, states + inputs), the gradient followed by the Hessian's columns,
        and the gradient in the parameters, (segments, parameters). The column of a state may lack the inputs' rows.
        """
        if self._keeps_tape and not (self._taped and all(map(np.array_equal, given, self._taped))):
            self.forward(*given, taped=True)
        weights, *arrays = (np.array(array, dtype=float, order="C") for array in (weights, *given))
        sizes = self.equations.system.sizes
        adjoints = np.empty((len(weights), self._slabs, sizes.states + sizes.inputs))
        by_parameter = np.empty((len(weights), 1, sizes.parameters))
        self.bound_backward(weights, tuple(arrays), adjoints, by_parameter, history)()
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
