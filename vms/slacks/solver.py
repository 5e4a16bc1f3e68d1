"""The direct method on a model with corners: they are removed first, and the answer is translated back."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Mapping
from typing import Any

from vms._deadline import OutOfTime, seconds_left
from vms._errors import ConvergenceError, Interrupted
from vms.direct.options import Shooting, options_by_phase
from vms.direct.prepared import Kept
from vms.direct.solver import DirectSolve
from vms.model.guess import by_name, note_spans, parameter_values
from vms.model.records import Model
from vms.slacks.guesses import lifted, with_guesses
from vms.slacks.intervals import Intervals
from vms.slacks.recovery import recovered
from vms.slacks.reformulation import Reformulation, corners_of, norms_of, reformulated
from vms.solution.origins import Origins
from vms.solution.progress import Progress, Watcher
from vms.solution.solution import Solution

Parameters = Mapping[str, Any] | None
Method = Shooting | Mapping[Any, Shooting] | None
Try = Callable[[Watcher | None], Solution]

# Iterations on the first mesh, after which a norm that was left in the model is suspected of being at its corner.
_ITERATIONS_BEFORE_A_RETRY = 100


class _SlowProgress(Exception):
    pass


def _in_users_terms(reformulation: Reformulation | None, solve: Callable[[], Solution]) -> Solution:
    if reformulation is None:
        return solve()
    try:
        return recovered(reformulation, solve())
    except (ConvergenceError, Interrupted) as stop:
        stop.solution = stop.solution and recovered(reformulation, stop.solution)
        raise


def _smooth_model(model: Model, reformulation: Reformulation | None, parameters: Parameters) -> Model:
    return with_guesses(reformulation, parameters) if reformulation else model


def _smooth_guess(
    reformulation: Reformulation | None, earlier: Solution | None, parameters: Parameters
) -> Solution | None:
    return lifted(reformulation, earlier, parameters) if reformulation and earlier else earlier


def _before_deadline(model: Model, method: Method) -> Method:
    """The method, with no more time than is left to the search that it is part of."""
    if (left := seconds_left()) is None:
        return method
    if not left:
        raise OutOfTime
    by_phase, whole = options_by_phase(model, method)
    limit = min(left, whole.time_limit_s or left)
    return {name: dataclasses.replace(options, time_limit_s=limit) for name, options in by_phase.items()}


class SlackSolve:
    """One call of the direct method. `first_iterations` counts those on the first mesh."""

    def __init__(
        self, model: Model, method: Method, earlier: Solution | None, parameters: Parameters, progress: Watcher | None,
        near: bool = False, began: float | None = None,
    ) -> None:  # fmt: skip
        self._method, self._began = _before_deadline(model, method), began or time.perf_counter()
        self._model, self._earlier, self._parameters = model, earlier, parameters
        self._progress, self._near = progress, near
        self.first_iterations = 0

    def _reformulated(self, all_norms: bool) -> Reformulation | None:
        intervals = Intervals(self._model, parameter_values(self._model, self._parameters))
        return reformulated(self._model, intervals, all_norms)

    @functools.cached_property
    def _without_norms(self) -> Reformulation | None:
        """The model for a second try, if it has fewer norms than that of the first."""
        first, second = self._reformulated(False), self._reformulated(True)
        left = len(norms_of(first.smooth if first else self._model))
        return second if second and len(norms_of(second.smooth)) < left else None

    def _solve(self, reformulation: Reformulation | None, progress: Watcher | None) -> Solution:
        model = _smooth_model(self._model, reformulation, self._parameters)
        guess = _smooth_guess(reformulation, self._earlier, self._parameters)
        origins = Origins(model, guess, self._parameters)
        # The time limit and the timings cover every try.
        solver = DirectSolve(
            origins.model, self._method, origins.shifted(guess), self._parameters, progress, self._near, self._began
        )
        solution = _in_users_terms(reformulation, functools.partial(origins.solved, solver.solve))
        self.first_iterations = solver.first_iterations
        return solution

    def _second_try(self) -> Solution | None:
        with contextlib.suppress(ConvergenceError):
            return self._solve(self._without_norms, self._progress) if self._without_norms else None
        return None

    def _stall_watcher(self) -> Watcher:
        first_stage: list[str] = []

        def watch(step: Progress) -> None:
            if self._progress:
                self._progress(step)
            first_stage[:] = first_stage or [step.stage]
            if step.iteration > _ITERATIONS_BEFORE_A_RETRY and step.stage == first_stage[0] and self._without_norms:
                raise _SlowProgress

        return watch

    def solve(self, first_try: Try | None = None) -> Solution:
        try:
            return self._tries(first_try or functools.partial(self._solve, self._reformulated(False)))
        except ConvergenceError as error:
            if seconds_left() == 0:
                raise OutOfTime(error.solution) from None
            raise

    def _tries(self, first_try: Try) -> Solution:
        """With most norms as they are, and then without them in case one vanishes at the optimum."""
        if not norms_of(self._model):
            return first_try(self._progress)
        try:
            solution = first_try(self._stall_watcher())
        except _SlowProgress:
            return self._second_try() or first_try(self._progress)
        except ConvergenceError:
            if second := self._second_try():
                return second
            raise
        second = self._second_try() if solution.accurate is False else None
        return second if second and second.accurate else solution


class PreparedSlacks:
    """A prepared model. Its reformulation is kept for as long as the parameters leave it exact."""

    def __init__(self, model: Model, method: Method, earlier: Solution | None, parameters: Parameters) -> None:
        self._model, self._method, self._earlier = model, method, earlier
        self._values = parameter_values(model, parameters)
        self._intervals = Intervals(model, self._values)
        self._reformulation = reformulation = reformulated(model, self._intervals)
        smooth = _smooth_model(model, reformulation, parameters)
        guess = _smooth_guess(reformulation, earlier, parameters)
        self._kept = Kept(smooth, method, guess, parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        """Machine code does not travel, so a copy is prepared anew."""
        note_spans(self._model)
        return PreparedSlacks, (self._model, self._method, self._earlier, by_name(self._model, self._values))

    def solve(self, earlier: Solution | None, parameters: Parameters, progress: Watcher | None) -> Solution:
        values, reformulation = parameter_values(self._model, parameters, self._values), self._reformulation
        named = by_name(self._model, values)
        fresh = SlackSolve(self._model, self._method, earlier or self._earlier, named, progress)
        if not self._intervals.hold_for(values):
            return fresh.solve()
        guess = _smooth_guess(reformulation, earlier, named)
        return fresh.solve(
            lambda watch: _in_users_terms(reformulation, lambda: self._kept.solve(guess, parameters, watch))
        )


def prepared(model: Model, method: Method, earlier: Solution | None, parameters: Parameters) -> Kept | PreparedSlacks:
    return (PreparedSlacks if corners_of(model) else Kept)(model, method, earlier, parameters)
