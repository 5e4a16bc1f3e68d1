"""A tour as one problem of several legs: solved coarsely from each sketch, and the best then by either method."""

from __future__ import annotations

import contextlib
import functools
import itertools
from typing import Any

import numpy as np

import vms
from vms import astro
from vms._deadline import OutOfTime
from vms.missions.formulation.answers import DATE_KEY, Answer, cost_of
from vms.missions.formulation.events import SHORTEST_LEG, Route
from vms.missions.formulation.legs import Leg
from vms.missions.formulation.phases import limit_altitudes
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import Path, knots
from vms.missions.guesses.tours import Sketch, sketches
from vms.missions.search.direct import ACCURACY, COARSE, FULL_DIRECTIONS, REFINE_ITERATIONS, SEARCH_ITERATIONS
from vms.missions.search.log import Abandoned, Effort
from vms.missions.spec.schema import changed

_NAMES = "position_km", "velocity_km_s", "mass_kg", "throttle", "direction"
_FINALISTS = 2


def tour_problem(route: Route, sketch: Sketch) -> vms.Problem:
    """In seconds since departure."""
    scenario, mission = route.scenario, route.scenario.mission
    problem, gap_s = vms.Problem(mission.name), SHORTEST_LEG * scenario.longest_s
    engine = {name: problem.parameter(name, getattr(mission.spacecraft, name)) for name in ("thrust_n", "isp_s")}
    delay_s = (
        problem.variable("delay_s", sketch.delay_s, scenario.delays_s, scale=scenario.turn_s / (2 * np.pi))
        if scenario.free_date
        else 0.0
    )
    limits: list[Any] = [0.0]
    for (low, high), path in zip(route.windows_s, sketch.paths, strict=False):
        window = max(low - scenario.delays_s[1], gap_s), high - scenario.delays_s[0]
        limits.append(vms.free(np.clip(path.times_s[-1], *window), window) if window[0] < window[1] else window[1])
    flight = max(scenario.shortest_s, gap_s), scenario.longest_s
    limits.append(vms.free(np.clip(sketch.paths[-1].times_s[-1], *flight), flight) if scenario.free_time else flight[1])

    def perturbation(leg: Leg) -> Any:
        return scenario.perturbation(leg.phase.time + delay_s, leg.position)

    def stop(k: int) -> Any:
        return lambda time_s: route.stops[k](time_s + delay_s)

    legs = [
        Leg(problem, name, *span, scenario.mu, path.function(slice(None)), acceleration=perturbation, **engine)
        for name, span, path in zip(route.names, itertools.pairwise(limits), sketch.paths, strict=True)
    ]
    legs[0].depart(stop(0), mission.spacecraft.mass_kg, excess_km_s=route.excess_km_s)
    for k, (earlier, later) in enumerate(itertools.pairwise(legs)):
        (mu, _, nearest_km), (low, high) = route.planet(k), route.windows_s[k]
        earlier.flyby(later, stop(k + 1), mu, nearest_km)
        if scenario.free_date:
            date_s = earlier.phase.end + delay_s
            problem.constrain(date_s == low if low == high else [date_s >= low, date_s <= high], scale=scenario.turn_s)
    delivered = legs[-1].arrive(stop(-1))
    for leg in legs:
        limit_altitudes(leg.phase, scenario, leg.phase.time + delay_s, leg.position)
    if mission.objective == "fuel":
        problem.maximize(delivered)
    else:
        energy = mission.objective == "energy"
        problem.minimize(sum(leg.phase.integral(leg.throttle**2) for leg in legs) if energy else legs[-1].phase.end)
    return problem


def _sketch_of(route: Route, solution: vms.Solution) -> Sketch:
    paths = []
    try:
        for name in route.names:
            mesh = solution.mesh(name)
            times = np.interp(np.arange(4 * len(mesh) - 3) / 4, np.arange(len(mesh)), mesh)
            paths.append(Path(times, np.column_stack([solution.sample(f"{name}.{own}", times) for own in _NAMES])))
    except vms.ModelError as error:
        raise vms.ModelError(f"The guess is not the solution of a mission with these flybys. {error}") from None
    date = solution._outcome.settings.get(DATE_KEY, route.scenario.start_mjd)
    delay_s = np.clip((date - route.scenario.start_mjd) * astro.DAY_S, *route.scenario.delays_s)
    return Sketch(float(delay_s) if route.scenario.free_date else 0.0, paths)


class TourSearch:
    """`options` is None for the direct method."""

    def __init__(self, scenario: Scenario, effort: Effort, options: vms.Indirect | None) -> None:
        self.route, self.effort, self.options = Route(scenario), effort, options
        self._found: list[vms.Solution] = []
        if options:
            options.check_for_problems()

    def _coarse(self, number: int, sketch: Sketch, guess: vms.Solution | None) -> vms.Solution | None:
        route, scenario = self.route, self.route.scenario
        meshes = [knots(scenario, path) for path in sketch.paths]
        methods = {
            name: vms.Shooting(segments=own, integrator="dop853", **COARSE)
            for name, own in zip(route.names, meshes, strict=True)
        }
        with contextlib.suppress(vms.ConvergenceError, vms.ModelError, Abandoned):
            found = self.effort.solve(f"guess {number}", tour_problem(route, sketch), methods, guess, SEARCH_ITERATIONS)
            if scenario.free_date:
                found._outcome.settings[DATE_KEY] = scenario.start_mjd + found.value("delay_s") / astro.DAY_S
            return found
        return None

    def _finished(self, coarse: vms.Solution) -> Answer:
        route, date = self.route, coarse._outcome.settings.get(DATE_KEY)
        if window := route.scenario.mission.departure.window:
            date = float(np.clip(date or window[0], window[0], window[1]))
            route = Route(Scenario(changed(route.scenario.mission, departure={"date": date, "window": None})))
        solve = functools.partial(
            self.effort.solve, problem=tour_problem(route, _sketch_of(route, coarse)), budget=REFINE_ITERATIONS
        )
        stages = {
            "refining": vms.Shooting(accuracy=ACCURACY, integrator="dop853", ipopt=FULL_DIRECTIONS),
            "indirect": self.options,
        }
        found = coarse
        for stage, method in stages.items():
            if method:
                found = solve(stage, method=method, guess=found)
                if window:
                    found._outcome.settings[DATE_KEY] = date
                self.effort.answers.append((route.scenario.settled(found.value("transfer.end")), found))
        return self.effort.answers[-1]

    def best(self, guess: vms.Solution | None) -> Answer:
        try:
            return self._best(guess)
        except OutOfTime as stop:
            stop.solution = min(self._found, key=cost_of, default=stop.solution)
            raise

    def _best(self, guess: vms.Solution | None) -> Answer:
        self.effort.report("sketching the legs", np.nan, np.nan)
        starts = sketches(self.route) if guess is None else [_sketch_of(self.route, guess)]
        for k, sketch in enumerate(starts, start=1):
            self._found += filter(None, [self._coarse(k, sketch, guess)])
        latest = self.effort.latest()
        cause = latest.message if latest and not latest.converged else "No first guess led anywhere."
        failure = vms.ConvergenceError(f"{cause} Raise spacecraft.thrust_n, or change the dates or the flybys.", latest)
        for coarse in sorted(self._found, key=cost_of)[:_FINALISTS]:
            try:
                return self._finished(coarse)
            except vms.ConvergenceError as error:
                failure = error
            except Abandoned:
                failure = vms.ConvergenceError("Refinement used up its iterations.", coarse)
        raise failure


def flybys_of(scenario: Scenario, solution: vms.Solution) -> list[dict[str, Any]]:
    """The date, excess speed and altitude of each flyby."""
    route, found = Route(scenario), []
    for k, (earlier, later) in enumerate(itertools.pairwise(route.names)):
        time_s, (mu, radius_km, _) = solution.value(f"{earlier}.end"), route.planet(k)
        before, after = (
            solution.value(own) - route.stops[k + 1](time_s)[3:]
            for own in (f"{earlier}.velocity_km_s.final", f"{later}.velocity_km_s.initial")
        )
        speed = float(np.linalg.norm(before))
        nearest_km = mu / speed**2 * (2 * speed / max(float(np.linalg.norm(after - before)), 1e-12) - 1)
        date = astro.iso_date(scenario.start_mjd + time_s / astro.DAY_S)
        found.append(
            {"body": route.flybys[k].body, "date": date, "excess_km_s": speed, "altitude_km": nearest_km - radius_km}
        )
    return found
