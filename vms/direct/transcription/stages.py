"""The stages of an NLP's evaluation at a point, each made at most once. Python and compiled solvers share them.

LOAD puts the point in place. VALUES gives the functions, SLOPES their derivatives and CURVATURE the Hessian. SWEEP
integrates the variational equations, after which SWEPT_VALUES gives the functions without integrating again.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from vms.kernels.calls import as_calls
from vms.kernels.entry import RAISED_MESSAGE
from vms.kernels.jit import RAISED, Calls, inner, loop, perform

LOAD, SWEEP, VALUES, SWEPT_VALUES, SLOPES, CURVATURE = range(6)
# The state has a flag for each stage that is done at this point, and then these.
_EAGER, _SLOPES_WERE_ASKED, _UNBOUND = 6, 7, 8
DONE = -1


@inner
def _next_stage(state: np.ndarray, wanted: int, needs: Any) -> int:
    slopes_need_sweep, curvature_needs_sweep, adapts = needs
    if not state[LOAD]:
        return LOAD
    if wanted == VALUES:
        if state[VALUES] or state[SWEPT_VALUES]:
            return DONE
        if adapts:
            return VALUES
        return SWEPT_VALUES if state[SWEEP] else SWEEP if state[_EAGER] else VALUES
    if state[wanted]:
        return DONE
    needs_sweep = slopes_need_sweep if wanted == SLOPES else curvature_needs_sweep
    state[_SLOPES_WERE_ASKED] |= needs_sweep
    return SWEEP if needs_sweep and not state[SWEEP] else wanted


@loop
def _reach(shared: Any, new: np.ndarray, wanted: int) -> int:
    """Returns DONE or RAISED. A stage with no calls yet has a negative length, and `binding` then gives it them."""
    x, state, handles, binding, needs = shared
    moved = False
    for k in range(len(x)):
        moved |= x[k] != new[k]
    if moved:
        for k in range(len(x)):
            x[k] = new[k]
        # A solver that took derivatives at its last point will most likely take them here, so one sweep does for both.
        eager = state[_SLOPES_WERE_ASKED]
        for k in range(len(state)):
            state[k] = 0
        state[_EAGER] = eager
    # The weights may have changed.
    state[CURVATURE] = 0
    while True:
        stage = _next_stage(state, wanted, needs)
        if stage == DONE:
            return DONE
        state[_UNBOUND] = stage
        if handles[stage, 1] < 0 and perform(binding) == RAISED:
            return RAISED
        if perform((handles[stage, 0], handles[stage, 1])) == RAISED:
            return RAISED
        state[stage] = 1


def _bind(method: Any, state: np.ndarray, handles: np.ndarray, calls: dict[int, Calls]) -> None:
    stage = int(state[_UNBOUND])
    calls[stage] = method()(stage)
    handles[stage] = calls[stage].handle


class Stages:
    """The arrays hold the results at `x`, until another point is reached. The Hessian is for `weights`.

    `functions` and `weights` have the objective's entry first.
    """

    def __init__(self, bound: Callable[[int], Calls], sizes: tuple[int, ...], needs: tuple[bool, bool, bool]) -> None:
        """`bound` is a method that gives a stage's calls. It is asked only when they are needed, since it compiles.

        `sizes` count the unknowns, the functions, and the Jacobian's and the Hessian's entries. `needs` says whether
        the slopes need the sweep, whether the Hessian does, and whether the steps are adaptive.
        """
        self.x, self.gradient = np.zeros((2, sizes[0]))
        self.functions, self.weights = np.zeros((2, sizes[1]))
        self.jacobian, self.hessian = np.zeros(sizes[2]), np.zeros(sizes[3])
        self._state, self._handles = np.zeros(9, dtype=np.int64), np.full((6, 2), -1, dtype=np.int64)
        self._calls: dict[int, Calls] = {}
        # The method's object holds this one. With no cycle, their memory is freed as soon as it is dropped.
        binding = as_calls(functools.partial(_bind, weakref.WeakMethod(bound), self._state, self._handles, self._calls))
        self._binding, self._shared = binding, (self.x, self._state, self._handles, binding.handle, needs)

    def forget(self) -> None:
        """Keep nothing of earlier points."""
        self._state.fill(0)

    def unbind(self) -> None:
        """After the blocks have changed their steps."""
        self._handles.fill(-1)
        self._calls.clear()
        self.forget()

    @property
    def values_are_swept(self) -> bool:
        return bool(self._state[SWEPT_VALUES])

    def reach(self, x: np.ndarray, wanted: int) -> None:
        """Make the stages that `wanted` still lacks at `x`."""
        if x.shape != self.x.shape:
            raise ValueError(f"The NLP has {len(self.x)} unknowns; got a point of shape {x.shape}.")
        if _reach(self._shared, np.ascontiguousarray(x, dtype=float), wanted) == RAISED:
            raise RuntimeError(RAISED_MESSAGE)

    def reaching(self, x: np.ndarray, wanted: int) -> Calls:
        """`reach` as a bound call, for whatever is then in `x`. It is valid while this object lives."""
        return _reach.bind(self._shared, x, wanted)
