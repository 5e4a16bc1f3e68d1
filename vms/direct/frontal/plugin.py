"""Hands the frontal solver to IPOPT, through its hook for a user's own routines with MA27's calling convention."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import operator
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cyipopt
import numpy as np

from vms.direct.frontal.solver import FrontalSolver

OPTIONS = {"linear_solver": "ma27", "linear_system_scaling": "none", "ma27_pivtolmax": 0.1}

# Ipopt::Ma27TSolverInterface::SetFunctions, for 32-bit indices and double precision.
_HOOK = (
    "_ZN5Ipopt20Ma27TSolverInterface12SetFunctionsEPFvPiS1_PKiS3_S1_S1_S1_S1_S1_S1_S1_PdS1_S4_E"
    "PFvS1_S1_S3_S3_S4_S1_S1_S1_S1_S1_S1_S1_S1_S4_S1_EPFvS1_S4_S1_S1_S1_S4_S1_S4_S1_S1_S1_S4_EPFvS1_S4_E"
)
_SOLVER_OPTIONS = ("linear_solver", "linear_system_scaling", "hsllib", "mumps_", "ma27_", "dependency_")
# Places in MA27's INFO, and the values of its flag.
_INFO_SIZE, _FLAG, _REAL_ROOM, _INTEGER_ROOM, _NEGATIVES = 20, 0, 4, 5, 14
_SINGULAR, _FATAL = -5, -1
_NO_INFO = [0] * _INFO_SIZE


# A view is only an address and a length, and IPOPT passes the same few again and again.
@functools.lru_cache(maxsize=32)
def _integers(address: int, count: int = 1) -> Any:
    return (ctypes.c_int32 * count).from_address(address)


@functools.lru_cache(maxsize=32)
def _reals(address: int, count: int) -> np.ndarray:
    buffer: Any = (ctypes.c_double * count).from_address(address)
    return np.frombuffer(buffer)


def _report(address: int, values: Mapping[int, int]) -> None:
    info = _integers(address, _INFO_SIZE)
    info[:] = _NO_INFO
    for place, value in values.items():
        info[place] = value


class Plugin:
    """The matrices of one run. IPOPT keeps NSTEPS from analysis to solve, so that numbers them.

    If it `gave_up`, on a matrix too wide or for want of memory, the run has ended and is to be made with MUMPS.
    """

    def __init__(self) -> None:
        self.solvers: list[FrontalSolver] = []
        self.gave_up = False

    def analyse(self, *addresses: int) -> None:
        size, count, rows, columns, steps, info = (addresses[k] for k in (0, 1, 2, 3, 8, 12))
        _report(info, {_FLAG: _FATAL})
        pattern = (np.frombuffer(_integers(own, _integers(count)[0]), np.int32) - 1 for own in (rows, columns))
        self.solvers.append(FrontalSolver(next(pattern), next(pattern), _integers(size)[0]))
        _integers(steps)[0] = len(self.solvers)
        _report(info, {_REAL_ROOM: 1, _INTEGER_ROOM: 1})

    def factor(self, *addresses: int) -> None:
        count, entries, steps, widest, controls, info = operator.itemgetter(1, 4, 9, 10, 13, 14)(addresses)
        _integers(info)[_FLAG], _integers(widest)[0] = _FATAL, 1
        solver = self.solvers[_integers(steps)[0] - 1]
        negatives = solver.factor(_reals(entries, _integers(count)[0]), ctypes.c_double.from_address(controls).value)
        _report(info, {_FLAG: _SINGULAR} if negatives is None else {_NEGATIVES: negatives})

    def solve(self, *addresses: int) -> None:
        self.solvers[_integers(addresses[9])[0] - 1].solve(_reals(addresses[7], _integers(addresses[0])[0]))


_running: list[Plugin] = []


def _routine(method: Callable[..., None], arguments: int) -> Any:
    def call(*addresses: int) -> None:
        try:
            method(_running[-1], *addresses)
        except Exception:  # nothing can be raised through IPOPT
            _running[-1].gave_up = True

    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(call)


@functools.cache
def _hook() -> tuple[Any, list[Any]] | None:
    """IPOPT's function and the routines to give it. None before IPOPT 3.14, and where it cannot be reached."""
    try:
        library = ctypes.CDLL(sys.modules[cyipopt.Problem.__module__].__file__)
        hook = getattr(library, _HOOK)
    except (KeyError, OSError, AttributeError):
        return None
    hook.argtypes, hook.restype = [ctypes.c_void_p] * 4, None
    # Bit 0 says that this build accepts linear_solver = ma27.
    if not library.IpoptGetAvailableLinearSolvers(0) & 1:
        return None
    # The loops are compiled here, where Ctrl-C still works.
    trial = FrontalSolver(np.zeros(1, dtype=np.int32), np.zeros(1, dtype=np.int32), 1)
    trial.factor(np.ones(1), 0.1)
    trial.solve(np.ones(1))
    methods = (Plugin.analyse, 14), (Plugin.factor, 15), (Plugin.solve, 12), (lambda *_: None, 2)
    return hook, [_routine(*own) for own in methods]


def is_usable(user_options: Mapping[str, Any]) -> bool:
    """Whether IPOPT has the hook, and the user has left the linear solver to us."""
    chosen = any(str(name).startswith(_SOLVER_OPTIONS) for name in user_options)
    return not chosen and cyipopt.IPOPT_VERSION >= (3, 14) and _hook() is not None


@contextlib.contextmanager
def plugged_in() -> Iterator[Plugin]:
    """For one run, so that whoever has HSL's own MA27 still gets it."""
    hook, routines = _hook()  # type: ignore[misc]
    _running.append(Plugin())
    hook(*routines)
    try:
        yield _running[-1]
    finally:
        _running.pop()
        hook(*(routines if _running else [None] * 4))
