"""The search for a tour: each guess is solved on a coarse mesh, and the best then by either method."""

from __future__ import annotations

import contextlib

import numpy as np

import vms
from vms import astro
from vms._deadline import OutOfTime
from vms.missions.formulation.cartesian import CartesianFormulation
from vms.missions.formulation.cartesian_solution import DATE_KEY
from vms.missions.formulation.events import Itinerary
from vms.missions.formulation.path import SampledPath, knots
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.tours import TourGuess, tour_guesses
from vms.missions.search.direct import ACCURACY, COARSE, FULL_DIRECTIONS, REFINE_ITERATIONS, SEARCH_ITERATIONS
from vms.missions.search.log import IterationLimit, SearchLog
from vms.missions.spec.schema import changed

_NAMES = "position_km", "velocity_km_s", "mass_kg", "throttle", "direction"
_FINALISTS = 2


def _problem(itinerary: Itinerary, start: TourGuess) -> vms.Problem:
    formulation = CartesianFormulation(itinerary, *start.paths, delay_s=start.delay_s)
    return formulation.problem(itinerary.scenario.mission.objective)


def _guess_of(itinerary: Itinerary, solution: vms.Solution) -> TourGuess:
    paths = []
    try:
        for name in itinerary.names:
            mesh = solution.mesh(name)
            times = np.interp(np.arange(4 * len(mesh) - 3) / 4, np.arange(len(mesh)), mesh)
            paths.append(
                SampledPath(
                    times, np.column_stack([solution.sample(f"{name}.{quantity}", times) for quantity in _NAMES])
                )
            )
    except vms.ModelError as error:
        raise vms.ModelError(f"The guess is not the solution of a mission with these flybys. {error}") from None
    date = solution.notes.get(DATE_KEY, itinerary.scenario.start_mjd)
    delay_s = np.clip((date - itinerary.scenario.start_mjd) * astro.DAY_S, *itinerary.scenario.delays_s)
    return TourGuess(float(delay_s) if itinerary.scenario.free_date else 0.0, paths)


class TourSearch:
    """`options` is None for the direct method."""

    def __init__(self, scenario: Scenario, log: SearchLog, options: vms.Indirect | None) -> None:
        self.itinerary, self.log, self.options = Itinerary(scenario), log, options
        self._found: list[vms.Solution] = []
        if options:
            options.check_for_problems()

    def _coarse(self, number: int, start: TourGuess, guess: vms.Solution | None) -> vms.Solution | None:
        itinerary, scenario = self.itinerary, self.itinerary.scenario
        meshes = [knots(scenario, path) for path in start.paths]
        methods = {
            name: vms.Shooting(segments=mesh, integrator="dop853", **COARSE)
            for name, mesh in zip(itinerary.names, meshes, strict=True)
        }
        with contextlib.suppress(vms.ConvergenceError, vms.ModelError, IterationLimit):
            found = self.log.solve(f"guess {number}", _problem(itinerary, start), methods, guess, SEARCH_ITERATIONS)
            if scenario.free_date:
                found.notes[DATE_KEY] = scenario.start_mjd + found.value("delay_s") / astro.DAY_S
            return found
        return None

    def _finished(self, coarse: vms.Solution) -> Answer:
        itinerary, date = self.itinerary, coarse.notes.get(DATE_KEY)
        if window := itinerary.scenario.mission.departure.window:
            date = float(np.clip(date or window[0], window[0], window[1]))
            itinerary = Itinerary(
                Scenario(changed(itinerary.scenario.mission, departure={"date": date, "window": None}))
            )
        problem = _problem(itinerary, _guess_of(itinerary, coarse))
        stages = {
            "refining": vms.Shooting(accuracy=ACCURACY, integrator="dop853", ipopt=FULL_DIRECTIONS),
            "indirect": self.options,
        }
        found = coarse
        for stage, method in stages.items():
            if method:
                found = self.log.solve(stage, problem, method, found, REFINE_ITERATIONS)
                if window:
                    found.notes[DATE_KEY] = date
                self.log.answers.append((itinerary.scenario.with_ends(found.value("transfer.end")), found))
        return self.log.answers[-1]

    def best(self, guess: vms.Solution | None) -> Answer:
        try:
            return self._best(guess)
        except OutOfTime as stop:
            stop.solution = min(self._found, key=lambda solution: solution.cost, default=stop.solution)
            raise

    def _best(self, guess: vms.Solution | None) -> Answer:
        self.log.report("guessing the legs", np.nan, np.nan)
        starts = tour_guesses(self.itinerary) if guess is None else [_guess_of(self.itinerary, guess)]
        for k, start in enumerate(starts, start=1):
            self._found += filter(None, [self._coarse(k, start, guess)])
        latest = self.log.latest()
        cause = latest.message if latest and not latest.converged else "No first guess led anywhere."
        failure = vms.ConvergenceError(f"{cause} Raise spacecraft.thrust_n, or change the dates or the flybys.", latest)
        for coarse in sorted(self._found, key=lambda solution: solution.cost)[:_FINALISTS]:
            try:
                return self._finished(coarse)
            except vms.ConvergenceError as error:
                failure = error
            except IterationLimit:
                failure = vms.ConvergenceError("Refinement used up its iterations.", coarse)
        raise failure
