"""The direct method's outer loop: solve, inspect, refine."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from vms._errors import ConvergenceError, Interrupted
from vms.direct.options import options_by_phase, refines
from vms.direct.refinement.assessment import Assessment
from vms.direct.refinement.extract import sensitivities, trajectory_of
from vms.direct.refinement.first_nlps import FirstNlps
from vms.direct.refinement.mesh_sequence import Refinement
from vms.direct.refinement.restarts import Attempt, Attempts
from vms.direct.refinement.reuse import Request, borrowed_first_nlps
from vms.direct.refinement.root_guesses import renew_root_guesses
from vms.direct.solvers.runs import Iterate
from vms.direct.transcription import faults
from vms.direct.transcription.nlp import Nlp
from vms.kernels.machine import statistics
from vms.model.records import Model
from vms.model.scales import LaterScales
from vms.solution.outcome import Outcome
from vms.solution.progress import Progress, Watcher
from vms.solution.solution import Deferred, Solution
from vms.solution.trajectory import Trajectory, scales_along


class _OutOfTime(Exception):
    pass


def final_trajectory(nlp: Nlp, iterate: Iterate) -> Trajectory:
    """With magnitudes of its own, not those of the guess."""
    trajectory = trajectory_of(nlp, iterate)
    build = functools.partial(scales_along, trajectory)
    # What an external function returns later may differ.
    return dataclasses.replace(trajectory, scales=build() if nlp.calls_python else LaterScales(build))


class DirectSolve:
    """One call of the direct method."""

    def __init__(
        self, model: Model, method: Any, earlier: Solution | None, parameters: Mapping[str, Any] | None,
        progress: Watcher | None, near: bool = False, began: float | None = None,
    ) -> None:  # fmt: skip
        """With `near` only warm starts are tried, to stay in the family of `earlier`. Time counts from `began`."""
        self._began, self._compile_seconds = began or time.perf_counter(), statistics.seconds
        self.model, self.progress = model, progress
        by_phase, self.options = options_by_phase(model, method)
        self._request = Request(model, by_phase, earlier, parameters, near)
        self._refines = [refines(options) for options in by_phase.values()]
        self.attempts = Attempts(self.options, self._watch, near)
        self.first_iterations = self._round = 0
        self._best: Attempt | None = None

    def _watch(self, nlp: Nlp, iteration: int, objective: float, violation: float) -> None:
        if self.progress:
            segments = nlp.transcription.layout.segments
            value = self.model.sign * (objective / nlp.row_factors[0] + nlp.transcription.objective_offset)
            self.progress(Progress(f"mesh {self._round + 1}, {segments} segments", iteration, float(value), violation))
        limit = self.options.time_limit_s
        if limit is not None and time.perf_counter() - self._began > limit:
            raise _OutOfTime

    def solve(self) -> Solution:
        try:
            with self._first_nlps() as first_nlps:
                return self._solved(first_nlps)
        except KeyboardInterrupt:
            raise Interrupted(self._unfinished("interrupted")) from None
        except _OutOfTime:
            raise self._failure(f"The time limit of {self.options.time_limit_s:g} s was reached.") from None

    def _require_convergence(self, attempt: Attempt) -> None:
        run, nlp = attempt.run, attempt.nlp
        if not run.converged:
            lines = [f"No solution was found: {run.reason}."]
            lines += faults.worst_violations(nlp, run.iterate.x, self.options.accuracy)
            fault = None if run.bad_point is None else faults.find_fault(nlp, run.bad_point)
            raise self._failure("\n  ".join(lines + ([f"A step failed. {fault.message}"] if fault else [])))

    def _first_nlps(self) -> AbstractContextManager[FirstNlps]:
        return borrowed_first_nlps(self._request)

    def _trajectory(self, attempt: Attempt) -> Trajectory | Deferred:
        return final_trajectory(attempt.nlp, attempt.run.iterate)

    def _solved(self, first_nlps: FirstNlps) -> Solution:
        attempt = self.attempts.first(first_nlps)
        self.first_iterations = self.attempts.iterations
        self._require_convergence(attempt)
        attempt, assessment, shortfall = self._refined(attempt)
        while not (minimum := attempt.is_minimum()):
            other = self.attempts.off_saddle(attempt) if minimum is False else None
            if other is None:
                break
            needed = attempt.objective - (assessment or Assessment(attempt)).tolerance
            if other.objective > needed or (better := self._refined(other))[0].objective > needed:
                # The downward curvature leads to nothing better, as along a flat valley.
                return self._finished(attempt, assessment, None, shortfall)
            attempt, assessment, shortfall = better
        return self._finished(attempt, assessment, minimum, shortfall)

    def _refined(self, attempt: Attempt) -> tuple[Attempt, Assessment | None, str | None]:
        """The last attempt, its assessment if one was needed, and the reason why it may not be accurate."""
        if attempt.setup.is_settled and attempt.is_on_scale and not any(p.eliminated for p in self.model.phases):
            return attempt, None, None
        refinement = Refinement(self.options)
        while setup := refinement.next_setup(Assessment(attempt)):
            self._round, self._best = self._round + 1, attempt
            attempt = self.attempts.again(setup)
            if not attempt.run.converged:
                if not refinement.fall_back(f"the solve on a finer mesh failed, since {attempt.run.reason}"):
                    self._best = None
                    self._require_convergence(attempt)
                break
        if refinement.failure:
            self._best = refinement.result.attempt
            raise self._failure(refinement.failure)
        return refinement.result.attempt, refinement.result, refinement.shortfall

    def _outcome(self, attempt: Attempt, converged: bool, message: str) -> Outcome:
        objective = self.model.sign * attempt.objective + 0.0
        timings = {
            "compile": statistics.seconds - self._compile_seconds,
            "derivatives": self.attempts.derivative_seconds,
            "solver": self.attempts.solver_seconds,
            "total": time.perf_counter() - self._began,
        }
        accuracy, iterations = float(self.options.accuracy), self.attempts.iterations
        tolerance = max(float(self.options.tolerance), float(self.options.ipopt.get("tol", 0)))
        settings = {"method": "shooting", "tolerance": tolerance}
        if stiff := attempt.nlp.transcription.stiff_phases:
            settings["stiff"] = stiff
        return Outcome(objective, converged, message, accuracy, iterations, timings, settings=settings)

    def _finished(
        self, attempt: Attempt, assessment: Assessment | None, minimum: bool | None, shortfall: str | None
    ) -> Solution:
        slopes = sensitivities(attempt.nlp, attempt.run.iterate)
        outcome = dataclasses.replace(
            self._outcome(attempt, True, "solved"), sensitivities=slopes, second_order=minimum
        )
        if shortfall or all(self._refines):
            outcome = outcome.with_accuracy(shortfall)
        solution = Solution(assessment.trajectory if assessment else self._trajectory(attempt), outcome)
        if minimum is False and any(self._refines):
            outcome.converged, outcome.message = False, "The solver stopped at a saddle point. Try another guess."
            raise ConvergenceError(outcome.message, solution)
        return solution

    def _unfinished(self, message: str) -> Solution | None:
        """The solution on the last mesh that has one, or else the last iterate."""
        attempt = self._best or self.attempts.latest
        if attempt is None:
            return None
        with np.errstate(all="ignore"):
            trajectory = trajectory_of(attempt.nlp, attempt.run.iterate)
            renew_root_guesses(trajectory)
            return Solution(trajectory, self._outcome(attempt, False, message))

    def _failure(self, message: str) -> ConvergenceError:
        return ConvergenceError(message, self._unfinished(message))
