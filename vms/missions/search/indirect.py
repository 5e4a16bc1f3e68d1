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
from vms.astro.element_sets import CARTESIAN, EQUINOCTIAL
from vms.indirect.low_thrust import costates
from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.free_ends import Freedom
from vms.indirect.low_thrust.homotopy import UNBOUNDED, Follower, Stall, flyable, moved
from vms.indirect.low_thrust.smoothing import BANG_BANG, FULL, QUADRATIC
from vms.indirect.shooting import residuals
from vms.kernels.machine import statistics
from vms.missions.formulation.answers import Answer
from vms.missions.formulation.canonical import FINE, Canonical, Extremal
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import is_near_a_body, likeliest_count
from vms.missions.guesses.revolutions import best_counts, with_count
from vms.missions.physics.estimates import TURN
from vms.missions.search.direct import DirectSearch
from vms.missions.search.log import Effort
from vms.solution.outcome import Outcome

# The Jacobian is singular at zero costates.
_FAINT = 1e-9
# Evolution tries costates of this size times sinh(gene).
_SMALL_COSTATE, _EVOLUTIONS = 0.01, 3
_DRAWS = 20
_COAST_MISS = 1e-8
# Counts of revolutions and free ends are compared at this width of smoothing.
_SEARCH_WIDTH = 0.1
# A second count this near to the best, as a part of the cost, may yet overtake it.
_CLOSE = 3e-3
_BRIDGE_WIDTHS = (1e-3, 1e-2, 0.1, 1.0)


class IndirectSearch:
    """The search runs in equinoctial elements. The chosen set then solves the problem again from its result."""

    def __init__(
        self, scenario: Scenario, elements: astro.ElementSet | None, effort: Effort, options: vms.Indirect
    ) -> None:
        self._began, self._compile_seconds = time.perf_counter(), statistics.seconds
        self._flight_seconds = residuals.statistics.seconds
        self.scenario, self.effort, self.options, self.objective = scenario, effort, options, scenario.mission.objective
        self.near = is_near_a_body(scenario)
        elements = elements or (CARTESIAN if self.near else EQUINOCTIAL)
        self.elements = scenario.gauss if elements is EQUINOCTIAL else elements
        if options.independent == "longitude" and self.elements.longitude is None:
            raise vms.ModelError(
                f"The {elements.name} elements have no longitude to integrate in. Use time, or equinoctial elements."
            )
        self.by_longitude = self.elements.longitude is not None and options.independent != "time" and not self.near
        self.by_longitude |= options.independent == "longitude"
        self.units = Canonical(scenario)
        for state in scenario.ends:
            chart_of(self.elements, 1.0).along(state[None] / self.units.state_units)
        self.follower = Follower(self.units, options, effort)
        self.freedom = Freedom(self.follower)
        self._random = np.random.default_rng(options.seed)
        self._stalls: list[Stall] = []

    def _drawn(self, kind: str, parameters: np.ndarray) -> np.ndarray:
        """Costates drawn in the chosen set, as equinoctial ones."""
        x, gauss = parameters[None, lt.DEPARTURE], chart_of(self.scenario.gauss, 1.0)
        chart, raises = chart_of(self.elements, 1.0), parameters[lt.ARRIVAL][0] >= x[0, 0]
        own = chart.along(gauss.cartesian(x)[0])
        drawn = costates.drawn(kind, self._random, self.units.physics, chart, own[0], raises)
        return np.append(gauss.costates_from_cartesian(x, chart.costates_to_cartesian(own, drawn[None, :6])), drawn[6])

    def _evolved(self, form: lt.Form, parameters: np.ndarray, angle: float) -> np.ndarray:
        """The costates that come nearest to the target in one run of differential evolution."""

        def miss(genes: np.ndarray) -> float:
            check_deadline()
            z = np.concatenate([parameters[lt.DEPARTURE], [1, 0], _SMALL_COSTATE * np.sinh(genes), [angle]])
            flown = self.units.flown(form, z, parameters, angle / TURN)
            return float(np.linalg.norm(flown.shot.residuals)) if flown else 1e6

        with np.errstate(all="ignore"):
            best = differential_evolution(miss, [(-6, 6)] * 7, maxiter=40, popsize=6, seed=self._random, polish=False)
        return _SMALL_COSTATE * np.sinh(best.x)

    def _starts(self, form: lt.Form, parameters: np.ndarray, angle: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Costates, and the parameters to fly them with."""
        if self.options.start == "homotopy":
            faint = -_FAINT * np.eye(7)[0]
            yield faint, parameters
            on_target, unperturbed = parameters.copy(), parameters.copy()
            on_target[lt.DEPARTURE][:5], unperturbed[lt.PERTURBATION] = parameters[lt.ARRIVAL][:5], 0
            yield faint, on_target
            if self.scenario.mission.forces.j2 or self.scenario.mission.forces.third_bodies:
                yield faint, unperturbed
        elif self.options.start == "evolution":
            yield from ((self._evolved(form, parameters, angle), parameters) for _ in range(_EVOLUTIONS))
        else:
            yield from ((self._drawn(self.options.start, parameters), parameters) for _ in range(_DRAWS))

    def _unbounded(self, count: int) -> Extremal:
        """The energy problem between fixed ends, with any thrust that it takes."""
        scenario, angle = with_count(self.scenario, count)
        form, parameters = self.units.sweeping(scenario, angle)
        parameters[lt.CAP] = UNBOUNDED
        stall = Stall("No start could be integrated.")
        for guess, first in self._starts(form, parameters, angle) if angle > 1e-6 else ():
            z = np.concatenate([first[lt.DEPARTURE], [1, 0], guess, [angle]])
            last = parameters.copy()
            last[lt.PERTURBATION] = first[lt.PERTURBATION]
            try:
                found = self.follower.to(
                    "the boundary conditions", flyable(self.units.flown(form, z, first, angle / TURN)), last
                )
                return self.follower.to("the perturbations", found, parameters) if last[lt.PERTURBATION] < 1 else found
            except Stall as error:
                stall = error if error.extremal else stall
        raise Stall(
            f"{stall} The flight time may be far below the minimum, or not suit {count} revolutions.", stall.extremal
        )

    def _with_count(self, count: int) -> Extremal | None:
        follower = self.follower
        follower.label = f"{count} revolution{'s' * (count != 1)}, "
        try:
            extremal = self._unbounded(count)
            if self.units.chases:
                extremal = flyable(extremal.reformed(self.units.chasing(extremal), chases=True))
            if self.objective == "time":
                return follower.at_least_time(extremal)
            extremal = follower.at_rated_thrust(extremal)
            if self.objective == "energy":
                return extremal
            return follower.smoothed(extremal, max(self.options.width, _SEARCH_WIDTH))
        except Stall as stall:
            self._stalls.append(stall)
            return None

    def _finished(self, extremal: Extremal) -> Extremal:
        extremal = self.freedom.explored(extremal)
        if self.objective == "fuel":
            width = self.options.width
            extremal = self.follower.smoothed(extremal, width) if width else self.follower.sharpened(extremal)
        return self.freedom.released(extremal)

    def _coast(self) -> Extremal | None:
        """The answer if no thrust is needed. Its costates are zero, where Newton's method cannot work."""
        if self.objective == "time":
            return None
        scenario, angle = with_count(self.scenario, likeliest_count(self.scenario))
        form, parameters = self.units.sweeping(scenario, angle)
        free = scenario.mission.arrival.is_orbit
        form = dataclasses.replace(form, law=BANG_BANG, by_longitude=False, free_arrival=free)
        z = np.concatenate([parameters[lt.DEPARTURE], [1, 0], np.zeros(7), parameters[[lt.DURATION]]])
        coast = self.units.flown(form, z, parameters, angle / TURN, tolerance=FINE)
        return coast if coast and abs(coast.shot.residuals).max() < _COAST_MISS else None

    def _searched(self) -> Extremal:
        cost = self.freedom.cost
        finished: list[Extremal] = []
        found = best_counts(self.scenario, self._with_count, cost)
        self.follower.label = ""
        for extremal in found:
            close = cost(extremal) <= (1 + _CLOSE) * cost(found[0])
            if not close or len(finished) > (0 if self.freedom.angles else 1):
                break
            try:
                finished.append(self._finished(extremal))
            except Stall as stall:
                self._stalls.insert(0, Stall(str(stall), stall.extremal, 0.0))
        if not finished:
            raise min(self._stalls, key=lambda stall: stall.needed)
        return min(finished, key=cost)

    def _bridged(self, solution: vms.Solution) -> Extremal:
        """From the states and costates of a solution, by multiple shooting unless one segment is asked for."""
        follower, width = self.follower, self.options.width
        law = {"time": FULL, "energy": QUADRATIC}.get(self.objective, self.options.smoothing if width else BANG_BANG)
        seed = flyable(self.units.seeded(solution, self.elements, law, self.by_longitude, self.options.segments))
        if law == FULL:
            seed = flyable(seed.reformed(moved(seed, {lt.HASTE: 1}), free_time=True))
        elif self.objective == "fuel" and width:
            seed = flyable(seed.reformed(moved(seed, {lt.LOG_WIDTH: np.log(width)})))
        if self.units.chases:
            seed = flyable(seed.reformed(self.units.chasing(seed), chases=True))
        if law != BANG_BANG:
            return self.freedom.released(follower.settled("the bridge", seed))
        found = follower.solved_from("the bridge", seed)
        stall = Stall("The guess leads to no extremal.")
        for width in () if found else _BRIDGE_WIDTHS:
            smooth = seed.reformed(moved(seed, {lt.LOG_WIDTH: np.log(width)}), law=self.options.smoothing)
            try:
                found = follower.sharpened(follower.settled("the bridge", flyable(smooth)))
                break
            except Stall as error:
                stall = error
        if found is None:
            raise stall
        return self.freedom.released(found)

    def _outcome(self, converged: bool, message: str) -> Outcome:
        total, compiling = time.perf_counter() - self._began, statistics.seconds - self._compile_seconds
        flying = residuals.statistics.seconds - self._flight_seconds
        timings = {"compile": compiling, "derivatives": flying, "solver": total - compiling - flying, "total": total}
        settings: dict[str, object] = {"method": "indirect"}
        # A smoothing that the user keeps is like a mesh that they fix: how far it is from the optimum is not examined.
        if not (self.options.width and self.objective == "fuel"):
            settings["accurate"] = message == "solved"
        return Outcome(np.nan, converged, message, 1e-6, self.effort.iterations, timings, settings=settings)

    def _unfinished(self, extremal: Extremal | None, message: str) -> vms.Solution | None:
        """The last point solved belongs to another problem, so it may miss the target or exceed the thrust."""
        with contextlib.suppress(vms.ModelError, ValueError), np.errstate(all="ignore"):
            return self.units.answer(extremal, self._outcome(False, message))[1] if extremal else None
        return None

    def _extremal(self, guess: vms.Solution | None) -> Extremal:
        if guess is None and self.near:
            guess = DirectSearch(self.scenario, None, self.effort).best(None)[1]
        elif guess is not None and not (guess.converged and guess._model.phases[0].states[0].name == "position_km"):
            guess = DirectSearch(self.scenario, None, self.effort).best(guess)[1]
        self.effort.latest = lambda: self._unfinished(self.follower.solved, "interrupted") or guess
        if guess is None:
            extremal = self._searched()
            if self.elements is self.scenario.gauss and self.by_longitude and self.options.segments in (None, 1):
                return extremal
            guess = self.units.answer(extremal, self._outcome(True, "solved"))[1]
        return self._bridged(guess)

    def best(self, guess: vms.Solution | None) -> Answer:
        start, end = (
            self.scenario.elements_of(state)[:5] / self.units.element_units[:5] for state in self.scenario.ends
        )
        if abs(end - start).max() < _COAST_MISS and (coast := self._coast()):
            return self._within_limits(*self.units.answer(coast, self._outcome(True, "solved")))
        try:
            extremal = self._extremal(guess)
            fine = self.follower.solved_from("polishing", extremal.reformed(tolerance=FINE), tolerance=FINE)
            if fine is None:
                raise Stall("The extremal is lost when it is integrated more finely.", extremal)
        except Stall as stall:
            message = str(stall)
            if 1 < stall.needed < np.inf:
                message = (
                    f"arrival.flight_days is below the minimum for this engine: the transfer needs about "
                    f"{stall.needed * self.scenario.mission.spacecraft.thrust_n:.3g} N. {stall} Raise it or "
                    'spacecraft.thrust_n, change arrival.revolutions, or find the minimum with objective = "time".'
                )
            raise vms.ConvergenceError(message, self._unfinished(stall.extremal, message)) from None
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
