"""Whether an array of floats can be replaced by an array of symbols without anyone seeing the old one again.

Floats cannot hold a symbol, so `total += x` returns a new array, which Python stores under the same name. That is
NumPy's meaning only if nothing else refers to the old array or to its memory. Names in the calling frames are looked
up, and CPython's reference counts reveal all else: views, containers and attributes. The references that the
interpreter and NumPy hold during a call differ between versions, so they are measured.
"""

from __future__ import annotations

import bisect
import dis
import functools
import inspect
import sys
import types
from typing import Any

import numpy as np

# From 3.14, a function's variable is passed on without a new reference.
_BORROWS_VARIABLES = sys.version_info >= (3, 14)
# Before 3.13, reading a function's variables leaves a copy of them in its frame.
_COPIES_VARIABLES = sys.version_info < (3, 13)


def _count_of_output(options: dict[str, Any]) -> int:
    return sys.getrefcount(options["out"][0])


class _Probe:
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> int:
        return _count_of_output(options)


@functools.cache
def _counts_without_holder() -> tuple[int, int, int]:
    """What `_count_of_output` finds beside the array's holders: in `a += b`, in `a @= b`, and in a call with `out`."""
    probe: Any = _Probe()
    holders: list[Any] = [np.zeros(1), np.zeros(1)]
    holders[0] += probe
    holders[1] @= probe
    calls: list[Any] = [np.add(1, probe, out=np.zeros(1)), np.add(1, probe, np.zeros(1))]
    return holders[0] - 1, holders[1] - 1, min(calls)


def _count_of_base(view: np.ndarray) -> int:
    return sys.getrefcount(view.base)


def _is_only_view(view: np.ndarray) -> bool:
    """Whether its memory cannot be reached in another way, as in np.zeros(6).reshape(2, 3)."""
    while view.base is not None:
        if not isinstance(view.base, np.ndarray) or _count_of_base(view) > _count_of_base(np.zeros(1)[:]):
            return False
        view = view.base
    return True


@functools.lru_cache(maxsize=64)
def _instructions(code: types.CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def _current_and_next(frame: types.FrameType) -> list[dis.Instruction]:
    steps = _instructions(frame.f_code)
    following = bisect.bisect_right(steps, frame.f_lasti, key=lambda step: step.offset)
    return steps[following - 1 : following + 1]


def _is_function(frame: types.FrameType) -> bool:
    return bool(frame.f_code.co_flags & inspect.CO_OPTIMIZED)


def _drops(frame: types.FrameType, name: str) -> bool:
    """Whether the frame's next instruction overwrites this variable, or ends its life."""
    step, code = _current_and_next(frame)[-1], frame.f_code
    if step.opname == "RETURN_VALUE":
        return _is_function(frame) and name not in code.co_cellvars + code.co_freevars
    stored = step.argval[0] if isinstance(step.argval, tuple) and step.argval else step.argval
    return step.opname.startswith(("STORE_FAST", "STORE_NAME", "STORE_DEREF")) and stored == name


def _references_that_end(target: np.ndarray, frame: types.FrameType | None) -> int | None:
    """How many references the variables that hold `target` have. None if one of them outlives the update."""
    count, callees_read = 0, set[str]()
    while frame is not None:
        code = frame.f_code
        names = [name for name, value in list(frame.f_locals.items()) if value is target]
        # A caller's global or shared variable is overwritten too late if a callee reads it.
        if not all(_drops(frame, name) for name in names) or not callees_read.isdisjoint(names):
            return None
        for name in names:
            is_plain = _is_function(frame) and name not in code.co_cellvars + code.co_freevars
            count += 1 + (_COPIES_VARIABLES and _is_function(frame)) - (_BORROWS_VARIABLES and is_plain)
        callees_read.update(code.co_names, code.co_freevars)
        # Follow a parameter to the caller, so that total = add_drag(total, x) works.
        parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        frame = frame.f_back if any(name in parameters for name in names) else None
    return count


def _loads_with_reference(code: types.CodeType, store: dis.Instruction) -> bool:
    """Whether `a += b` takes a reference to its variable after all, as it does if b has branches."""
    loads = (step for step in _instructions(code) if step.opname.startswith("LOAD_FAST"))
    return any(step.positions == store.positions and "BORROW" not in step.opname for step in loads)


def can_be_replaced(options: dict[str, Any], frame: types.FrameType | None) -> bool:
    """For the `out` among a ufunc's options, to which no caller in vms may have given a name. `frame` called it."""
    # The variables come first, since reading them renews the frames' copies, which may hold old references.
    expected = _references_that_end(options["out"][0], frame)
    if frame is None or expected is None or not _is_only_view(options["out"][0]):
        return False
    current, following = _current_and_next(frame)
    in_sum, in_product, in_call = _counts_without_holder()
    if current.opname != "BINARY_OP":
        return _count_of_output(options) <= expected + in_call
    # A global is about to take the result, or an attribute or an item, for which the stack is reordered first.
    expected += following.opname in ("STORE_GLOBAL", "SWAP")
    expected += _BORROWS_VARIABLES and _loads_with_reference(frame.f_code, following)
    return _count_of_output(options) <= expected + (in_product if current.argrepr == "@=" else in_sum)
