"""A mission by the direct method: several first guesses on a coarse mesh, then the best refined and verified."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import vms
from vms import astro
from vms._deadline import OutOfTime, seconds_left, share_of_time_left, time_limit
from vms.missions.formulation.cartesian import CartesianFormulation
from vms.missions.formulation.equinoctial import EquinoctialFormulation
from vms.missions.formulation.events import Itinerary
from vms.missions.formulation.path import SampledPath, ends_and_path_of
from vms.missions.formulation.problem import MISS, Answer, Formulation
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import cruise, guesses, is_near_a_body, likeliest_count, shaped
from vms.missions.guesses.revolutions import best_counts, with_count
from vms.missions.physics.estimates import TURN
from vms.missions.search.accuracy import cut_short, is_too_sensitive
from vms.missions.search.log import IterationLimit, SearchLog

MOST_DIRECT_REVOLUTIONS = 200
_MOST_SHAPED_REVOLUTIONS = 6

COARSE: dict[str, Any] = {
    "control_degree": 1,
    "path_nodes": 0,
    "tolerance": 1e-5,
    "accuracy": 1e-4,
    "max_refinements": 0,
}
# For one guess, over all the starts that the solver makes from it.
SEARCH_ITERATIONS = 400
# With the engine quite off, nothing steers its direction, and the solver cannot see where a burn would pay.
_THROTTLE_FLOOR = 0.002
# Of the objective. The states have their own tolerances.
ACCURACY = 5e-5
# A barrier that is small enough for the objective would leave directions short, and the table's thrust with them.
FULL_DIRECTIONS = {"compl_inf_tol": 1e-8, "mu_min": 1e-9}
# A refinement near a body that takes longer is sliding towards a close flyby, which a mesh follows badly.
_DRIFT_ITERATIONS, REFINE_ITERATIONS = 400, 3000
_UNREFINED = "Refinement did not settle, so this is the optimum on a coarse mesh. A better one lies nearby."
_NO_TIME_TO_REFINE = "The time limit stopped the refinement, so this is the optimum on a coarse mesh. Raise the limit."
_NO_TIME_TO_GUESS = "The time limit left first guesses untried, which may lead to a better transfer. Raise the limit."
# Of the time left under a limit: what the guesses may take once one has led somewhere, and then what refinement may.
# The rest is kept for a verified transfer on the coarse mesh.
_GUESSING_SHARE, _REFINING_SHARE = 0.5, 0.75
# Coarse objectives that differ by this part belong to different local optima.
_OTHER_OPTIMUM = 1e-3
# The part of the objective that is given up to avoid a flyby which magnifies errors.
_PRICE_OF_ROBUSTNESS = 0.01
# An arrival this near, relative to the size of the orbit, is within reach.
_REACHED = 1e-4


@dataclass(frozen=True, eq=False)
class _Candidate:
    formulation: Formulation
    solution: vms.Solution


def _verifies_unbroken(solution: vms.Solution) -> bool:
    report = solution.verify()
    return report.passed and not report.restarts


class DirectSearch:
    """In equinoctial elements by default, and in Cartesian coordinates where a third body rules at either end."""

    def __init__(
        self, scenario: Scenario, elements: astro.ElementSet | None, log: SearchLog, warm: bool = False
    ) -> None:
        """If `warm`, a guess comes from `coarse` with the same elements, and its multipliers are kept."""
        self._warm = warm
        self.scenario, self.log, self.objective = scenario, log, scenario.mission.objective
        name = elements.name if elements else "cartesian" if is_near_a_body(scenario) else "equinoctial"
        if name not in ("cartesian", "equinoctial"):
            raise vms.ModelError(
                f"The direct method takes cartesian or equinoctial elements, not {name}. Use --method indirect."
            )
        if (count := likeliest_count(scenario)) > MOST_DIRECT_REVOLUTIONS:
            raise vms.ModelError(
                f"About {count} revolutions are more than the direct method's {MOST_DIRECT_REVOLUTIONS}."
            )
        self._is_cartesian = name == "cartesian"
        # Near a body the steps must adapt, or the solver learns to step over a close pass and gain from the error.
        self._integrator = "dop853" if name == "cartesian" or scenario.mission.forces.third_bodies else "rk8"
        self._tried: list[Formulation] = []
        self._found: list[_Candidate] = []
        self._reserve_s: float | None = None
        self._skipped_guesses = False

    def _formulated(self, scenario: Scenario, path: SampledPath) -> Formulation:
        return (CartesianFormulation if self._is_cartesian else EquinoctialFormulation)(Itinerary(scenario), path)

    def _coarse(
        self, stage: str, formulation: Formulation, objective: str, guess: vms.Solution | None = None
    ) -> _Candidate | None:
        problem = formulation.problem(objective, _THROTTLE_FLOOR * (objective == "fuel"))
        method = vms.Shooting(segments=formulation.knots, integrator=self._integrator, **COARSE)
        # A ModelError here is a guess that cannot be integrated; the next one may be.
        with contextlib.suppress(vms.ConvergenceError, vms.ModelError, IterationLimit):
            return _Candidate(formulation, self.log.solve(stage, problem, method, guess, SEARCH_ITERATIONS))
        return None

    def _from_guess(self, formulation: Formulation, warm: vms.Solution | None = None) -> _Candidate | None:
        self._tried.append(formulation)
        spare_s = (seconds_left() or 0) - self._reserve_s if self._found and self._reserve_s else None
        try:
            with time_limit(spare_s):
                found = self._coarse(f"guess {len(self._tried)}", formulation, self.objective, warm)
        except OutOfTime:
            if spare_s is None:
                raise
            self._skipped_guesses = True
            return None
        self._found += filter(None, [found])
        return found

    def _with_count(self, count: int) -> _Candidate | None:
        scenario, angle = with_count(self.scenario, count)
        if angle <= 1e-6 * TURN:
            return None
        # Between two given states, a shape halves the iterations that a blend needs.
        given = not (scenario.free_time or scenario.mission.departure.is_orbit or scenario.mission.arrival.is_orbit)
        shape = shaped(scenario, count) if given and count <= _MOST_SHAPED_REVOLUTIONS else None
        found = self._from_guess(self._formulated(scenario, shape)) if shape else None
        return found or self._from_guess(self._formulated(scenario, cruise(scenario, count)))

    @staticmethod
    def _cost(candidate: _Candidate) -> float:
        return candidate.solution.cost

    def _candidates(self, guess: vms.Solution | None) -> list[_Candidate]:
        """Coarse solutions, best first. If no guess leads to one, first try only to get near the target."""
        if guess is not None:
            formulation = self._formulated(*ends_and_path_of(self.scenario, guess))
            found = [self._from_guess(formulation, guess if self._warm else None)]
        elif not self._is_cartesian:
            found = [*best_counts(self.scenario, self._with_count, self._cost)]
        else:
            found = [self._from_guess(self._formulated(self.scenario, path)) for path in guesses(self.scenario)]
        if not any(found):
            near = [
                nearest for formulation in self._tried[:3] if (nearest := self._coarse("approach", formulation, MISS))
            ]
            reached = [nearest for nearest in near if nearest.solution.objective < _REACHED**2]
            found = [
                self._coarse("rendezvous", nearest.formulation, self.objective, nearest.solution) for nearest in reached
            ]
            if not any(found):
                raise self._out_of_reach(min(near, key=lambda nearest: nearest.solution.objective, default=None))
        return sorted(filter(None, found), key=self._cost)

    def _out_of_reach(self, nearest: _Candidate | None) -> vms.ConvergenceError:
        if nearest is None:
            latest = self.log.latest()
            return vms.ConvergenceError(
                latest.message if latest and not latest.converged else "No first guess led anywhere.", latest
            )
        scenario, reached = nearest.formulation.arrival(nearest.solution)
        position_km, velocity_km_s = (np.linalg.norm(part) for part in np.split(reached - scenario.final, 2))
        return vms.ConvergenceError(
            f"The arrival constraint is violated: the nearest trajectory found misses the target's position by "
            f"{position_km:,.0f} km and its velocity by {velocity_km_s:.4g} km/s, ending with "
            f"{nearest.solution.value('mass_kg.final'):.6g} kg. Raise spacecraft.thrust_n, or change "
            "arrival.flight_days or the date.",
            nearest.solution,
        )

    def coarse(self, guess: vms.Solution | None) -> Answer:
        """The best solution on a coarse mesh, in the coordinates of the search."""
        best = self._candidates(guess)[0]
        return best.formulation.arrival(best.solution)[0], best.solution

    def _solved(self, candidate: _Candidate, **mesh: Any) -> vms.Solution:
        problem = candidate.formulation.problem(self.objective)
        method = vms.Shooting(accuracy=ACCURACY, integrator=self._integrator, ipopt=FULL_DIRECTIONS, **mesh)
        budget = _DRIFT_ITERATIONS if is_near_a_body(self.scenario) else REFINE_ITERATIONS
        try:
            return self.log.solve("refining", problem, method, candidate.solution, budget)
        except IterationLimit:
            raise vms.ConvergenceError("Refinement used up its iterations.", candidate.solution) from None

    def _finished(self, candidate: _Candidate) -> vms.Solution:
        """Refined, or else solved to the full tolerance on its coarse mesh and marked as not accurate."""
        knots = candidate.formulation.knots
        try:
            with time_limit(share_of_time_left(_REFINING_SHARE)):
                return self._solved(candidate, max_segments=max(20 * len(knots), 2000))
        except (vms.ConvergenceError, OutOfTime) as failure:
            late = isinstance(failure, OutOfTime)
            with contextlib.suppress(vms.ConvergenceError):
                solution = self._solved(candidate, segments=knots, control_degree=1)
                if solution.verify().passed:
                    return cut_short(solution, _NO_TIME_TO_REFINE) if late else solution.flagged(_UNREFINED)
            raise

    def _answers(self, candidates: list[_Candidate]) -> Iterator[Answer]:
        """Those that can be refined and verified. If none can, the first one's failure is raised."""
        failures = []
        for candidate in candidates:
            try:
                solution = self._finished(candidate)
            except vms.ConvergenceError as error:
                failures.append(error)
                continue
            if self._skipped_guesses:
                solution = cut_short(solution, _NO_TIME_TO_GUESS)
            yield candidate.formulation.answer(solution)
        if len(failures) == len(candidates):
            raise failures[0]

    def _best(self, guess: vms.Solution | None) -> Answer:
        candidates = self._candidates(guess)[:2]
        has_rival = np.ptp([*map(self._cost, candidates)]) > _OTHER_OPTIMUM * abs(self._cost(candidates[0]))
        answers = self._answers(candidates)
        best = next(answers)
        if not (has_rival and is_near_a_body(self.scenario)):
            return best
        is_verified = _verifies_unbroken(best[1])
        if is_verified and not is_too_sensitive(best[1]):
            return best
        rival = next(answers, None)
        if rival is None or not _verifies_unbroken(rival[1]):
            return best
        is_close = abs(rival[1].objective / best[1].objective - 1) < _PRICE_OF_ROBUSTNESS
        return rival if is_close or not is_verified else best

    def best(self, guess: vms.Solution | None) -> Answer:
        """The first candidate that can be refined and verified."""
        self._reserve_s = share_of_time_left(1 - _GUESSING_SHARE)
        try:
            answer = self._best(guess)
        except OutOfTime as stop:
            stop.solution = min(self._found, key=self._cost).solution if self._found else stop.solution
            raise
        self.log.answers.append(answer)
        return answer
