"""C functions that hand their arguments to a bound loop, for a library to call back."""

from __future__ import annotations

import contextlib
import ctypes
from collections.abc import Iterator, Sequence

import numpy as np

from vms.kernels import cache, machine
from vms.kernels.entry import MOST_RESULTS
from vms.kernels.jit import Calls

# The mailbox holds the handler's frame, the number of the function that was called, and then its arguments.
CALLED, ARGUMENTS, _WORDS = 1, 2, 20
_TYPES = {"i": "i32", "b": "i8", "p": "ptr", "d": "double"}


def _function_text(number: int, kinds: str) -> str:
    lines = [f"%called = getelementptr i64, ptr @mailbox, i64 {CALLED}", f"store i64 {number}, ptr %called"]
    for k, kind in enumerate(kinds):
        lines.append(f"%at{k} = getelementptr i64, ptr @mailbox, i64 {ARGUMENTS + k}")
        if kind in "ib":
            lines += [f"%wide{k} = sext {_TYPES[kind]} %given{k} to i64", f"store i64 %wide{k}, ptr %at{k}"]
        else:
            lines.append(f"store {_TYPES[kind]} %given{k}, ptr %at{k}")
    parameters = ", ".join(f"{_TYPES[kind]} %given{k}" for k, kind in enumerate(kinds))
    return "\n  ".join(
        [
            f"define i32 @callback{number}({parameters}) {{",
            f"%results = alloca [{MOST_RESULTS} x i64]",
            *lines,
            "%frame = load ptr, ptr @mailbox",
            "%run = load ptr, ptr %frame",
            "%status = call i32 %run(ptr %frame, ptr %results)",
            "%result = load i64, ptr %results",
            "%returned = icmp eq i32 %status, 0",
            "%true = icmp eq i64 %result, 1",
            "%good = and i1 %returned, %true",
            "%answer = zext i1 %good to i32",
            "ret i32 %answer\n}",
        ]
    )


class Callbacks:
    """Functions at `addresses`, which answer true if the handler returns 1. One thread at a time may use them.

    Each of `signatures` has a letter for each argument: i for an int, b for a bool, p for a pointer, d for a double.
    The handler reads them from `words`, or doubles from `reals`, before it does anything that may call back again.
    """

    def __init__(self, signatures: Sequence[str]) -> None:
        with machine.compiling():
            functions = [_function_text(number, kinds) for number, kinds in enumerate(signatures)]
            text = "\n".join([f"@mailbox = global [{_WORDS} x i64] zeroinitializer", *functions])
            self._engine = machine.new_engine()
            machine.load(self._engine, machine.code_for(text, cache.loop_folders(), unoptimised=True)[0])
        self.addresses = [self._engine.get_function_address(f"callback{k}") for k in range(len(signatures))]
        mailbox = (ctypes.c_int64 * _WORDS).from_address(self._engine.get_global_value_address("mailbox"))
        self.words = np.ctypeslib.as_array(mailbox).view(np.int64)
        self.reals = self.words.view(float)

    @contextlib.contextmanager
    def handled_by(self, handler: Calls) -> Iterator[None]:
        """`handler` is a single bound loop. Uses may nest."""
        outer, self.words[0] = self.words[0], handler.handle[0]
        try:
            yield
        finally:
            self.words[0] = outer
