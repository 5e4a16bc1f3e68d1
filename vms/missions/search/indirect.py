"""A mission by the indirect method, with no guess from the user.

A coast solves the energy problem to wherever it ends. From there the end moves to the target with unbounded
thrust, the thrust falls to the rated one, and the smoothing narrows. Free ends are then moved downhill.
"""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Iterator

import numpy as np
from scipy.optimize import differential_evolution

import vms
from vms import astro
from vms._deadline import check_deadline
from vms.astro.charts import chart_of
from vms.indirect.low_thrust import costates
from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.extremal import FINE, Extremal
from vms.indirect.low_thrust.free_ends import FreeEnds
from vms.indirect.low_thrust.homotopy import UNBOUNDED, Homotopy, HomotopyFailure, required, with_values
from vms.indirect.low_thrust.smoothing import BANG_BANG, FULL
from vms.indirect.options import QUADRATIC
from vms.indirect.shooting import residuals
from vms.indirect.shooting.two_point import TwoPointShot
from vms.kernels.machine import statistics
from vms.missions.formulation.canonical import CanonicalUnits
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import is_near_a_body, likeliest_count
from vms.missions.guesses.revolutions import best_counts, with_count
from vms.missions.physics.estimates import TURN
from vms.missions.search.direct import DirectSearch
from vms.missions.search.log import SearchLog
from vms.solution.outcome import Outcome

# The Jacobian is singular at zero costates.
_TINY_COSTATE = 1e-9
# Evolution tries costates of this size times sinh(gene).
_SMALL_COSTATE, _EVOLUTIONS = 0.01, 3
_DRAWS = 20
_COAST_MISS = 1e-8
# Counts of revolutions and free ends are compared at this width of smoothing.
_SEARCH_WIDTH = 0.1
# A second count this near to the best, as a part of the cost, may yet overtake it.
_CLOSE = 3e-3
_RESTART_WIDTHS = (1e-3, 1e-2, 0.1, 1.0)


class IndirectSearch:
    """The search runs in equinoctial elements. The chosen set then solves the problem again from its result."""

    def __init__(
        self, scenario: Scenario, elements: astro.ElementSet | None, log: SearchLog, options: vms.Indirect
    ) -> None:
        self._began, self._compile_seconds = time.perf_counter(), statistics.seconds
        self._propagation_seconds = residuals.statistics.seconds
        self.scenario, self.log, self.options, self.objective = scenario, log, options, scenario.mission.objective
        self.near = is_near_a_body(scenario)
        elements = astro.element_set(elements or ("cartesian" if self.near else "equinoctial"))
        self.elements = scenario.equinoctial if elements is astro.element_set("equinoctial") else elements
        if options.independent == "longitude" and self.elements.longitude is None:
            raise vms.ModelError(
                f"The {elements.name} elements have no longitude to integrate in. Use time, or equinoctial elements."
            )
        self.by_longitude = self.elements.longitude is not None and options.independent != "time" and not self.near
        self.by_longitude |= options.independent == "longitude"
        self.units = CanonicalUnits(scenario)
        for state in scenario.ends:
            chart_of(self.elements, 1.0).along(state[None] / self.units.state_units)
        self.homotopy = Homotopy(options, self._watch)
        orbits = scenario.mission.departure.is_orbit, scenario.mission.arrival.is_orbit
        durations = scenario.shortest_s / self.units.time_s, scenario.longest_s / self.units.time_s
        self.free_ends = FreeEnds(self.homotopy, self.objective, orbits, durations, scenario.fixed_revolutions)
        self._label = ""
        self._random = np.random.default_rng(options.seed)
        self._failures: list[HomotopyFailure] = []

    def _watch(self, stage: str, shot: TwoPointShot) -> None:
        self.log.iterations += 1
        mass_kg = shot.final[lt.MASS] * self.scenario.mission.spacecraft.mass_kg
        value = shot.final[lt.TIME] * self.units.time_s if self.objective == "time" else mass_kg
        self.log.report(self._label + stage, float(value), float(abs(shot.residuals).max()))

    def _drawn(self, kind: str, parameters: np.ndarray) -> np.ndarray:
        """Costates drawn in the chosen set, as equinoctial ones."""
        x, equinoctial = parameters[None, lt.DEPARTURE], chart_of(self.scenario.equinoctial, 1.0)
        chart, raises = chart_of(self.elements, 1.0), parameters[lt.ARRIVAL][0] >= x[0, 0]
        start = chart.along(equinoctial.cartesian(x)[0])
        drawn = costates.drawn(kind, self._random, self.units.physics, chart, start[0], raises)
        return np.append(
            equinoctial.costates_from_cartesian(x, chart.costates_to_cartesian(start, drawn[None, :6])), drawn[6]
        )

    def _evolved(self, form: lt.ProblemForm, parameters: np.ndarray, angle: float) -> np.ndarray:
        """The costates that come nearest to the target in one run of differential evolution."""

        def miss(genes: np.ndarray) -> float:
            check_deadline()
            z = np.concatenate([parameters[lt.DEPARTURE], [1, 0], _SMALL_COSTATE * np.sinh(genes), [angle]])
            propagated = self.units.propagated(form, z, parameters, angle / TURN)
            return float(np.linalg.norm(propagated.shot.residuals)) if propagated else 1e6

        with np.errstate(all="ignore"):
            best = differential_evolution(miss, [(-6, 6)] * 7, maxiter=40, popsize=6, seed=self._random, polish=False)
        return _SMALL_COSTATE * np.sinh(best.x)

    def _starts(
        self, form: lt.ProblemForm, parameters: np.ndarray, angle: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Costates, and the parameters to propagate them with."""
        if self.options.start == "homotopy":
            tiny = -_TINY_COSTATE * np.eye(7)[0]
            yield tiny, parameters
            on_target, unperturbed = parameters.copy(), parameters.copy()
            on_target[lt.DEPARTURE][:5], unperturbed[lt.PERTURBATION] = parameters[lt.ARRIVAL][:5], 0
            yield tiny, on_target
            if self.scenario.motion.forces:
                yield tiny, unperturbed
        elif self.options.start == "evolution":
            yield from ((self._evolved(form, parameters, angle), parameters) for _ in range(_EVOLUTIONS))
        else:
            yield from ((self._drawn(self.options.start, parameters), parameters) for _ in range(_DRAWS))

    def _unbounded(self, count: int) -> Extremal:
        """The energy problem between fixed ends, with any thrust that it takes."""
        scenario, angle = with_count(self.scenario, count)
        form, parameters = self.units.energy_problem(scenario, angle)
        parameters[lt.MAX_THROTTLE] = UNBOUNDED
        failure = HomotopyFailure("No start could be integrated.")
        for guess, first in self._starts(form, parameters, angle) if angle > 1e-6 else ():
            z = np.concatenate([first[lt.DEPARTURE], [1, 0], guess, [angle]])
            last = parameters.copy()
            last[lt.PERTURBATION] = first[lt.PERTURBATION]
            try:
                found = self.homotopy.to(
                    "the boundary conditions", required(self.units.propagated(form, z, first, angle / TURN)), last
                )
                return self.homotopy.to("the perturbations", found, parameters) if last[lt.PERTURBATION] < 1 else found
            except HomotopyFailure as error:
                failure = error if error.extremal else failure
        raise HomotopyFailure(
            f"{failure} The flight time may be far below the minimum, or not suit {count} revolutions.",
            failure.extremal,
        )

    def _with_count(self, count: int) -> Extremal | None:
        homotopy = self.homotopy
        self._label = f"{count} revolution{'s' * (count != 1)}, "
        try:
            extremal = self._unbounded(count)
            if self.units.moving_target:
                extremal = required(extremal.repropagated(self.units.aimed_at_target(extremal), moving_target=True))
            if self.objective == "time":
                return homotopy.at_least_time(extremal)
            extremal = homotopy.at_rated_thrust(extremal)
            if self.objective == "energy":
                return extremal
            return homotopy.smoothed(extremal, max(self.options.width, _SEARCH_WIDTH))
        except HomotopyFailure as failure:
            self._failures.append(failure)
            return None

    def _finished(self, extremal: Extremal) -> Extremal:
        extremal = self.free_ends.best_nearby(extremal)
        if self.objective == "fuel":
            width = self.options.width
            extremal = (
                self.homotopy.smoothed(extremal, width) if width else self.homotopy.with_switches_located(extremal)
            )
        return self.free_ends.transversal(extremal)

    def _coast(self) -> Extremal | None:
        """The answer if no thrust is needed. Its costates are zero, where Newton's method cannot work."""
        if self.objective == "time":
            return None
        scenario, angle = with_count(self.scenario, likeliest_count(self.scenario))
        form, parameters = self.units.energy_problem(scenario, angle)
        free = scenario.mission.arrival.is_orbit
        form = dataclasses.replace(form, law=BANG_BANG, by_longitude=False, free_arrival=free)
        z = np.concatenate([parameters[lt.DEPARTURE], [1, 0], np.zeros(7), parameters[[lt.DURATION]]])
        coast = self.units.propagated(form, z, parameters, angle / TURN, tolerance=FINE)
        return coast if coast and abs(coast.shot.residuals).max() < _COAST_MISS else None

    def _searched(self) -> Extremal:
        cost = self.free_ends.cost
        finished: list[Extremal] = []
        found = best_counts(self.scenario, self._with_count, cost)
        self._label = ""
        for extremal in found:
            close = cost(extremal) <= (1 + _CLOSE) * cost(found[0])
            if not close or len(finished) > (0 if self.free_ends.angles else 1):
                break
            try:
                finished.append(self._finished(extremal))
            except HomotopyFailure as failure:
                self._failures.insert(0, HomotopyFailure(str(failure), failure.extremal, 0.0))
        if not finished:
            raise min(self._failures, key=lambda failure: failure.needed)
        return min(finished, key=cost)

    def _from_solution(self, solution: vms.Solution) -> Extremal:
        """From the states and costates of a solution, by multiple shooting unless one segment is asked for."""
        homotopy, width = self.homotopy, self.options.width
        law = {"time": FULL, "energy": QUADRATIC}.get(self.objective, self.options.smoothing if width else BANG_BANG)
        seed = required(
            self.units.from_solution(solution, self.elements, law, self.by_longitude, self.options.segments)
        )
        if law == FULL:
            seed = required(seed.repropagated(with_values(seed, {lt.TIME_WEIGHT: 1}), free_time=True))
        elif self.objective == "fuel" and width:
            seed = required(seed.repropagated(with_values(seed, {lt.LOG_WIDTH: np.log(width)})))
        if self.units.moving_target:
            seed = required(seed.repropagated(self.units.aimed_at_target(seed), moving_target=True))
        if law != BANG_BANG:
            return self.free_ends.transversal(homotopy.converged("from the guess", seed))
        found = homotopy.solved_from("from the guess", seed)
        failure = HomotopyFailure("The guess leads to no extremal.")
        for width in () if found else _RESTART_WIDTHS:
            smooth = seed.repropagated(with_values(seed, {lt.LOG_WIDTH: np.log(width)}), law=self.options.smoothing)
            try:
                found = homotopy.with_switches_located(homotopy.converged("from the guess", required(smooth)))
                break
            except HomotopyFailure as error:
                failure = error
        if found is None:
            raise failure
        return self.free_ends.transversal(found)

    def _outcome(self, converged: bool, message: str) -> Outcome:
        total, compiling = time.perf_counter() - self._began, statistics.seconds - self._compile_seconds
        propagating = residuals.statistics.seconds - self._propagation_seconds
        timings = {
            "compile": compiling,
            "derivatives": propagating,
            "solver": total - compiling - propagating,
            "total": total,
        }
        settings: dict[str, object] = {"method": "indirect"}
        # A smoothing that the user keeps is like a mesh that they fix: how far it is from the optimum is not examined.
        if not (self.options.width and self.objective == "fuel"):
            settings["accurate"] = message == "solved"
        return Outcome(np.nan, converged, message, 1e-6, self.log.iterations, timings, settings=settings)

    def _unfinished(self, extremal: Extremal | None, message: str) -> vms.Solution | None:
        """The last point solved belongs to another problem, so it may miss the target or exceed the thrust."""
        with contextlib.suppress(vms.ModelError, ValueError), np.errstate(all="ignore"):
            return self.units.answer(extremal, self._outcome(False, message))[1] if extremal else None
        return None

    def _extremal(self, guess: vms.Solution | None) -> Extremal:
        if guess is None and self.near:
            guess = DirectSearch(self.scenario, None, self.log).best(None)[1]
        elif guess is not None and not (guess.converged and guess._model.phases[0].states[0].name == "position_km"):
            guess = DirectSearch(self.scenario, None, self.log).best(guess)[1]
        self.log.latest = lambda: self._unfinished(self.homotopy.solved, "interrupted") or guess
        if guess is None:
            extremal = self._searched()
            if self.elements is self.scenario.equinoctial and self.by_longitude and self.options.segments in (None, 1):
                return extremal
            guess = self.units.answer(extremal, self._outcome(True, "solved"))[1]
        return self._from_solution(guess)

    def best(self, guess: vms.Solution | None) -> Answer:
        start, end = (
            self.scenario.elements_of(state)[:5] / self.units.element_units[:5] for state in self.scenario.ends
        )
        if abs(end - start).max() < _COAST_MISS and (coast := self._coast()):
            return self._within_limits(*self.units.answer(coast, self._outcome(True, "solved")))
        try:
            extremal = self._extremal(guess)
            fine = self.homotopy.solved_from("polishing", extremal.repropagated(tolerance=FINE), tolerance=FINE)
            if fine is None:
                raise HomotopyFailure("The extremal is lost when it is integrated more finely.", extremal)
        except HomotopyFailure as failure:
            message = str(failure)
            if 1 < failure.needed < np.inf:
                message = (
                    f"arrival.flight_days is below the minimum for this engine: the transfer needs about "
                    f"{failure.needed * self.scenario.thrust_n:.3g} N. {failure} Raise it or "
                    'spacecraft.thrust_n, change arrival.revolutions, or find the minimum with objective = "time".'
                )
            raise vms.ConvergenceError(message, self._unfinished(failure.extremal, message)) from None
        message = "solved"
        if self.objective == "fuel" and fine.form.law != BANG_BANG and not self.options.width:
            width = np.exp(fine.shot.parameters[lt.LOG_WIDTH])
            message = (
                f"The switches do not settle, as on a singular arc, so the throttle stays smoothed by {width:.0e}."
            )
        return self._within_limits(*self.units.answer(fine, self._outcome(True, message)))

    def _within_limits(self, scenario: Scenario, solution: vms.Solution) -> Answer:
        """The maximum principle was applied without the mission's inequalities."""
        days, message = scenario.duration_s / astro.DAY_S, None
        if scenario.duration_s > scenario.longest_s * (1 + 1e-9):
            message = f"arrival.flight_days is below the minimum, which is {days:.6g} days. Raise it."
        elif scenario.duration_s < scenario.shortest_s * (1 - 1e-9):
            message = (
                f'The least time, {days:.6g} days, is below arrival.flight_days. Lower that, or use objective = "fuel".'
            )
        limits = scenario.mission.limits.min_altitude_km
        for name, path in zip(limits, solution._model.phases[0].paths[1:], strict=True):
            for check in (
                check for check in solution.verify().failures if check.name == f"path constraint {path.text}"
            ):
                message = (
                    f"The extremal breaks limits.min_altitude_km.{name} by {check.error:,.1f} km, on day "
                    f"{(check.time or 0) / astro.DAY_S:.4g}. The indirect method cannot keep such a limit: "
                    "use --method direct."
                )
        if message:
            solution._outcome = dataclasses.replace(solution._outcome, converged=False, message=message)
            raise vms.ConvergenceError(message, solution)
        return scenario, solution
