"""The direct method's outer loop: solve, inspect, refine."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from vms._errors import ConvergenceError, Interrupted
from vms.direct import diagnose, kkt, refine
from vms.direct.attempts import Attempt, Attempts
from vms.direct.extract import sensitivities, trajectory_of
from vms.direct.nlp import Nlp
from vms.direct.opening import Opening
from vms.direct.options import refines
from vms.direct.runs import Iterate
from vms.direct.setup import Setup
from vms.integrate.tableau import is_adaptive
from vms.kernels.machine import statistics
from vms.model.records import Model
from vms.model.scales import LaterScales
from vms.solution.optimality import rekindled
from vms.solution.progress import Progress, Watcher
from vms.solution.solution import Deferred, Outcome, Solution
from vms.solution.trajectory import Trajectory, scales_along
from vms.solution.verify import Inspection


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

    def __init__(self, setup: Setup, warm: bool, progress: Watcher | None, near: bool = False) -> None:
        """`warm` says that the guess is a solution. With `near` only warm starts are tried, to stay in its family."""
        self._began, self._compile_seconds = time.perf_counter(), statistics.seconds
        self.setup, self.warm, self.progress = setup, warm, progress
        self.model = model = setup.model
        self.options = self.setup.options
        self.movable = [phase for phase in model.phases if refines(self.setup.meshes[phase.name].options)]
        self.attempts = Attempts(self.options, self._watch, near)
        self.first_iterations = 0
        self._round = 0

    @classmethod
    def of(
        cls, model: Model, method: Any, earlier: Solution | None, parameters: Mapping[str, Any] | None,
        progress: Watcher | None, near: bool = False,
    ) -> DirectSolve:  # fmt: skip
        began = time.perf_counter()
        solver = cls(Setup.of(model, method, earlier, parameters), earlier is not None, progress, near)
        solver._began = began
        return solver

    def _watch(self, nlp: Nlp, iteration: int, objective: float, violation: float) -> None:
        if self.progress:
            segments = nlp.transcription.layout.segments
            value = self.model.sign * objective / nlp.row_factors[0]
            self.progress(Progress(f"mesh {self._round + 1}, {segments} segments", iteration, float(value), violation))
        limit = self.options.time_limit_s
        if limit is not None and time.perf_counter() - self._began > limit:
            raise _OutOfTime

    def solve(self) -> Solution:
        try:
            return self._refine_until_accurate()
        except KeyboardInterrupt:
            raise Interrupted(self._unfinished("interrupted")) from None
        except _OutOfTime:
            raise self._failure(f"The time limit of {self.options.time_limit_s:g} s was reached.") from None

    def _require_convergence(self, attempt: Attempt) -> None:
        run, nlp = attempt.run, attempt.nlp
        if not run.converged:
            lines = [f"No solution was found: {run.reason}."]
            lines += diagnose.worst_violations(nlp, run.iterate.x, self.options.accuracy)
            fault = None if run.bad_point is None else diagnose.find_fault(nlp, run.bad_point)
            raise self._failure("\n  ".join(lines + ([f"A step failed. {fault.message}"] if fault else [])))

    def _opening(self) -> Opening:
        return Opening.of(self.setup, self.warm, self.attempts.warm_only)

    def _trajectory(self, attempt: Attempt) -> Trajectory | Deferred:
        return final_trajectory(attempt.nlp, attempt.run.iterate)

    def _refine_until_accurate(self) -> Solution:
        attempt, previous = self.attempts.first(self._opening()), np.nan
        self.first_iterations = self.attempts.iterations
        while True:
            self._require_convergence(attempt)
            setup, nlp, iterate = attempt.setup, attempt.nlp, attempt.run.iterate
            objective, trajectory = float(nlp.all_rows(iterate.x)[0]), None
            if not setup.is_settled:
                trajectory = trajectory_of(nlp, iterate)
                setup = setup.starting_from(rekindled(trajectory) if self.movable else trajectory)
                trajectory = dataclasses.replace(trajectory, scales=setup.scales)
                inspection = Inspection(trajectory, self.options.accuracy, quick=True)
                if finer := self._finer(setup, attempt, inspection, objective, abs(objective - previous)):
                    self._round += 1
                    attempt, previous = self.attempts.again(finer), previous if setup.ajar else objective
                    continue
            minimum = attempt.run.certified or kkt.is_minimum(nlp, iterate)
            other = self.attempts.off_saddle(attempt) if minimum is False else None
            if other is None:
                return self._finished(attempt, trajectory, minimum)
            if other.nlp.all_rows(other.run.iterate.x)[0] > objective - self._target(setup, objective):
                # The downward curvature leads to nothing better, as along a flat valley.
                return self._finished(attempt, trajectory, None)
            attempt = other

    def _target(self, setup: Setup, objective: float) -> float:
        """The error allowed in the objective."""
        return self.options.accuracy * max(abs(objective), 1e-3 * setup.scales["objective"])

    def _finer(
        self, setup: Setup, attempt: Attempt, inspection: Inspection, objective: float, change: float
    ) -> Setup | None:
        """None when the answer is accurate, or nothing that the user left open can improve it."""
        options, movable, nlp, x = self.options, self.movable, attempt.nlp, attempt.run.iterate.x
        share = setup.step_share
        target = self._target(setup, objective)
        gap = sum(inspection.optimality[phase.name].gains.sum() for phase in movable)
        # The gap is an estimate from above; an objective that has stopped changing overrules it.
        # With throttles ajar it says little, so that round is followed by one that only shuts them.
        optimal = setup.ajar or gap <= target or (change <= target / 2 and gap <= 100 * target)
        paths = [check for phase in movable for check, _ in inspection.solved_paths[phase.name].values()]
        wanting = [str(check) for check in paths if not check.passed]
        wanting += [] if optimal else [f"the objective may be {gap:.3g} from the optimum"]
        wanting += ["a throttle is held a little open"] * setup.ajar
        if not wanting:
            checks = inspection.flight_checks + [c for p in movable for c, _ in inspection.flown_paths[p.name].values()]
            failed = sorted((check for check in checks if not check.passed), key=lambda check: -check.ratio)
            if not failed:
                return None
            wanting = [str(check) for check in failed]
            # The flight shows how much the present step errors grow; allow a tenth of what would just pass.
            worst = max(own.max() for own in refine.step_errors(nlp, x, inspection.tolerances, share).values())
            # Fixed steps are chosen from the measured errors; adaptive ones heed only the share.
            worst = min(worst, 1) if any(is_adaptive(m.options.integrator) for m in setup.meshes.values()) else worst
            share *= np.clip(worst / (10 * failed[0].ratio), 1e-4, 1) if np.isfinite(failed[0].ratio) else 0.1
        ratios = refine.step_errors(nlp, x, inspection.tolerances, share)

        limit = np.inf if optimal else target / sum(setup.meshes[phase.name].segments for phase in movable)
        meshes = {
            phase.name: refine.refined(setup.meshes[phase.name], phase, inspection, ratios[phase.name], limit)
            for phase in self.model.phases
        }
        too_fine = any(meshes[phase.name].segments > options.max_segments for phase in movable)
        if self._round < options.max_refinements and not too_fine:
            return dataclasses.replace(setup, meshes=meshes, step_share=share)
        if not movable:
            return None
        budget = f"max_segments={options.max_segments}" if too_fine else f"max_refinements={options.max_refinements}"
        raise self._failure("\n  ".join([f"Refinement stopped at its budget, {budget}. Still wanting:", *wanting[:3]]))

    def _outcome(self, attempt: Attempt, converged: bool, message: str) -> Outcome:
        objective = float(self.model.sign * attempt.nlp.all_rows(attempt.run.iterate.x)[0]) + 0.0
        timings = {
            "compile": statistics.seconds - self._compile_seconds,
            "derivatives": self.attempts.derivative_seconds,
            "solver": self.attempts.solver_seconds,
            "total": time.perf_counter() - self._began,
        }
        accuracy, iterations = float(self.options.accuracy), self.attempts.iterations
        return Outcome(objective, converged, message, accuracy, iterations, timings, settings={"method": "shooting"})

    def _finished(self, attempt: Attempt, trajectory: Trajectory | None, minimum: bool | None) -> Solution:
        slopes = sensitivities(attempt.nlp, attempt.run.iterate)
        outcome = dataclasses.replace(
            self._outcome(attempt, True, "solved"), sensitivities=slopes, second_order=minimum
        )
        solution = Solution(trajectory or self._trajectory(attempt), outcome)
        if minimum is False and self.movable:
            outcome.converged, outcome.message = False, "The solver stopped at a saddle point. Try another guess."
            raise ConvergenceError(outcome.message, solution)
        return solution

    def _unfinished(self, message: str) -> Solution | None:
        attempt = self.attempts.latest
        if attempt is None:
            return None
        with np.errstate(all="ignore"):
            return Solution(trajectory_of(attempt.nlp, attempt.run.iterate), self._outcome(attempt, False, message))

    def _failure(self, message: str) -> ConvergenceError:
        return ConvergenceError(message, self._unfinished(message))
