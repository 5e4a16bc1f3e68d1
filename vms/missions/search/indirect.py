"""A mission of one leg by the indirect method."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

import vms
from vms import astro
from vms._deadline import OutOfTime
from vms.missions.formulation.low_thrust import answer_of, low_thrust_of
from vms.missions.formulation.path import ends_and_path_of, is_equinoctial
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import is_near_a_body, likeliest_count
from vms.missions.guesses.revolutions import best_counts, with_count
from vms.missions.results.sampling import costates_at
from vms.missions.search.direct import DirectSearch
from vms.missions.search.log import SearchLog


class Impossible(vms.ConvergenceError):
    """The mission cannot be flown as it stands, so no other solver need try."""


@contextlib.contextmanager
def iterates_as_solutions(scenario: Scenario) -> Iterator[None]:
    """An error of a `vms.LowThrust` holds samples, where that of a mission holds a solution."""
    try:
        yield
    except (vms.ConvergenceError, vms.Interrupted, OutOfTime) as stop:
        samples, stop.solution = stop.solution, None
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            stop.solution = samples and answer_of(scenario, samples)[1]
        if needed_n := getattr(stop, "thrust_needed_n", None):
            message = (
                f"arrival.flight_days is below the minimum for this engine: the transfer needs about "
                f"{needed_n / scenario.mission.spacecraft.duty_cycle:.3g} N. {stop} Raise it or spacecraft.thrust_n, "
                'change arrival.revolutions, or find the minimum with objective = "time".'
            )
            iterate = stop.solution and stop.solution.flagged(message, converged=False)
            raise Impossible(message, iterate) from None
        raise


def solve_indirect(
    scenario: Scenario, elements: astro.ElementSet | None, log: SearchLog, options: vms.Indirect,
    guess: vms.Solution | None,
) -> Answer:  # fmt: skip
    """The direct method finishes a guess that is only an iterate, and supplies one where the homotopies cannot."""
    near, start, mission = is_near_a_body(scenario), None, scenario.mission
    if guess is None:
        has_floor = mission.objective == "time" and mission.spacecraft.dry_mass_kg
        needs_direct = bool(near or has_floor or any(scenario.conditions))
    else:
        needs_direct = not guess.converged or is_equinoctial(guess)
    if needs_direct:
        guess = DirectSearch(scenario, None, log).best(guess)[1]
    if guess is not None:
        path = ends_and_path_of(scenario, guess)[1]
        start = path.times_s, path.rows[:, :7], costates_at(guess, path.times_s * (guess.mesh()[-1] / path.times_s[-1]))
    log.latest = lambda: guess

    def search(attempt: Callable[[float, float], float]) -> None:
        def cost_with(count: int) -> float | None:
            timed, angle = with_count(scenario, count)
            return cost if (cost := attempt(angle, timed.duration_s)) < np.inf else None

        best_counts(scenario, cost_with, float)

    transfer = low_thrust_of(*with_count(scenario, likeliest_count(scenario)))
    # The mission's time limit is in force already.
    options = dataclasses.replace(
        options, time_limit_s=None, independent=options.independent or (near and "time") or None
    )
    chosen = elements or ("cartesian" if near else "equinoctial")
    with iterates_as_solutions(scenario):
        samples = transfer.solve(options, start, elements=chosen, search=search, progress=log.watcher())
    return within_limits(*answer_of(scenario, samples))


def within_limits(scenario: Scenario, solution: vms.Solution) -> Answer:
    """The maximum principle was applied without the mission's inequalities."""

    def failure(kind: type[vms.ConvergenceError], message: str) -> vms.ConvergenceError:
        return kind(message, solution.flagged(message, converged=False))

    days = f"{scenario.duration_s / astro.DAY_S:.6g} days"
    if scenario.duration_s > scenario.longest_s * (1 + 1e-9):
        raise failure(Impossible, f"arrival.flight_days is below the minimum, which is {days}. Raise it.")
    if scenario.duration_s < scenario.shortest_s * (1 - 1e-9):
        advice = 'Lower that, or use objective = "fuel".'
        raise failure(Impossible, f"The least time, {days}, is below arrival.flight_days. {advice}")
    limits = scenario.mission.limits.min_altitude_km
    # `Formulation.problem` declares the limits in their order, after the constraint on the thrust's direction.
    checks = [check for check in solution.verify().checks if check.name.startswith("path")][1:] if limits else []
    for name, check in zip(limits, checks, strict=False):
        if check in solution.verify().failures:
            raise failure(
                vms.ConvergenceError,
                f"The extremal breaks limits.min_altitude_km.{name} by {check.error:,.1f} km, on day "
                f"{(check.time or 0) / astro.DAY_S:.4g}. The indirect method cannot keep such a limit: "
                "leave --method out.",
            )
    return scenario, solution
