"""The indirect solve of a Problem: a structure of arcs from a guess, Newton's method, and repairs to the structure."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from vms._deadline import OutOfTime, check_deadline, limit_reached, seconds_left, time_limit
from vms._errors import ConvergenceError, Interrupted, choices, model_error
from vms.indirect.conditions import arc_detection, extract
from vms.indirect.conditions.boundary import Conditions
from vms.indirect.conditions.control_laws import Unsolvable
from vms.indirect.conditions.evolution import evolved
from vms.indirect.conditions.first_shot import SEGMENTS, first_shot, smooth_junctions
from vms.indirect.conditions.hamiltonian import check_model, terms_of
from vms.indirect.conditions.multipoint import Boundary, MultipointShot
from vms.indirect.conditions.optimality import OptimalityCheck
from vms.indirect.conditions.structure import ArcSpec, Structure, described, parsed, point_limits
from vms.indirect.options import Indirect
from vms.indirect.shooting import continuation, residuals
from vms.kernels import machine
from vms.model.guess import parameter_values
from vms.model.records import Model
from vms.solution.origins import Origins
from vms.solution.outcome import Outcome
from vms.solution.progress import Progress, Watcher
from vms.solution.solution import Solution
from vms.solution.trajectory import Trajectory, transplanted
from vms.symbolic.evaluate import evaluate

# Solves a model by the direct method, to an accuracy and from a guess.
Direct = Callable[[Model, float, Solution | None], Solution]

_DIRECT_ACCURACIES = (1e-4, 1e-6)
_ACCURACY = 1e-7
_MOST_STRUCTURES = 20
_NEWTON_TOLERANCE = 1e-10
# An extremal that costs this much more than the direct solution, over its scale, is not the one that was sought.
_WORSE = 1e-3


@functools.lru_cache(maxsize=32)
def _boundary(model: Model, structure: Structure, smooth: frozenset[int]) -> Boundary:
    return Boundary(Conditions(model, point_limits(model), structure, smooth))


def boundary_of(model: Model, structure: Structure, smooth: frozenset[int] = frozenset()) -> Boundary:
    timeless = tuple(tuple(dataclasses.replace(arc, start=0.0) for arc in arcs) for arcs in structure.arcs)
    with machine.compiling():
        return _boundary(model, Structure(timeless, structure.active), smooth)


def given_arcs(model: Model, arcs: Any) -> dict[str, list[ArcSpec]]:
    """The user's descriptions, by phase."""
    phases = {phase.name: phase for phase in model.phases}
    if arcs is not None and not isinstance(arcs, Mapping):
        if len(phases) > 1:
            raise model_error("Indirect: with several phases, arcs is a dict from their names to lists.")
        arcs = {model.phases[0].name: arcs}
    named = {getattr(key, "name", key): texts for key, texts in (arcs or {}).items()}
    for name in named.keys() - phases.keys():
        raise model_error(f"Indirect: arcs names the phase '{name}', which does not exist. {choices(name, phases)}")
    return {name: parsed(terms_of(phases[name]), texts) for name, texts in named.items()}


def structure_of(
    trajectory: Trajectory, stored: Mapping[str, Any], given: Mapping[str, list[ArcSpec]], literal: bool = True
) -> Structure:
    """`stored` are the arcs of an earlier indirect solution."""
    found = []
    for phase in trajectory.model.phases:
        terms, arcs = terms_of(phase), None
        if phase.name in given:
            arcs = arc_detection.aligned(trajectory, terms, given[phase.name])
        elif rows := stored.get(phase.name):
            with contextlib.suppress(ValueError):  # they are another problem's
                starts = [
                    (start - rows[0][0]) / (rows[-1][1] - rows[0][0])
                    for start, _, text in rows
                    if not text.startswith("touch ")
                ]
                listed = parsed(terms, [text for *_, text in rows])
                arcs = tuple(dataclasses.replace(arc, start=start) for arc, start in zip(listed, starts, strict=True))
        found.append(arcs or arc_detection.read_arcs(trajectory, terms, literal))
    return Structure(tuple(found), arc_detection.read_points(trajectory, point_limits(trajectory.model)))


class IndirectSolve:
    """`first_iterations` counts those of the first structure, by which a continuation sizes its steps."""

    def __init__(
        self, model: Model, options: Indirect, guess: Solution | None, parameters: Mapping[str, Any] | None,
        progress: Watcher | None, direct: Direct,
    ) -> None:  # fmt: skip
        self._began = time.perf_counter(), machine.statistics.seconds, residuals.statistics.seconds
        options.check_for_problems()
        with machine.compiling():
            check_model(model)
        self._origins = Origins(model, guess, parameters)
        model, guess = self._origins.model, self._origins.shifted(guess)
        self.model, self.options, self.guess, self.progress, self.direct = model, options, guess, progress, direct
        self.given, self._overrides = given_arcs(model, options.arcs), parameters
        self.parameters = np.array([*parameter_values(model, parameters).values()], dtype=float)
        self.iterations = self.first_iterations = 0
        self._reason, self._latest = "no structure of arcs could be propagated", guess

    def _newton(self, shot: MultipointShot, stage: str) -> MultipointShot | None:
        def watch(shot: MultipointShot) -> None:
            self.iterations += 1
            if self.progress:
                self.progress(Progress(stage, self.iterations, np.nan, float(abs(shot.residuals).max())))

        found = continuation.newton(shot, watch, _NEWTON_TOLERANCE, 40, 1 / 512)
        self.first_iterations = self.first_iterations or self.iterations
        return found

    def _shot(self, structure: Structure, guide: Trajectory, solved: set[object]) -> MultipointShot | None:
        """The conditions of one structure, solved in a way that is not yet among the `solved`."""
        text = " | ".join(
            " > ".join(terms_of(phase).describe(arc.mode) for arc in arcs)
            for phase, arcs in zip(self.model.phases, structure.arcs, strict=True)
        )
        try:
            with np.errstate(all="ignore"):
                for smooth in smooth_junctions(self.model, structure, guide):
                    if (structure.kind, smooth) in solved:
                        continue
                    start = first_shot(
                        boundary_of(self.model, structure, smooth),
                        guide,
                        structure,
                        self.parameters,
                        self.options.segments or SEGMENTS,
                    )
                    if found := start and self._newton(start, f"arcs {text:.120}"):
                        solved.add((structure.kind, smooth))
                        return found
            reason = "Newton's method did not converge"
        except Unsolvable as error:
            reason = str(error)
        if self._latest is None or self._latest._outcome.second_order is not False:
            self._reason = f"for the arcs {text:.300}, {reason}"
        return None

    def _solution(
        self,
        shot: MultipointShot,
        propagated: list[extract.PropagatedArc],
        structure: Structure,
        guide: Trajectory,
        violation: str,
    ) -> Solution:
        trajectory = extract.trajectory_of(shot, propagated, guide.scales)
        arcs = {
            phase.name: described(terms_of(phase), specs, trajectory.span(phase))
            for phase, specs in zip(self.model.phases, structure.arcs, strict=True)
        }
        objective = float(evaluate([self.model.objective], trajectory.point.__getitem__)[0])
        outcome = Outcome(
            objective, not violation, violation or "solved", _ACCURACY,
            sensitivities=extract.sensitivities(shot, propagated), second_order=False if violation else None,
            settings={"method": "indirect", "arcs": arcs, "accurate": not violation},
        )  # fmt: skip
        return Solution(trajectory, outcome)

    def _corrected(self, pending: list[tuple[Structure, Trajectory]]) -> Solution | None:
        """Depth first through the corrections for each violation, until a structure has none."""
        solved: set[object] = set()
        for _ in range(_MOST_STRUCTURES):
            if not pending:
                break
            check_deadline()
            structure, guide = pending.pop(0)
            if (shot := self._shot(structure, guide, solved)) is None:
                pending += [(shorter, guide) for shorter in structure.without_shortest()]
                continue
            propagated = [extract.PropagatedArc(shot, k) for k in range(len(shot.propagations))]
            if any(shot.point[phase.limits[1]] <= shot.point[phase.limits[0]] for phase in self.model.phases):
                self._reason = "a phase would end before it starts"
                continue
            structure = extract.retimed(structure, propagated)
            violation = OptimalityCheck(shot, propagated, structure, guide, self._origins).violation()
            text = f"The stationary point is not optimal: {violation.text}." if violation else ""
            self._latest = solution = self._solution(shot, propagated, structure, guide, text)
            if not violation:
                return solution
            self._reason = f"at the last stationary point found, {violation.text}"
            orderly = all(arc.duration > 0 for arc in propagated)
            pending = [
                (corrected, solution._trajectory if orderly else guide) for corrected in violation.corrections
            ] + pending
        return None

    def _from(self, source: Solution) -> Solution | None:
        guide = transplanted(source._trajectory, self.model, self._overrides)
        stored = source._outcome.settings.get("arcs", {})
        structures = [structure_of(guide, stored, self.given, literal) for literal in (True, False)]
        return self._corrected([(structure, guide) for structure in dict.fromkeys(structures)])

    def _candidates(self) -> Iterator[tuple[Solution | None, Solution | None]]:
        """Extremals, each with the direct solution that led to it."""
        if self.options.start == "evolution":
            for start in evolved(
                self.model, self._overrides, self.given, self.options.seed, boundary_of, self.progress
            ):
                yield self._corrected([start]), None
            return
        source = self.guess
        if source is not None:
            yield self._from(source), None
        for accuracy in _DIRECT_ACCURACIES:
            try:
                source = self.direct(self.model, accuracy, source)
            except ConvergenceError as error:
                self._reason = f"the direct solve that gives it a start failed. {str(error).rstrip('.')}"
                self._latest = source = error.solution
                yield source and self._from(source), None
                return
            self.iterations += source.iterations
            self._latest = self._latest or source
            yield self._from(source), source

    def _timed(self, solution: Solution) -> Solution:
        now = time.perf_counter(), machine.statistics.seconds, residuals.statistics.seconds
        total, compiling, propagating = np.subtract(now, self._began).tolist()
        timings = {
            "compile": compiling,
            "derivatives": propagating,
            "solver": max(total - compiling - propagating, 0.0),
            "total": total,
        }
        outcome = dataclasses.replace(solution._outcome, iterations=self.iterations, timings=timings)
        return Solution(solution._trajectory, outcome, solution._inspection)

    def _optimum(self) -> Solution | None:
        """The first extremal that is verified, and no worse than the direct solution that led to it."""
        for found, source in self._candidates():
            if found is None:
                continue
            loss = self.model.sign * (found.objective - source.objective) if source else 0.0
            if loss > _WORSE * found._trajectory.scales["objective"]:
                self._reason = f"the extremal found, at {found.objective:.9g}, is worse than the direct solution"
            elif (report := found.verify()).passed:
                return found
            else:
                self._reason = f"the extremal found is not verified: {report.failures[0]}"
        return None

    def _iterate(self, solution: Solution | None, message: str) -> Solution | None:
        if solution is None:
            return None
        last = self._origins.restored(self._timed(solution))
        last._outcome.converged, last._outcome.message = False, message
        return last

    def solve(self) -> Solution:
        limit = self.options.time_limit_s
        try:
            with time_limit(limit):
                found = self._optimum()
        except KeyboardInterrupt as interrupt:
            last = getattr(interrupt, "solution", None) or self._latest
            raise Interrupted(last and self._origins.restored(last)) from None
        except OutOfTime as stop:
            last = stop.solution if self._latest is self.guess and stop.solution else self._latest
            if seconds_left() == 0:  # the limit is that of a wider search
                raise OutOfTime(self._iterate(last, str(stop))) from None
            message = f"{limit_reached(limit)} Raise Indirect's time_limit_s, or pass this iterate as the guess."
            raise ConvergenceError(message, self._iterate(last, message)) from None
        if found:
            return self._origins.restored(self._timed(found))
        message = f"The indirect method found no optimum: {self._reason}. "
        message += "Give other arcs or a better guess, or use the direct method."
        raise ConvergenceError(message, self._iterate(self._latest, message))
