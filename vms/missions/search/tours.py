"""The search for a tour: each guess is solved on a coarse mesh, and the best then by either method."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

import vms
from vms import astro
from vms._deadline import OutOfTime
from vms.missions.formulation.cartesian import CartesianFormulation
from vms.missions.formulation.cartesian_solution import DATE_KEY
from vms.missions.formulation.element_legs import ElementLegsFormulation, cartesian_rows
from vms.missions.formulation.events import Itinerary
from vms.missions.formulation.path import SampledPath, is_equinoctial, knots
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import is_near_a_body
from vms.missions.guesses.tours import TourGuess, tour_guesses
from vms.missions.physics.rounded_table import rounded
from vms.missions.search.direct import ACCURACY, COARSE, FULL_DIRECTIONS, REFINE_ITERATIONS, SEARCH_ITERATIONS
from vms.missions.search.escapes import with_escapes, without_third_bodies
from vms.missions.search.log import IterationLimit, Method, SearchLog
from vms.missions.spec.schema import MAX_FLIGHT_DAYS, changed

_FINALISTS = 2
# The shares of the power over which the corners of a throttle table are rounded: in the search, and in refinement.
_WIDE, _NARROW = 0.05, 0.01
# With the engine quite off, nothing steers its direction, and the solver cannot see where a burn would pay.
_THROTTLE_FLOOR = 0.002
# If no guess leads anywhere, so many are tried with these multiples of the thrust, in turn.
_BOOSTED_GUESSES, _BOOSTS = 4, (3, 2, 1.5, 1.25, 1.1, 1)
# For a refinement that has another to fall back on.
_TRIAL_ITERATIONS = 500
_REFINED = vms.Shooting(accuracy=ACCURACY, integrator="dop853", ipopt=FULL_DIRECTIONS)


def _guess_of(itinerary: Itinerary, solution: vms.Solution) -> TourGuess:
    scenario, paths, in_elements = itinerary.scenario, [], is_equinoctial(solution)
    names = *(["elements"] if in_elements else ["position_km", "velocity_km_s"]), "mass_kg", "throttle", "direction"
    try:
        for leg in itinerary.names:
            mesh = solution.mesh(leg)
            times = np.interp(np.arange(4 * len(mesh) - 3) / 4, np.arange(len(mesh)), mesh)
            rows = np.column_stack([solution.sample(f"{leg}.{name}", times) for name in names])
            paths.append(SampledPath(times, cartesian_rows(scenario, rows) if in_elements else rows))
    except vms.ModelError as error:
        raise vms.ModelError(f"The guess is not the solution of a mission with these waypoints. {error}") from None
    date = solution.notes.get(DATE_KEY, scenario.start_mjd)
    delay_s = np.clip((date - scenario.start_mjd) * astro.DAY_S, *scenario.delays_s)
    return TourGuess(float(delay_s) if scenario.free_date else 0.0, paths)


def _with_time_to_stay(scenario: Scenario) -> Scenario:
    """An open flight ends when the engine has burnt all the mass. A tour also stays, and waits for its dates."""
    mission = scenario.mission
    if mission.arrival.flight_days is not None or not mission.waypoints:
        return scenario
    days = (scenario.longest_s + (len(mission.waypoints) + 1) * scenario.period_s) / astro.DAY_S
    dates = [(stop.window or [stop.date or scenario.start_mjd])[0] for stop in mission.waypoints]
    days += max(*dates, scenario.start_mjd) - scenario.start_mjd
    days += sum(np.max(stop.stay_days) for stop in mission.waypoints)
    return Scenario(changed(mission, arrival={"flight_days": min(float(days), MAX_FLIGHT_DAYS)}), checked=False)


def _is_sound(solution: vms.Solution) -> bool:
    return solution.accurate is not False and solution.verify().passed


class TourSearch:
    """`options` is None for the direct method."""

    def __init__(self, scenario: Scenario, log: SearchLog, options: vms.Indirect | None) -> None:
        self.itinerary, self.log, self.options = Itinerary(_with_time_to_stay(scenario)), log, options
        self._objective, thruster = scenario.mission.objective, scenario.motion.thruster
        self._has_corners = rounded(thruster, _WIDE) is not thruster
        self._found: list[vms.Solution] = []
        self._least_boost = np.inf
        if options:
            options.check_for_problems()

    def _coarse(
        self, stage: str, itinerary: Itinerary, start: TourGuess, in_elements: bool, warm: vms.Solution | None = None
    ) -> vms.Solution | None:
        scenario, kind = itinerary.scenario, ElementLegsFormulation if in_elements else CartesianFormulation
        floor = _THROTTLE_FLOOR * (self._objective == "fuel" and itinerary.has_soft_dates)
        methods = {
            name: vms.Shooting(segments=knots(scenario, path), integrator="dop853", **COARSE)
            for name, path in zip(itinerary.names, start.paths, strict=True)
        }
        with contextlib.suppress(vms.ConvergenceError, vms.ModelError, IterationLimit):
            problem = kind(itinerary, *start.paths, delay_s=start.delay_s).problem(self._objective, floor)
            found = self.log.solve(stage, problem, methods, warm, SEARCH_ITERATIONS)
            if scenario.free_date:
                found.notes[DATE_KEY] = scenario.start_mjd + found.value("delay_s") / astro.DAY_S
            return found
        return None

    def _first_sound(
        self, stage: str, attempts: Sequence[tuple[Itinerary, Method]], warm: vms.Solution
    ) -> vms.Solution:
        """Of the attempts, in turn. If none is accurate and verified, the best, with verified ones first."""
        found, failure = [], vms.ConvergenceError("Refinement used up its iterations.", warm)
        for k, (itinerary, method) in enumerate(attempts, start=1):
            problem = CartesianFormulation(itinerary, *_guess_of(itinerary, warm).paths).problem(self._objective)
            budget = REFINE_ITERATIONS if len(attempts) == 1 else _TRIAL_ITERATIONS * k
            try:
                found.append(self.log.solve(stage, problem, method, warm, budget))
            except vms.ConvergenceError as error:
                failure = error
            except IterationLimit:
                continue
            else:
                if _is_sound(found[-1]):
                    return found[-1]
        if not found:
            raise failure
        return min(found, key=lambda solution: (not solution.verify().passed, solution.cost))

    def _held(self, itinerary: Itinerary, solution: vms.Solution) -> list[Itinerary]:
        """With the solution's dates fixed, if that may help. The least time has none to spare for it."""
        if self._objective == "time" or not (itinerary.has_soft_dates or self._has_corners):
            return []
        held = itinerary.with_dates(_guess_of(itinerary, solution).paths)
        return [] if held is itinerary else [held]

    def _refined(self, itinerary: Itinerary, coarse: vms.Solution) -> vms.Solution:
        """The optimum of the true problem, on a departure date that is fixed."""
        smooth = itinerary.with_rounded_engine(_NARROW)
        if is_equinoctial(coarse):
            start, held = _guess_of(itinerary, coarse), self._held(smooth, coarse)
            tries = (self._coarse("changing coordinates", plan, start, False) for plan in (*held, smooth))
            if (cartesian := next(filter(None, tries), None)) is None:
                raise vms.ConvergenceError("The coarse solution was lost in Cartesian coordinates.", coarse)
            coarse = cartesian
        found = self._first_sound(
            "refining", [(plan, _REFINED) for plan in (smooth, *self._held(smooth, coarse))], coarse
        )
        if not self._has_corners:
            return found
        # The indirect method ends its steps on the corners, and so succeeds where the direct one circles them.
        plans = [*self._held(itinerary, found), itinerary]
        attempts: list[tuple[Itinerary, Method]] = [(plans[0], _REFINED), (plans[0], vms.Indirect())]
        return self._first_sound("true engine", [*attempts, *((plan, _REFINED) for plan in plans[1:])], found)

    def _on_the_date_of(self, coarse: vms.Solution) -> tuple[Itinerary, dict[str, float]]:
        """The itinerary with the departure that was chosen from a window, and the note that records that."""
        mission = self.itinerary.scenario.mission
        if not (window := mission.departure.window):
            return self.itinerary, {}
        date = float(np.clip(coarse.notes.get(DATE_KEY, window[0]), window[0], window[1]))
        return Itinerary(Scenario(changed(mission, departure={"date": date, "window": None}))), {DATE_KEY: date}

    def _finished(self, coarse: vms.Solution) -> Answer:
        itinerary = self.itinerary
        if self._has_corners:
            smooth, start = itinerary.with_rounded_engine(_NARROW), _guess_of(itinerary, coarse)
            coarse = self._coarse("less smoothing", smooth, start, is_equinoctial(coarse), coarse) or coarse
        itinerary, notes = self._on_the_date_of(coarse)

        def keep(found: vms.Solution) -> vms.Solution:
            found.notes.update(notes)
            self.log.answers.append((itinerary.scenario.with_ends(found.value("transfer.end")), found))
            return found

        found = keep(self._refined(itinerary, coarse))
        if self.options:
            # A date that hardly matters leaves the boundary-value problem almost singular.
            held = self._held(itinerary, found)
            plans = held if held and self._has_corners else [itinerary, *held]
            keep(self._first_sound("indirect", [(plan, self.options) for plan in plans], found))
        return self.log.answers[-1]

    def best(self, guess: vms.Solution | None) -> Answer:
        try:
            return self._best(guess)
        except OutOfTime as stop:
            stop.solution = min(self._found, key=lambda solution: solution.cost, default=stop.solution)
            raise

    def _search(self, guess: vms.Solution | None) -> list[vms.Solution]:
        """Coarse solutions, the best first."""
        smooth = self.itinerary.with_rounded_engine(_WIDE)
        is_near = is_near_a_body(smooth.scenario)
        in_elements = smooth.has_soft_dates and not is_near
        if guess is not None:
            start = _guess_of(smooth, guess)
            found = self._coarse("guess 1", smooth, start, is_equinoctial(guess), guess)
            if found is None and in_elements:
                found = self._coarse("guess 2", smooth, start, True)
            self._found += filter(None, [found])
        elif smooth.has_soft_dates and is_near:
            sketches = TourSearch(without_third_bodies(self.itinerary.scenario), self.log, None)._search(None)
            for sketch in sketches:
                if len(self._found) < _FINALISTS:
                    self._found += filter(None, [self._with_escapes(sketch)])
        else:
            starts = tour_guesses(self.itinerary)
            for k, start in enumerate(starts, start=1):
                self._found += filter(None, [self._coarse(f"guess {k}", smooth, start, in_elements)])
            for start in starts[: _BOOSTED_GUESSES * in_elements]:
                if not self._found:
                    self._found += filter(None, [self._from_a_stronger_engine(start)])
        return sorted(self._found, key=lambda solution: solution.cost)

    def _from_a_stronger_engine(self, start: TourGuess) -> vms.Solution | None:
        """By continuation in the thrust, for a tour that the engine can barely fly."""
        found = None
        for boost in _BOOSTS:
            boosted = self.itinerary.with_rounded_engine(_WIDE, boost)
            if (found := self._coarse(f"{boost:g} times the thrust", boosted, start, True, found)) is None:
                return None
            start, self._least_boost = _guess_of(boosted, found), min(self._least_boost, boost)
        return found

    def _with_escapes(self, sketch: vms.Solution) -> vms.Solution | None:
        itinerary, notes = self._on_the_date_of(sketch)
        smooth = itinerary.with_rounded_engine(_WIDE)
        try:
            paths = with_escapes(smooth, _guess_of(smooth, sketch).paths, self.log)
        except vms.ConvergenceError:
            return None
        if found := self._coarse("joining the legs", smooth.with_dates(paths), TourGuess(0.0, paths), False):
            found.notes.update(notes)
        return found

    def _best(self, guess: vms.Solution | None) -> Answer:
        self.log.report("guessing the legs", np.nan, np.nan)
        ranked = self._search(guess)
        hint = f" One did with {self._least_boost:g} times the thrust." * (self._least_boost < np.inf)
        remedy = "Raise the thrust or the power, lengthen arrival.flight_days, or free the dates."
        message, latest = f"No first guess led to a tour that meets every stop.{hint} {remedy}", self.log.latest()
        # The last solve may have converged, but with another engine.
        failure = vms.ConvergenceError(message, latest and latest.flagged(message, converged=False))
        for coarse in ranked[: _FINALISTS + self.itinerary.has_soft_dates]:
            try:
                return self._finished(coarse)
            except vms.ConvergenceError as error:
                failure = error
        raise failure
