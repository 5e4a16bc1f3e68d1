"""The direct method's outer loop: solve, inspect, refine."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from vms._errors import ConvergenceError, Interrupted, model_error
from vms.direct import diagnose, kkt, refine
from vms.direct.attempts import COLD_PUSH, WARM_PUSH, Attempts, inside
from vms.direct.extract import sensitivities, trajectory_of
from vms.direct.ipopt import Iterate, Run
from vms.direct.mesh import Mesh
from vms.direct.nlp import Nlp
from vms.direct.options import derivative_sources, knots_of, options_by_phase, refines
from vms.direct.transcription import Transcription
from vms.kernels.machine import statistics
from vms.model.guess import Guess
from vms.model.records import Model, PhaseModel
from vms.model.scales import Scales
from vms.solution.progress import Progress, Watcher
from vms.solution.solution import Outcome, Solution
from vms.solution.trajectory import Trajectory, TrajectoryGuess
from vms.solution.verify import Inspection, tolerances_of

DEFAULT_SEGMENTS = 20
# The part of the tolerance first given to integration errors; the rest is for their growth along the way.
_FIRST_STEP_SHARE = 1e-2
# A guess may pass close to a singularity that the answer avoids, so it earns only so many steps.
_MOST_STEPS_AT_A_GUESS = 256


class _OutOfTime(Exception):
    pass


class DirectSolve:
    """One call of the direct method."""

    def __init__(
        self, model: Model, method: Any, earlier: Solution | None, parameters: Mapping[str, Any] | None,
        progress: Watcher | None,
    ) -> None:  # fmt: skip
        self._began, self._compile_seconds = time.perf_counter(), statistics.seconds
        self.model, self.parameters, self.progress = model, parameters, progress
        self.by_phase, self.options = options_by_phase(model, method)
        self.attempts = Attempts(self.options, self._watch)
        self._derivative_seconds = 0.0
        self._step_share = _FIRST_STEP_SHARE
        self._round = 0
        self._latest: tuple[Nlp, Iterate] | None = None
        self.warm = earlier is not None
        self.guess: Guess
        if earlier is None:
            self.guess = Guess(model, parameters)
            self.scales = Scales(model, self.guess)
        else:
            self._start_from(earlier._trajectory)
        self.meshes = {phase.name: self._first_mesh(phase, earlier) for phase in model.phases}

    def _start_from(self, trajectory: Trajectory) -> None:
        guess = self.guess = TrajectoryGuess(self.model, self.parameters, trajectory)
        self.scales = Scales(self.model, guess, guess.scales())

    def _first_mesh(self, phase: PhaseModel, earlier: Solution | None) -> Mesh:
        options = self.by_phase[phase.name]
        knots = knots_of(options)
        if knots is not None:
            return Mesh.plain(options, knots, len(phase.u))
        count = min(DEFAULT_SEGMENTS, self.options.max_segments)
        source = self.guess.sources.get(phase.name) if isinstance(self.guess, TrajectoryGuess) else None
        if earlier and source and earlier._outcome.settings.get("method") == "shooting":
            knots = earlier._trajectory.arcs[source.name].controls.breaks
            mesh = Mesh.plain(options, knots[np.append(np.diff(knots) > 1e-9, True)], len(phase.u))
            mesh.knots[0] = 0
            return mesh.split(np.ceil(np.diff(mesh.knots) * count / 2).astype(int))
        return Mesh.plain(options, np.linspace(0, 1, count + 1), len(phase.u))

    def _watch(self, nlp: Nlp, iteration: int, objective: float, violation: float) -> None:
        if self.progress:
            segments = sum(mesh.segments for mesh in self.meshes.values())
            value = self.model.sign * objective / nlp.row_factors[0]
            self.progress(Progress(f"mesh {self._round + 1}, {segments} segments", iteration, float(value), violation))
        limit = self.options.time_limit_s
        if limit is not None and time.perf_counter() - self._began > limit:
            raise _OutOfTime

    def nlp(self) -> Nlp:
        """The NLP on the present meshes."""
        segments = sum(mesh.segments for mesh in self.meshes.values())
        step_tolerance = max(1e-3 * self._step_share * self.options.accuracy, 1e-15)
        transcription = Transcription(self.model, self.meshes, self.guess, self.scales, step_tolerance)
        # The barrier has a term for each bound, so the objective must grow with the mesh to hold its own.
        return Nlp(transcription, derivative_sources(self.options), float(os.environ.get("OW", 1))*segments**float(os.environ.get("OP", 1)))

    def first_nlp(self) -> Nlp:
        """The NLP with enough steps and segments to integrate the guess, which is checked."""
        tolerances = tolerances_of(self.model, self.scales, self.options.accuracy)
        push = WARM_PUSH if self.warm else COLD_PUSH
        for _ in range(6):
            nlp = self.nlp()
            ratios = refine.step_errors(nlp, inside(nlp, nlp.start, push), tolerances, self._step_share)
            meshes = {
                name: refine.with_steps(mesh, np.maximum(ratios[name], 0.01), _MOST_STEPS_AT_A_GUESS)
                for name, mesh in self.meshes.items()
            }
            if all(np.array_equal(meshes[name].steps, mesh.steps) for name, mesh in self.meshes.items()):
                break
            self.meshes = meshes
        parts = {name: refine.parts_for_steps(mesh) for name, mesh in self.meshes.items() if refines(mesh.options)}
        parts = {name: own for name, own in parts.items() if own.max() > 1 and own.sum() <= self.options.max_segments}
        if parts or nlp.transcription.meshes is not self.meshes:
            self.meshes = {name: mesh.split(parts[name]) if name in parts else mesh for name, mesh in self.meshes.items()}
            nlp = self.nlp()
        x = inside(nlp, nlp.start, push)
        if fault := diagnose.find_fault(nlp, x):
            raise model_error(f"The guess cannot be evaluated. {fault.message} Mend the guess or the model.", fault.line)
        if fault := diagnose.fixed_violation(nlp, x, 0.1 * self.options.accuracy):
            raise model_error(fault.message, fault.line)
        return nlp

    def solve(self) -> Solution:
        try:
            return self._refine_until_accurate()
        except KeyboardInterrupt:
            raise Interrupted(self._unfinished("interrupted")) from None

    def _converged_run(self, nlp: Nlp, run: Run) -> Run:
        self._latest = nlp, run.iterate
        if isinstance(run.error, _OutOfTime):
            raise self._failure(f"The time limit of {self.options.time_limit_s:g} s was reached.")
        if run.error is not None:
            raise run.error
        if not run.converged:
            lines = [f"No solution was found: {run.reason}."]
            fault = None if run.bad_point is None else diagnose.find_fault(nlp, run.bad_point)
            lines += [f"At a trial point: {fault.message}"] if fault else []
            lines += diagnose.worst_violations(nlp, run.iterate.x, self.options.accuracy)
            raise self._failure("\n  ".join(lines))
        return run

    def _refine_until_accurate(self) -> Solution:
        nlp = self.first_nlp()
        self._latest = nlp, Iterate(nlp.start, np.zeros(len(nlp.lower)), *np.zeros((2, nlp.size)))
        previous = np.nan
        run = self.attempts.solve(nlp, self.warm)
        while True:
            run = self._converged_run(nlp, run)
            trajectory = trajectory_of(nlp, run.iterate)
            self._start_from(trajectory)
            inspection = Inspection(dataclasses.replace(trajectory, scales=self.scales), self.options.accuracy)
            objective = float(nlp.all_rows(run.iterate.x)[0])
            meshes = self._next_meshes(nlp, run.iterate.x, inspection, objective, abs(objective - previous))
            if meshes is None:
                minimum = kkt.is_minimum(nlp, run.iterate)
                better = self.attempts.off_saddle(nlp, run) if minimum is False else None
                if better is None:
                    return self._finished(nlp, run.iterate, inspection, minimum)
                run = better
                continue
            self._round += 1
            self.meshes, previous = meshes, objective
            self._derivative_seconds += nlp.seconds
            nlp.seconds = 0.0
            nlp = self.nlp()
            run = self.attempts.solve(nlp, warm=True)

    def _next_meshes(
        self, nlp: Nlp, x: np.ndarray, inspection: Inspection, objective: float, change: float
    ) -> dict[str, Mesh] | None:
        """None when the answer is accurate, or nothing that the user left open can improve it."""
        options, phases = self.options, self.model.phases
        movable = [phase for phase in phases if refines(self.by_phase[phase.name])]
        if not movable and all(own.steps for own in self.by_phase.values()):
            return None
        ratios = refine.step_errors(nlp, x, inspection.tolerances, self._step_share)
        target = options.accuracy * max(abs(objective), 1e-3 * self.scales["objective"])
        gap = sum(inspection.optimality[phase.name].gains.sum() for phase in movable)
        # The gap is an estimate from above; an objective that has stopped changing overrules it.
        optimal = gap <= target or (change <= target / 2 and gap <= 100 * target)
        paths = [c for p in movable for c, _ in inspection.path_checks(p, inspection.trajectory.arcs[p.name].states).values()]
        wanting = [str(check) for check in paths if not check.passed]
        wanting += [] if optimal else [f"the objective may be {gap:.3g} from the optimum"]
        if not wanting:
            checks = inspection.flight_checks + [c for p in movable for c, _ in inspection.flown_paths[p.name].values()]
            failed = sorted((check for check in checks if not check.passed), key=lambda check: -check.ratio)
            if not failed:
                return None
            wanting = [str(check) for check in failed]
            worst_step = max(own.max() for own in ratios.values())
            tightening = max(min(1.0, min(worst_step, 1) / (10 * failed[0].ratio)), 1e-4)
            self._step_share *= tightening if worst_step < 10 else 1
            ratios = refine.step_errors(nlp, x, inspection.tolerances, self._step_share)

        if os.environ.get("DBG"): print("  round", self._round, [(m.segments, int(m.steps.sum()), int(m.free.sum())) for m in self.meshes.values()], f"J={objective:.10g} gap={gap:.2g}", wanting[:1], f"t={time.perf_counter()-self._began:.2f}")
        limit = np.inf if optimal else target / sum(self.meshes[phase.name].segments for phase in movable)
        meshes = {p.name: refine.refined(self.meshes[p.name], p, inspection, ratios[p.name], limit) for p in phases}
        too_fine = any(meshes[phase.name].segments > options.max_segments for phase in movable)
        if self._round < options.max_refinements and not too_fine:
            return meshes
        if not movable:
            return None
        budget = f"max_segments={options.max_segments}" if too_fine else f"max_refinements={options.max_refinements}"
        raise self._failure("\n  ".join([f"Refinement stopped at its budget, {budget}. Still wanting:", *wanting[:3]]))

    def _outcome(self, nlp: Nlp, iterate: Iterate, converged: bool, message: str) -> Outcome:
        objective = float(self.model.sign * nlp.all_rows(iterate.x)[0])
        timings = {
            "compile": statistics.seconds - self._compile_seconds,
            "derivatives": self._derivative_seconds + nlp.seconds,
            "solver": self.attempts.seconds,
            "total": time.perf_counter() - self._began,
        }
        accuracy, iterations = float(self.options.accuracy), self.attempts.iterations
        return Outcome(objective + 0.0, converged, message, accuracy, iterations, timings, settings={"method": "shooting"})

    def _finished(self, nlp: Nlp, iterate: Iterate, inspection: Inspection, minimum: bool | None) -> Solution:
        slopes = sensitivities(nlp, iterate)
        outcome = dataclasses.replace(self._outcome(nlp, iterate, True, "solved"), sensitivities=slopes, second_order=minimum)
        if minimum is False and any(map(refines, self.by_phase.values())):
            outcome.converged, outcome.message = False, "The solver stopped at a saddle point. Try another guess."
            raise ConvergenceError(outcome.message, Solution(inspection.trajectory, outcome, inspection))
        return Solution(inspection.trajectory, outcome, inspection)

    def _unfinished(self, message: str) -> Solution | None:
        if self._latest is None:
            return None
        nlp, iterate = self._latest
        with np.errstate(all="ignore"):
            return Solution(trajectory_of(nlp, iterate), self._outcome(nlp, iterate, False, message))

    def _failure(self, message: str) -> ConvergenceError:
        return ConvergenceError(message, self._unfinished(message))
