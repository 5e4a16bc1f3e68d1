"""Solves a mission by either method."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from typing import Any

import vms
from vms import astro
from vms._deadline import OutOfTime, check_time_limit, limit_reached, time_limit
from vms._errors import choices
from vms._workers import Where, check_where
from vms.missions.formulation.events import is_a_tour
from vms.missions.formulation.feasibility import check_feasible, check_propellant
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.results.transfer import Transfer
from vms.missions.search.accuracy import cut_short, thrusts_in_shadow
from vms.missions.search.dates import DateSearch, has_dates_to_choose
from vms.missions.search.log import SearchLog, Watcher
from vms.missions.search.routes import Route
from vms.missions.search.tours import TourSearch
from vms.missions.spec.reading import read_mission
from vms.missions.spec.schema import Mission
from vms.missions.spec.target_files import with_bodies_stated

METHODS = ("auto", "direct", "indirect")


def check_method(method: str | vms.Indirect) -> None:
    if not isinstance(method, vms.Indirect) and method not in METHODS:
        raise vms.ModelError(f"Unknown method {method!r}. {choices(method, METHODS)}")


def _best(scenario: Scenario, route: Route, log: SearchLog, guess: vms.Solution | None, executor: Where) -> Answer:
    if is_a_tour(scenario.mission):
        if route.elements and route.elements.name != "cartesian":
            raise vms.ModelError(
                f"With waypoints or an excess speed the states are Cartesian, not {route.elements.name}."
            )
        return TourSearch(scenario, log, route.indirect).best(guess)
    if has_dates_to_choose(scenario) and (guess is None or scenario.mission.departure.window):
        return DateSearch(scenario, route, log, executor).best(guess)
    return route.solve(scenario, log, guess)


def _best_so_far(log: SearchLog, iterate: vms.Solution | None, cause: str) -> Answer:
    """For a search that ran out of time. Raises ConvergenceError with the best iterate if nothing is verified."""
    for scenario, solution in sorted(log.answers, key=lambda answer: answer[1].cost):
        if solution.verify().passed and not thrusts_in_shadow(scenario, solution):
            message = f"{cause} This is the best verified transfer so far. Raise the limit to finish the search."
            return scenario, cut_short(solution, message)
    message = f"{cause} No transfer had been verified by then. Raise the limit."
    iterate = iterate or log.latest()
    raise vms.ConvergenceError(message, iterate and iterate.flagged(message, converged=False)) from None


def solve(
    mission: Mission | str | os.PathLike[str] | Mapping[str, Any],
    method: str | vms.Indirect = "auto",
    guess: vms.Solution | None = None,
    *,
    elements: str | astro.ElementSet | None = None,
    progress: Watcher | None = None,
    executor: Where = None,
    time_limit_s: float | None = None,
) -> Transfer:
    """Find and verify a mission's best transfer, with no guess needed.

    Args:
        mission: A `Mission`, or whatever `read_mission` takes.
        method: "auto", which picks the route; "direct"; "indirect"; or a `vms.Indirect`.
        guess: A solution or iterate from either method. It takes the place of the search, unless the mission is
            orbit-averaged.
        elements: The coordinates to solve in, by name or as an `astro.ElementSet`. The direct method takes
            "cartesian" or "equinoctial". The answer is always Cartesian.
        progress: A function, such as `print`, that is called at each iteration.
        executor: Where the dates of a window are tried: a number of local processes, the address of a Dask
            scheduler, or a `concurrent.futures` executor. See `vms.sweep`.
        time_limit_s: After so long the search ends with its best verified transfer, marked as not accurate.

    Returns:
        The transfer. Its `summary()["verified"]` says whether the independent propagation agrees.

    Raises:
        ModelError: For bad input.
        ConvergenceError: If no answer is found. Its `solution` is the best iterate, if there is one.
        Interrupted: After Ctrl-C, with the last iterate.

    Example:
        >>> import tomllib
        >>> from vms import missions
        >>> mars = tomllib.loads(missions.template("earth-mars"))
        >>> print(f"{missions.solve(mars).summary()['final_mass_kg']:.2f} kg")
        603.94 kg
    """
    began = time.perf_counter()
    if not isinstance(guess, vms.Solution | None):
        raise vms.ModelError(f"guess must be an earlier Solution, such as a transfer's `solution`; got {guess!r}.")
    if progress is not None and not callable(progress):
        raise vms.ModelError(f"progress must be a function, such as print; got {progress!r}.")
    check_where(executor)
    check_method(method)
    check_time_limit(time_limit_s)
    chosen = None if elements is None else astro.element_set(elements)
    given = with_bodies_stated(mission if isinstance(mission, Mission) else read_mission(mission))
    scenario, log = Scenario(given, checked=given.departure.window is None), SearchLog(progress)
    check_feasible(scenario)
    route = Route(vms.Indirect() if method == "indirect" else method, chosen)
    limit_s = min(filter(None, [time_limit_s, route.indirect.time_limit_s if route.indirect else None]), default=None)
    try:
        with time_limit(limit_s and limit_s - (time.perf_counter() - began)):
            answer = _best(scenario, route, log, guess, executor)
    except KeyboardInterrupt as interrupt:
        raise vms.Interrupted(getattr(interrupt, "solution", None) or log.latest()) from None
    except OutOfTime as stop:
        answer = _best_so_far(log, stop.solution, limit_reached(limit_s))
    check_propellant(*answer)
    if thrusts_in_shadow(*answer):
        message = "The transfer that was found thrusts in shadow. Change the date or the flight time a little."
        raise vms.ConvergenceError(message, answer[1].flagged(message, converged=False))
    return Transfer(*answer, log.iterations, time.perf_counter() - began)
