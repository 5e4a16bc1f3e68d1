"""IPOPT through cyipopt's own class, for systems on which its C interface cannot be reached.

Every callback is guarded, so that no error or iterate is lost.
"""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import cyipopt
import numpy as np

from vms.direct.solvers.ipopt.problem import Ending, Problem, Watch
from vms.direct.solvers.runs import Iterate
from vms.direct.transcription.nlp import Nlp


class _Callbacks:
    """What cyipopt calls."""

    def __init__(self, nlp: Nlp, spare: int, hessian_structure: tuple[np.ndarray, ...]) -> None:
        self.nlp, self.spare, self._hessian_structure = nlp, spare, hessian_structure
        self.watch: Watch = lambda *_: True
        self.error: BaseException | None = None
        self.bad_point: np.ndarray | None = None
        self.good_point: np.ndarray | None = None
        self.iterations = 0
        self.seconds = 0.0

    def _guarded(self, function: Callable[..., Any], x: np.ndarray, *args: Any) -> Any:
        start = time.perf_counter()
        try:
            if self.error is None:
                result = function(x[: self.nlp.size], *args)
                if np.isfinite(result).all():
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
        return self._hessian_structure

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


class CyipoptProblem(Problem):
    """It serves one run."""

    def __init__(self, nlp: Nlp) -> None:
        super().__init__(nlp)
        self._callbacks = _Callbacks(nlp, self.spare, self.hessian_structure)
        self._problem = cyipopt.Problem(nlp.size + self.spare, len(nlp.lower), self._callbacks, *self.bounds)

    def takes(self, name: str, value: str | int | float) -> bool:
        try:
            self._problem.add_option(name, value)
        except (TypeError, OverflowError):
            return False
        return True

    def solve(self, nlp: Nlp, iterate: Iterate, watch: Watch) -> Ending:
        calls = self._callbacks
        calls.watch = watch
        warm = {"lagrange": iterate.multipliers, "zl": iterate.lower_multipliers, "zu": iterate.upper_multipliers}
        # cyipopt 1.5 compares these with an empty list, which NumPy 2 refuses for an array.
        listed = {name: values.tolist() for name, values in warm.items()}
        with _interrupts_deferred(calls):
            iterate.x[:], info = self._problem.solve(iterate.x, **listed)
        for values, key in zip(warm.values(), ("mult_g", "mult_x_L", "mult_x_U"), strict=True):
            values[:] = info[key]
        return Ending(info["status"], calls.iterations, calls.seconds, calls.error, calls.good_point, calls.bad_point)

    def close(self) -> None:
        self._problem.close()
