"""One run of IPOPT: the choice of its interface and linear solver, and what it hands back."""

from __future__ import annotations

import contextlib
import time
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vms.direct.options import BFGS
from vms.direct.solvers.frontal.solver import FrontalSolver
from vms.direct.solvers.ipopt import ma27
from vms.direct.solvers.ipopt.compiled import CompiledProblem
from vms.direct.solvers.ipopt.library import library
from vms.direct.solvers.ipopt.options import mumps_options, output_muted, refusal, set_options
from vms.direct.solvers.ipopt.problem import Problem, Watch
from vms.direct.solvers.runs import TURN, Iterate, Run, at_rest
from vms.direct.transcription.nlp import Nlp
from vms.kernels.machine import statistics

_MOST_KEPT = 4
_INVALID_OPTION, _UNRECOVERABLE_EXCEPTION = -12, -100
_REASONS = {
    0: "solved",
    1: "solved to an acceptable level",
    6: "a point that meets the constraints was found",
    2: "the constraints cannot all be met from here (the problem is locally infeasible)",
    3: "the steps became too small",
    4: "the unknowns grow without bound (the problem may be unbounded)",
    5: "the constraints stopped coming any nearer",
    -1: "the iteration limit was reached",
    -2: "no way back to the constraints was found",
    -3: "no step could be computed",
    -4: "IPOPT's time limit was reached",
    -5: "IPOPT's time limit was reached",
    -10: "the problem has too few degrees of freedom",
    -11: "IPOPT found the problem inconsistent",
    -102: "IPOPT ran out of memory",
    -13: "a value was not finite",
}


@dataclass
class _Kept:
    """What later runs on one NLP can use again: problems by their options and bounds, and analysed matrices."""

    problems: dict[Any, Problem] = field(default_factory=dict)
    solvers: dict[bytes, FrontalSolver] = field(default_factory=dict)


_kept: weakref.WeakKeyDictionary[Nlp, _Kept] = weakref.WeakKeyDictionary()


class _NotStarted(Exception):
    """IPOPT gave up before its first iteration, as it does over options that it checks only then."""

    def __init__(self, run: Run, blames_options: bool) -> None:
        self.run, self.blames_options = run, blames_options


def _interface() -> Callable[[Nlp], Problem]:
    if library():
        return CompiledProblem
    from vms.direct.solvers.ipopt.through_cyipopt import CyipoptProblem

    return CyipoptProblem


def _new_problem(nlp: Nlp, options: Mapping[str, Any], user_options: Mapping[str, Any]) -> Problem:
    problem = _interface()(nlp)
    set_options(problem, options, user_options)
    return problem


def run_ipopt(
    nlp: Nlp, start: np.ndarray | Iterate, options: Mapping[str, Any], user_options: Mapping[str, Any], watch: Watch
) -> Run:
    """Solve from a point, or warm from an iterate. `watch` sees each iteration; returning False stops the run."""
    options = dict(options)
    if nlp.sources["hessian"] == BFGS:
        options.update(hessian_approximation="limited-memory", limited_memory_max_history=50)
    if isinstance(start, Iterate):
        options["warm_start_init_point"] = "yes"
    else:
        start = at_rest(nlp, start)
    with TURN:
        try:
            return _run_with_either_solver(nlp, start, options, user_options, watch)
        except _NotStarted as failure:
            refused = _refused(nlp, start, options, user_options)
            if refused or failure.blames_options:
                raise refusal(refused) from None
            return failure.run


def _refused(nlp: Nlp, start: Iterate, options: Mapping[str, Any], user_options: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options that keep IPOPT from starting. It does not name them, so each is left out in turn."""
    refused = dict(user_options)
    for name in user_options:
        others = {other: value for other, value in refused.items() if other != name}
        try:
            with output_muted():
                run = _run_with_either_solver(nlp, start, options, others, lambda *_: False)
            if run.error is not None:
                raise run.error
        except _NotStarted:
            refused = others
    return refused


def _run_with_either_solver(
    nlp: Nlp, start: Iterate, options: Mapping[str, Any], user_options: Mapping[str, Any], watch: Watch
) -> Run:
    """With the frontal solver where it serves, and otherwise with one of IPOPT's."""
    if ma27.is_usable(user_options):
        kept = _kept.setdefault(nlp, _Kept())
        bounds = (side.tobytes() for side in (nlp.x_lower, nlp.x_upper, nlp.lower, nlp.upper))
        key = repr((options, user_options)), *bounds
        problem = kept.problems.pop(key, None) or _new_problem(nlp, {**ma27.OPTIONS, **options}, user_options)
        with ma27.plugged_in(kept.solvers) as frontal:
            run = _run(problem, nlp, start, watch)
        if run.converged and len(kept.problems) < _MOST_KEPT:
            kept.problems[key] = problem
        else:
            problem.close()
        if not frontal.gave_up or run.error is not None:
            return run
    # MUMPS's memory is freed while it is still this thread's turn.
    with contextlib.closing(_new_problem(nlp, {**mumps_options(_interface()), **options}, user_options)) as problem:
        return _run(problem, nlp, start, watch)


def _run(problem: Problem, nlp: Nlp, start: Iterate, watch: Watch) -> Run:
    x, lower, upper = map(problem.padded, (start.x, start.lower_multipliers, start.upper_multipliers))
    multipliers = np.array(start.multipliers, dtype=float)
    began, compiled = time.perf_counter(), statistics.seconds
    with np.errstate(all="ignore"):
        ending = problem.solve(nlp, Iterate(x, multipliers, lower, upper), watch)
    seconds, compiled = time.perf_counter() - began, statistics.seconds - compiled
    status, error, size = ending.status, ending.error, nlp.size
    if error is not None or status < -5:
        x = start.x if ending.good_point is None else ending.good_point
    for values in (multipliers, lower, upper):
        values[~np.isfinite(values)] = 0
    iterate = Iterate(x[:size], multipliers, lower[:size], upper[:size])
    reason = _REASONS.get(status, f"IPOPT failed with status {status}")
    evaluating = max(ending.evaluation_seconds - compiled, 0.0)
    times = max(seconds - compiled - evaluating, 0.0), evaluating
    run = Run(
        iterate, status in (0, 1, 6) and error is None, reason, ending.iterations, *times, error, ending.bad_point
    )
    if error is None and (status == _INVALID_OPTION or (status == _UNRECOVERABLE_EXCEPTION and not ending.iterations)):
        raise _NotStarted(run, status == _INVALID_OPTION)
    return run
