"""One run of IPOPT through cyipopt, with every callback guarded so that no error or iterate is lost."""

from __future__ import annotations

import contextlib
import numbers
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cyipopt
import numpy as np

from vms._errors import model_error
from vms.direct.frontal import plugin
from vms.direct.nlp import Nlp
from vms.direct.options import BFGS
from vms.direct.runs import TURN, Iterate, Run
from vms.kernels.jit import loop
from vms.kernels.machine import statistics

_BASE_OPTIONS = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "honor_original_bounds": "yes",
    # The NLP is scaled already, and IPOPT still refines a step whose residual is large.
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "min_refinement_steps": 0,
}

_REASONS = {
    2: "the constraints cannot all be met from here (the problem is locally infeasible)",
    3: "the steps became too small",
    4: "the unknowns grow without bound (the problem may be unbounded)",
    5: "the constraints stopped coming any nearer",
    -1: "the iteration limit was reached",
    -2: "no way back to the constraints was found",
    -3: "no step could be computed",
    -4: "IPOPT's time limit was reached",
    -5: "IPOPT's time limit was reached",
    -13: "a value was not finite",
}


@loop
def _is_finite(values: np.ndarray) -> bool:
    finite = True
    for k in range(len(values)):
        finite &= abs(values[k]) < np.inf
    return finite


class _Callbacks:
    """What cyipopt calls. `spare` unknowns, held at zero by the objective, let equations outnumber unknowns."""

    def __init__(self, nlp: Nlp, spare: int, watch: Callable[[int, float, float], bool]) -> None:
        self.nlp, self.spare, self.watch = nlp, spare, watch
        self.error: BaseException | None = None
        self.bad_point: np.ndarray | None = None
        self.good_point: np.ndarray | None = None
        self._finite: np.ndarray | None = None
        self.iterations = 0
        self.seconds = 0.0

    def _guarded(self, function: Callable[..., Any], x: np.ndarray, *args: Any) -> Any:
        start = time.perf_counter()
        try:
            if self.error is None:
                result = function(x[: self.nlp.size], *args)
                # The objective and the constraints come from one array.
                if result is self._finite or _is_finite(result):
                    self._finite = result
                    return result
                self.bad_point = x[: self.nlp.size]
        except BaseException as error:
            self.error = error
        finally:
            self.seconds += time.perf_counter() - start
        raise cyipopt.CyIpoptEvaluationError

    def objective(self, x: np.ndarray) -> float:
        value = self._guarded(self.nlp.functions, x)[0]
        return value + 0.5 * x[-self.spare :] @ x[-self.spare :] if self.spare else value

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._guarded(self.nlp.functions, x)[1:]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = self._guarded(self.nlp.gradient, x)
        return np.append(gradient, x[-self.spare :]) if self.spare else gradient

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        entries = self._guarded(self.nlp.jacobian, x)
        self.good_point = x
        return entries

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return self.nlp.jacobian_structure

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        entries = self._guarded(self.nlp.hessian, x, multipliers, factor)
        return np.append(entries, np.full(self.spare, factor)) if self.spare else entries

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return tuple(
            np.concatenate([side, self.nlp.size + np.arange(self.spare)]) for side in self.nlp.hessian_structure
        )

    def intermediate(self, mode: int, iteration: int, objective: float, violation: float, *rest: Any) -> bool:
        self.iterations = iteration
        try:
            if self.error is None:
                return self.watch(iteration, objective, violation)
        except BaseException as error:
            self.error = error
        return False


@contextlib.contextmanager
def _interrupts_deferred(callbacks: _Callbacks) -> Iterator[None]:
    """Turn Ctrl-C into a request to stop: raised inside cyipopt, it would cost the iterate."""
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return

    def note(number: int, frame: Any) -> None:
        try:
            previous(number, frame)  # type: ignore[misc, operator]
        except BaseException as error:
            callbacks.error = error

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextlib.contextmanager
def _standard_output_muted() -> Iterator[None]:
    """IPOPT prints its manual's entry for an option that it refuses."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _set_user_option(problem: Any, name: str, value: Any) -> None:
    """cyipopt takes only Python's own str, int and float, and the one of them that the option has."""
    if isinstance(value, bool | np.bool_):
        forms: list[Any] = ["yes" if value else "no"]
    elif isinstance(value, numbers.Real):
        forms = [int(value)] * float(value).is_integer() + [float(value)]  # type: ignore[call-overload]
    else:
        forms = [str(value)]
    for form in forms:
        with contextlib.suppress(TypeError, OverflowError), _standard_output_muted():
            problem.add_option(str(name), form)
            return
    version = ".".join(map(str, cyipopt.IPOPT_VERSION))
    raise model_error(f"IPOPT {version} refuses the option {name} = {value!r}. Check its name and range.")


def run_ipopt(
    nlp: Nlp, start: np.ndarray | Iterate, options: Mapping[str, Any], user_options: Mapping[str, Any],
    watch: Callable[[int, float, float], bool],
) -> Run:  # fmt: skip
    """Solve from a point, or warm from an iterate. `watch` sees each iteration; returning False stops the run."""
    with TURN:
        if plugin.is_usable(user_options):
            with plugin.plugged_in() as frontal:
                run = _run(nlp, start, {**plugin.OPTIONS, **options}, user_options, watch)
            if not frontal.gave_up or run.error is not None:
                return run
        return _run(nlp, start, options, user_options, watch)


def _run(
    nlp: Nlp, start: np.ndarray | Iterate, options: Mapping[str, Any], user_options: Mapping[str, Any],
    watch: Callable[[int, float, float], bool],
) -> Run:  # fmt: skip
    equations = int(np.count_nonzero(nlp.lower == nlp.upper))
    spare = max(0, equations + 1 - nlp.size)
    callbacks = _Callbacks(nlp, spare, watch)

    def padded(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        return np.concatenate([values, np.full(spare, fill)])

    bounds = padded(nlp.x_lower, -np.inf), padded(nlp.x_upper, np.inf), nlp.lower, nlp.upper
    settings = {**_BASE_OPTIONS, **options}
    if nlp.sources["hessian"] == BFGS:
        settings.update(hessian_approximation="limited-memory", limited_memory_max_history=50)
    warm = {}
    if isinstance(start, Iterate):
        settings["warm_start_init_point"] = "yes"
        warm = {
            "lagrange": start.multipliers,
            "zl": padded(start.lower_multipliers),
            "zu": padded(start.upper_multipliers),
        }
    x = start.x if isinstance(start, Iterate) else start
    problem = cyipopt.Problem(nlp.size + spare, len(nlp.lower), callbacks, *bounds)
    try:
        for name, value in settings.items():
            problem.add_option(name, value)
        for name, value in user_options.items():
            _set_user_option(problem, name, value)
        began, compiled = time.perf_counter(), statistics.seconds
        with _interrupts_deferred(callbacks), np.errstate(all="ignore"):
            final, info = problem.solve(padded(x), **warm)
        seconds = time.perf_counter() - began - callbacks.seconds
    finally:
        problem.close()
    status = info["status"]
    if callbacks.error is not None or status < -5:
        final = x if callbacks.good_point is None else callbacks.good_point
    multipliers = (np.nan_to_num(info[key]) for key in ("mult_g", "mult_x_L", "mult_x_U"))
    iterate = Iterate(final[: nlp.size], next(multipliers), *(values[: nlp.size] for values in multipliers))
    reason = _REASONS.get(status) or info["status_msg"].decode()
    converged = status in (0, 1, 6) and callbacks.error is None
    times = seconds, callbacks.seconds - (statistics.seconds - compiled)
    return Run(iterate, converged, reason, callbacks.iterations, *times, callbacks.error, callbacks.bad_point)
