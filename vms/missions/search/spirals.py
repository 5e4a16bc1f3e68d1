"""A mission of many revolutions: the orbit-averaged problem, its whole trajectory, and then the exact extremal."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Any

import numpy as np

import vms
from vms import astro
from vms._deadline import OutOfTime
from vms.missions.formulation.low_thrust import answer_of, low_thrust_of
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import is_near_a_body, likeliest_count
from vms.missions.guesses.revolutions import with_count
from vms.missions.search.accuracy import cut_short
from vms.missions.search.indirect import iterates_as_solutions, within_limits
from vms.missions.search.log import IterationLimit, SearchLog

ROUTE_KEY = "route"
_AVERAGED = "Steered by the optimum of the orbit-averaged problem, which is near the true optimum but is not it."
_POLISHED = "An extremal of the maximum principle, found from the optimum of the orbit-averaged problem."
_NO_TIME = "The time limit stopped the search for the exact extremal. Raise the limit."
# The extremal gains a part of one revolution, which among very many is worth only a few iterations.
_POLISHING_ITERATIONS, _POLISHING_REVOLUTIONS = 80, 25_000
_MOST_POLISHED_IN_SHADOW = 300


def can_be_averaged(scenario: Scenario) -> bool:
    is_closed = all(np.hypot(*scenario.elements_of(state)[1:3]) < 1 for state in scenario.ends)
    return is_closed and not is_near_a_body(scenario)


def _is_no_worse(objective: str, first: Any, second: Any) -> bool:
    if objective == "time":
        return first.times_s[-1, -1] <= second.times_s[-1, -1]
    return objective == "energy" or first.states[-1, -1, 6] >= second.states[-1, -1, 6]


def solve_spiral(
    scenario: Scenario, elements: astro.ElementSet | None, log: SearchLog, options: vms.Indirect | None, polish: bool
) -> Answer:
    """With `options` the extremal is required. Otherwise it is tried if `polish`, and kept where it is better."""
    count = likeliest_count(scenario)
    transfer = low_thrust_of(*with_count(scenario, count))
    with iterates_as_solutions(scenario):
        steered = transfer.solve_averaged(progress=log.watcher())
    guess, is_late = steered.as_guess(), False
    if options:
        with iterates_as_solutions(scenario):
            chosen = dataclasses.replace(options, time_limit_s=None)
            samples = transfer.solve(chosen, guess, elements=elements or "equinoctial", progress=log.watcher())
        return within_limits(*_noted(answer_of(scenario, samples), _POLISHED))
    # Across hundreds of shadows' edges, Newton's method seldom converges.
    if polish and not (transfer.sunlight and count > _MOST_POLISHED_IN_SHADOW):
        budget = min(_POLISHING_ITERATIONS, _POLISHING_REVOLUTIONS // (count + 1))
        try:
            with contextlib.suppress(vms.ConvergenceError, IterationLimit):
                samples = transfer.solve(None, guess, progress=log.watcher(budget=budget))
                if samples.accurate and _is_no_worse(transfer.objective, samples, steered):
                    return within_limits(*_noted(answer_of(scenario, samples), _POLISHED))
        except OutOfTime:
            is_late = True
    settled, solution = within_limits(*_noted(answer_of(scenario, steered), _AVERAGED))
    return settled, cut_short(solution, _NO_TIME) if is_late else solution


def _noted(answer: Answer, route: str) -> Answer:
    answer[1].notes[ROUTE_KEY] = route
    return answer
