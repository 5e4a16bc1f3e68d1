"""IPOPT through its C interface, with compiled callbacks. Of an iteration, only `watch` runs in Python.

That is also where Ctrl-C arrives. After any exception the callbacks fail, IPOPT stops, and the exception is raised.
"""

from __future__ import annotations

import functools
import time
import weakref
from typing import Any

import numpy as np

from vms.direct.solvers.ipopt.library import address_of as function_at
from vms.direct.solvers.ipopt.library import library
from vms.direct.solvers.ipopt.problem import STOPPED, Ending, Problem, Watch
from vms.direct.solvers.runs import Iterate
from vms.direct.transcription.nlp import Nlp
from vms.direct.transcription.stages import CURVATURE, SLOPES, VALUES
from vms.kernels.callbacks import ARGUMENTS, CALLED, Callbacks
from vms.kernels.calls import as_calls
from vms.kernels.jit import RAISED, address_of, helper, loop, perform
from vms.kernels.pointers import call_c, integers_at, reals_at

# The callbacks, in the order in which IPOPT takes them, and their arguments up to the last that is needed.
_OBJECTIVE, _CONSTRAINTS, _GRADIENT, _JACOBIAN, _HESSIAN, _INTERMEDIATE = range(6)
_SIGNATURES = "ipbp", "ipbip", "ipbp", "ipbiippp", "ipbdipbippp", "iidd"
# For each evaluation, the argument that takes the results. Those for the rows and columns come just before it.
_RESULTS_AT = 3, 4, 3, 7, 10
# The entries of a run's record.
_ITERATION, _LAST_OBJECTIVE, _LAST_VIOLATION, _GOES_ON, _SECONDS, _HAS_GOOD, _HAS_BAD, _FAILED = range(8)


@functools.cache
def _callbacks() -> Callbacks:
    return Callbacks(_SIGNATURES)


@helper
def _copied(target: np.ndarray, source: np.ndarray, skipped: int) -> bool:
    """As many entries as both have, after the first `skipped` of the source. Returns whether they are finite."""
    finite = True
    for k in range(min(len(target), len(source) - skipped)):
        target[k] = entry = source[np.uint64(skipped + k)]
        finite &= abs(entry) < np.inf
    return finite


@helper
def _now(clock: Any) -> float:
    function, which, reading = clock
    call_c(function, (which, address_of(reading)))
    return reading[0] + 1e-9 * reading[1]


@loop
def _answer(mailbox: Any, arrays: Any, structures: Any, handles: Any, notes: Any, clock: Any) -> int:
    """Serve one callback. Returns 1 for success."""
    words, reals = mailbox
    x, weights, results = arrays
    record, good_point, bad_point = notes
    called = words[CALLED]
    if record[_FAILED]:
        return 0
    if called == _INTERMEDIATE:
        record[_ITERATION], record[_GOES_ON] = words[ARGUMENTS + 1], 0
        record[_LAST_OBJECTIVE], record[_LAST_VIOLATION] = reals[ARGUMENTS + 2], reals[ARGUMENTS + 3]
        record[_FAILED] = perform(handles[called]) == RAISED
        return 1 if record[_GOES_ON] else 0
    at, source, factor = ARGUMENTS + _RESULTS_AT[called], results[called], reals[ARGUMENTS + 3]
    if not words[at]:
        for side in range(2):
            indices = structures[2 * (called - _JACOBIAN) + side]
            wanted = integers_at(words[at - 2 + side], len(indices))
            for k in range(len(indices)):
                wanted[k] = indices[k]
        return 1
    padded = reals_at(words[ARGUMENTS + 1], words[ARGUMENTS])
    spare, skipped = len(padded) - len(x), 1 if called == _CONSTRAINTS else 0
    count = 1 if called == _OBJECTIVE else len(source) - skipped
    target, tail = reals_at(words[at], count), reals_at(words[at] + 8 * count, spare)
    _copied(x, padded, 0)
    if called == _HESSIAN:
        weights[0] = factor
        _copied(reals_at(address_of(weights) + 8, len(weights) - 1), reals_at(words[ARGUMENTS + 5], len(weights)), 0)
    began = _now(clock)
    record[_FAILED] = perform(handles[called]) == RAISED
    record[_SECONDS] += _now(clock) - began
    if record[_FAILED]:
        return 0
    finite = _copied(target, source, skipped)
    if not finite or called == _JACOBIAN:
        _copied(good_point if finite else bad_point, x, 0)
        record[_HAS_GOOD if finite else _HAS_BAD] = 1
    for k in range(spare):
        if called == _OBJECTIVE:
            target[0] += 0.5 * padded[len(x) + k] ** 2
        elif called != _CONSTRAINTS and called != _JACOBIAN:
            tail[k] = factor if called == _HESSIAN else padded[len(x) + k]
    return 1 if finite else 0


@loop
def _solve(function: int, problem: int, iterate: Any) -> int:
    """From a loop, so that an exception that a callback has left set is raised afterwards."""
    x, multipliers, lower, upper = iterate
    arguments = problem, address_of(x), 0, 0, address_of(multipliers), address_of(lower), address_of(upper), 0
    return np.int32(call_c(function, arguments))  # type: ignore[return-value]


class CompiledProblem(Problem):
    """It does not keep its NLP alive, so it can be kept for as long as that lives."""

    def __init__(self, nlp: Nlp) -> None:
        super().__init__(nlp)
        *evaluations, intermediate = _callbacks().addresses
        bounds = [np.ascontiguousarray(side, dtype=float) for side in self.bounds]
        x_lower, x_upper, lower, upper = (side.ctypes.data for side in bounds)
        counts = len(nlp.jacobian_structure[0]), len(self.hessian_structure[0])
        self._address = library().CreateIpoptProblem(
            len(bounds[0]), x_lower, x_upper, len(nlp.lower), lower, upper, *counts, 0, *evaluations
        )
        if not self._address:
            raise RuntimeError("IPOPT could not set up the problem.")
        self._free = weakref.finalize(self, library().FreeIpoptProblem, self._address)
        self._free.atexit = False
        library().SetIntermediateCallback(self._address, intermediate)
        self._structures = tuple(side.astype(np.int32) for side in (*nlp.jacobian_structure, *self.hessian_structure))

    def takes(self, name: str, value: str | int | float) -> bool:
        if isinstance(value, str):
            return library().AddIpoptStrOption(self._address, name.encode(), value.encode())
        if isinstance(value, int):
            return abs(value) < 2**31 and library().AddIpoptIntOption(self._address, name.encode(), value)
        return library().AddIpoptNumOption(self._address, name.encode(), value)

    def solve(self, nlp: Nlp, iterate: Iterate, watch: Watch) -> Ending:
        stages, callbacks, record = nlp.stages, _callbacks(), np.zeros(8)
        x, good_point, bad_point = np.zeros((3, nlp.size))

        def watched() -> None:
            iteration, objective, violation = record[:_GOES_ON].tolist()
            record[_GOES_ON] = bool(watch(int(iteration), objective, violation))

        values, slopes, curvature = (stages.reaching(x, stage) for stage in (VALUES, SLOPES, CURVATURE))
        calls = values, values, slopes, slopes, curvature, as_calls(watched)
        results = stages.functions, stages.functions, stages.gradient, stages.jacobian, stages.hessian
        handler = _answer.bind(
            (callbacks.words, callbacks.reals),
            (x, stages.weights, results),
            self._structures,
            tuple(call.handle for call in calls),
            (record, good_point, bad_point),
            (function_at("clock_gettime"), time.CLOCK_MONOTONIC, np.zeros(2, dtype=np.int64)),
        )
        arrays = iterate.x, iterate.multipliers, iterate.lower_multipliers, iterate.upper_multipliers
        status, error = STOPPED, None
        with callbacks.handled_by(handler):
            try:
                status = _solve(function_at("IpoptSolve"), self._address, arrays)
            except BaseException as raised:
                error = raised
        points = good_point if record[_HAS_GOOD] else None, bad_point if record[_HAS_BAD] else None
        return Ending(status, int(record[_ITERATION]), float(record[_SECONDS]), error, *points)

    def close(self) -> None:
        self._free()
