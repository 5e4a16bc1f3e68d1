"""Ways to put bound loops together, and to have Python's functions among them."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vms.kernels.jit import RAISED, Calls, loop, perform
from vms.kernels.pointers import call_c

_PYTHON = tuple(
    ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value
    for name in ("PyGILState_Ensure", "PyErr_Occurred", "PyObject_CallNoArgs", "Py_DecRef", "PyGILState_Release")
)


@loop
def _call_python(python: Any, function: int) -> int:
    """An exception stays set in the thread's state, so the loop that Python called raises it when it returns."""
    ensure, has_raised, call, release_object, release = python
    state = call_c(ensure, ())
    result = 0 if call_c(has_raised, ()) else call_c(call, (function,))
    call_c(release_object, (result,))
    call_c(release, (state,))
    return 0 if result else RAISED


def as_calls(function: Callable[[], object]) -> Calls:
    """Any function of no arguments, in the form that loops can `perform`. What Python's returns is dropped."""
    if isinstance(function, Calls):
        return function
    return Calls(_call_python.bind(_PYTHON, id(function)).frames, function)


def in_turn(functions: Sequence[Callable[[], object]]) -> Calls:
    """One call that makes these in order."""
    calls = [as_calls(function) for function in functions]
    return calls[0] if len(calls) == 1 else Calls(b"".join([call.frames for call in calls]), calls)


@loop
def _perform_target(target: np.ndarray) -> int:
    return perform((target[0], target[1]))


class Replaceable(Calls):
    """Calls that can be exchanged for others, after other calls have been bound to them."""

    __slots__ = ("_held", "_target")

    def __init__(self, first: Calls | None = None) -> None:
        self._target, self._held = np.zeros(2, dtype=np.int64), [first]
        super().__init__(_perform_target.bind(self._target).frames, (self._target, self._held))
        if first:
            self.replace(first)

    def replace(self, calls: Calls) -> None:
        """The calls that it replaces must not be running, unless something else keeps them alive."""
        self._held[0] = calls
        self._target[0], self._target[1] = calls.handle
