"""The compiled form of `symbolic.roots.Newton`, which kernels call as they would an external function."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vms.kernels.emit import ARRAY_COUNT, Port
from vms.kernels.machine import Kernel, compiling, load, new_engine, object_code, parsed
from vms.symbolic.canonical import canonical, slots
from vms.symbolic.roots import Newton


def _loop_text(newton: Newton, kernel: int, constants: int, resources: int) -> str:
    """`void solve(ptr rows, i64 lanes)` iterates each lane to its end. The three numbers are addresses."""
    inputs, state = len(newton.inputs), f"[{len(newton.state)} x double]"

    def copied(name: str, row: int, source: str, target: str, array: str, entry: int) -> str:
        return f"""
  %{name}.row = mul i64 %lanes, {row}
  %{name}.outer = getelementptr double, ptr %column, i64 %{name}.row
  %{name}.inner = getelementptr double, ptr {array}, i64 {entry}
  %{name} = load double, ptr %{name}.{source}
  store double %{name}, ptr %{name}.{target}"""

    reading = "".join(copied(f"input{k}", k, "outer", "inner", "%inputs", k) for k in range(inputs))
    writing = "".join(copied(f"root{k}", inputs + k, "inner", "outer", "%next", 1 + k) for k in range(newton.size))
    unused = ", ".join(["ptr null"] * (ARRAY_COUNT - 4))
    return f"""
define void @solve(ptr %rows, i64 %lanes) nounwind {{
entry:
  %inputs = alloca double, i64 {inputs}
  %first = alloca {state}
  %second = alloca {state}
  %kernel = inttoptr i64 {kernel} to ptr
  %constants = inttoptr i64 {constants} to ptr
  %resources = inttoptr i64 {resources} to ptr
  br label %start
start:
  %lane = phi i64 [0, %entry], [%following, %finish]
  %column = getelementptr double, ptr %rows, i64 %lane{reading}
  store {state} zeroinitializer, ptr %first
  br label %iterate
iterate:
  %now = phi ptr [%first, %start], [%next, %iterate]
  %next = phi ptr [%second, %start], [%now, %iterate]
  call void %kernel(ptr %now, ptr %inputs, ptr %constants, ptr %next, {unused}, ptr %resources, i64 0)
  %flag = load double, ptr %next
  %running = fcmp oeq double %flag, 0.0
  br i1 %running, label %iterate, label %finish
finish:{writing}
  %following = add i64 %lane, 1
  %more = icmp slt i64 %following, %lanes
  br i1 %more, label %start, label %exit
exit:
  ret void
}}
"""


class _Compiled:
    def __init__(self, newton: Newton, resources_of: Callable[[Sequence[Any]], Any]) -> None:
        with compiling():
            form = canonical(newton.next_state, {"newton": newton.state, "input": newton.inputs})
            reads = newton.state, slots("input", len(newton.inputs)), slots("constant", len(form.constants))
            self._kernel = Kernel([*(Port("read", group) for group in reads), Port("write", form.outputs)], 1)
            self._constants, self._resources = np.array(form.constants), resources_of(form.resources)
            # The text holds addresses in this process, so its code is not cached.
            text = _loop_text(newton, self._kernel.address, self._constants.ctypes.data, self._resources.address)
            self._engine = new_engine()
            load(self._engine, object_code(parsed(text)))
            self.address: int = self._engine.get_function_address("solve")


_COMPILED: weakref.WeakKeyDictionary[Newton, _Compiled] = weakref.WeakKeyDictionary()


def solver_address(newton: Newton, resources_of: Callable[[Sequence[Any]], Any]) -> int:
    """It is valid for as long as `newton` lives. `resources_of` gives the addresses of the tables that it reads."""
    if newton not in _COMPILED:
        _COMPILED.setdefault(newton, _Compiled(newton, resources_of))
    return _COMPILED[newton].address
