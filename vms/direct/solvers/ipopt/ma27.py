"""Hands the frontal solver to IPOPT, through its hook for a user's own routines with MA27's calling convention.

Factoring and solving are compiled. Python is called for a new pattern, a new threshold, or more room.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vms._errors import ModelError
from vms.direct.solvers.frontal.loops import SINGULAR
from vms.direct.solvers.frontal.solver import FrontalSolver, TooWide
from vms.direct.solvers.ipopt import self_test
from vms.direct.solvers.ipopt.compiled import CompiledProblem
from vms.direct.solvers.ipopt.library import library
from vms.direct.solvers.ipopt.options import output_muted, set_options
from vms.kernels.callbacks import ARGUMENTS, CALLED, Callbacks
from vms.kernels.calls import Replaceable, as_calls
from vms.kernels.jit import loop, perform
from vms.kernels.pointers import integers_at, reals_at

OPTIONS = {"linear_solver": "ma27", "linear_system_scaling": "none", "ma27_pivtolmax": 0.1}

# Ipopt::Ma27TSolverInterface::SetFunctions, for 32-bit indices and double precision. It came with IPOPT 3.14.
_HOOK = (
    "_ZN5Ipopt20Ma27TSolverInterface12SetFunctionsEPFvPiS1_PKiS3_S1_S1_S1_S1_S1_S1_S1_PdS1_S4_E"
    "PFvS1_S1_S3_S3_S4_S1_S1_S1_S1_S1_S1_S1_S1_S4_S1_EPFvS1_S4_S1_S1_S1_S4_S1_S4_S1_S1_S1_S4_EPFvS1_S4_E"
)
_SOLVER_OPTIONS = ("linear_solver", "linear_system_scaling", "hsllib", "mumps_", "ma27_", "dependency_")
# MA27A, MA27B, MA27C and MA27I, which take only pointers.
_ANALYSE, _FACTOR, _SOLVE, _INITIALISE = range(4)
_SIGNATURES = "p" * 14, "p" * 15, "p" * 12, "p" * 2
# Places among the arguments. NSTEPS is at the same place for factoring and solving.
_SIZE, _COUNT, _ROWS, _COLUMNS, _ANALYSIS_STEPS, _ANALYSIS_INFO = (ARGUMENTS + k for k in (0, 1, 2, 3, 8, 12))
_ENTRIES, _RIGHT, _STEPS, _WIDEST, _CONTROLS, _INFO = (ARGUMENTS + k for k in (4, 7, 9, 10, 13, 14))
# Places in MA27's INFO, and the values of its flag.
_INFO_SIZE, _FLAG, _REAL_ROOM, _INTEGER_ROOM, _NEGATIVES = 20, 0, 4, 5, 14
_IS_SINGULAR, _FATAL = -5, -1
# What the calls in hand are bound to.
_NUMBER, _THRESHOLD = range(2)
_MOST_OVERFLOWS = 30


@loop
def _answer(words: np.ndarray, bound: np.ndarray, handles: Any) -> int:
    """Serve one call. `bound` has the solver's number and threshold, and then its right-hand side and its entries."""
    factoring, solving, in_python = handles
    called = words[CALLED]
    if called == _INITIALISE:
        return 1
    if called != _SOLVE:
        # This stands if Python raises an exception.
        info = integers_at(words[_ANALYSIS_INFO if called == _ANALYSE else _INFO], _INFO_SIZE)
        for k in range(_INFO_SIZE):
            info[k] = _FATAL if k == _FLAG else 0
    if called == _ANALYSE:
        return perform(in_python)
    size = np.int64(integers_at(words[_SIZE], 1)[0])
    is_bound = integers_at(words[_STEPS], 1)[0] == bound[_NUMBER]
    if called == _SOLVE:
        if not is_bound:
            return perform(in_python)
        right = reals_at(words[_RIGHT], size)
        for k in range(size):
            bound[2 + k] = right[k]
        perform(solving)
        for k in range(size):
            right[k] = bound[2 + k]
        return 1
    integers_at(words[_WIDEST], 1)[0], info = 1, integers_at(words[_INFO], _INFO_SIZE)
    if not is_bound or reals_at(words[_CONTROLS], 1)[0] != bound[_THRESHOLD]:
        return perform(in_python)
    entries = reals_at(words[_ENTRIES], len(bound) - 2 - size)
    for k in range(len(entries)):
        bound[2 + size + k] = entries[k]
    negatives = perform(factoring)
    if negatives < SINGULAR:
        return perform(in_python)
    info[_FLAG], info[_NEGATIVES] = _IS_SINGULAR if negatives == SINGULAR else 0, max(negatives, 0)
    return 1


def _view(address: int, count: int = 1, kind: Any = ctypes.c_int32) -> np.ndarray:
    return np.frombuffer((kind * count).from_address(int(address)), kind)


@functools.cache
def _hook() -> tuple[Any, Callbacks] | None:
    """IPOPT's function and the routines to give it. None where it cannot be reached."""
    if (hook := getattr(library(), _HOOK, None)) is None:
        return None
    hook.argtypes, hook.restype = [ctypes.c_void_p] * 4, None
    return hook, Callbacks(_SIGNATURES)


@functools.cache
def _works() -> bool:
    """Whether IPOPT calls our routines and gets the right answer.

    The hook is no part of its C interface, so a build may lack it, refuse MA27, or go to other routines.
    """
    if _hook() is None:
        return False
    nlp = self_test.quadratic()
    problem = CompiledProblem(nlp)
    try:
        with output_muted():
            set_options(problem, OPTIONS, {})
    except ModelError:
        return False
    with plugged_in({}) as plugin:
        return self_test.solves(problem, nlp) and bool(plugin.solvers)


def is_usable(user_options: Mapping[str, Any]) -> bool:
    """Whether the user has left the linear solver to us, and this IPOPT takes it."""
    return not any(str(name).startswith(_SOLVER_OPTIONS) for name in user_options) and _works()


class Plugin:
    """The matrices of one run. IPOPT keeps NSTEPS from analysis to solve, so that numbers them.

    If it `gave_up`, on a matrix too wide or for want of memory, the run has ended and is to be made with MUMPS.
    """

    def __init__(self, words: np.ndarray, idle: dict[bytes, FrontalSolver]) -> None:
        """`idle` has the solvers of earlier runs, by their patterns. It takes from them."""
        self._words, self._idle, self.gave_up = words, idle, False
        self._overflows = 0
        self.solvers: list[tuple[bytes, FrontalSolver]] = []
        self._in_python = as_calls(self._answer_in_python)
        # A handler may be running when it is replaced, so all are kept.
        self._kept: list[Any] = []
        self.handler = Replaceable()
        self._bind(np.zeros(2), self._in_python, self._in_python)

    def _bind(self, bound: np.ndarray, *calls: Any) -> None:
        handler = _answer.bind(self._words, bound, tuple(call.handle for call in (*calls, self._in_python)))
        self._kept.append((handler, calls))
        self.handler.replace(handler)

    def _answer_in_python(self) -> None:
        words = self._words.tolist()
        try:
            (self._analyse, self._factor, self._solve)[words[CALLED]](words)
        except (TooWide, MemoryError):
            self.gave_up = True

    def _analyse(self, words: list[int]) -> None:
        info = _view(words[_ANALYSIS_INFO], _INFO_SIZE)
        size, count = (int(_view(words[at])[0]) for at in (_SIZE, _COUNT))
        rows, columns = (_view(words[at], count) - 1 for at in (_ROWS, _COLUMNS))
        pattern = size.to_bytes(8) + rows.tobytes() + columns.tobytes()
        solver = self._idle.pop(pattern) if pattern in self._idle else FrontalSolver(rows, columns, size)
        self.solvers.append((pattern, solver))
        _view(words[_ANALYSIS_STEPS])[0] = len(self.solvers)
        info[_FLAG], info[_REAL_ROOM], info[_INTEGER_ROOM] = 0, 1, 1

    def _factor(self, words: list[int]) -> None:
        size, count, number = (int(_view(words[at])[0]) for at in (_SIZE, _COUNT, _STEPS))
        solver, threshold = self.solvers[number - 1][1], float(_view(words[_CONTROLS], 1, ctypes.c_double)[0])
        bound = np.concatenate([[number, threshold], np.zeros(size), _view(words[_ENTRIES], count, ctypes.c_double)])
        right, entries = bound[2 : 2 + size], bound[2 + size :]
        try:
            negatives = solver.factor(entries, threshold)
        except TooWide:
            # Pivots pile up in a matrix that is nearly singular, and IPOPT has a remedy for that.
            self._overflows, negatives = self._overflows + 1, None
            if self._overflows > _MOST_OVERFLOWS:
                raise
        self._bind(bound, *solver.bound(entries, threshold, right))
        info = _view(words[_INFO], _INFO_SIZE)
        info[_FLAG], info[_NEGATIVES] = (_IS_SINGULAR, 0) if negatives is None else (0, negatives)

    def _solve(self, words: list[int]) -> None:
        size, number = (int(_view(words[at])[0]) for at in (_SIZE, _STEPS))
        self.solvers[number - 1][1].solve(_view(words[_RIGHT], size, ctypes.c_double))

    def release(self) -> None:
        """Hand the solvers back, and drop the calls that refer to this object."""
        self._idle.update(self.solvers)
        del self._in_python, self._kept, self.handler


@contextlib.contextmanager
def plugged_in(idle: dict[bytes, FrontalSolver]) -> Iterator[Plugin]:
    """For one run, so that whoever has HSL's own MA27 still gets it."""
    hook, callbacks = _hook()  # type: ignore[misc]
    plugin, is_nested = Plugin(callbacks.words, idle), bool(callbacks.words[0])
    hook(*callbacks.addresses)
    try:
        with callbacks.handled_by(plugin.handler):
            yield plugin
    finally:
        plugin.release()
        if not is_nested:
            hook(*[None] * 4)
