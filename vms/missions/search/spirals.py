"""A mission of many revolutions: the orbit-averaged problem, its osculating trajectory, and then the exact extremal."""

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
# The extremal gains a part of one revolution. Among more than so many, that is worth Newton's method alone; and with
# a shadow not even that, since it would take ten times as long as the rest.
_FEW_REVOLUTIONS, _POLISHING_ITERATIONS = 60, 80


def can_be_averaged(scenario: Scenario) -> bool:
    is_closed = all(np.hypot(*scenario.elements_of(state)[1:3]) < 1 for state in scenario.ends)
    return is_closed and not is_near_a_body(scenario)


def _is_no_worse(transfer: vms.LowThrust, extremal: Any, steered: Any) -> bool:
    """Both are samples. The extremal knows no least radius."""
    if not extremal.accurate or np.linalg.norm(extremal.states[..., :3], axis=2).min() < transfer.min_radius_km:
        return False
    if transfer.objective == "time":
        return extremal.times_s[-1, -1] <= steered.times_s[-1, -1]
    return transfer.objective == "energy" or extremal.states[-1, -1, 6] >= steered.states[-1, -1, 6]


def _answer(scenario: Scenario, samples: Any, route: str) -> Answer:
    settled, solution = answer_of(scenario, samples)
    solution.notes[ROUTE_KEY] = route
    return within_limits(settled, solution)


def solve_spiral(
    scenario: Scenario, elements: astro.ElementSet | None, log: SearchLog, options: vms.Indirect | None
) -> Answer:
    """With `options` the exact extremal is required. Otherwise it is tried briefly, and kept where it is better."""
    count = likeliest_count(scenario)
    transfer = low_thrust_of(*with_count(scenario, count))
    with iterates_as_solutions(scenario):
        steered = transfer.solve_averaged(progress=log.watcher())
        if options:
            chosen, coordinates = dataclasses.replace(options, time_limit_s=None), elements or "equinoctial"
            extremal = transfer.solve(chosen, steered.as_guess(), elements=coordinates, progress=log.watcher())
    if options:
        return _answer(scenario, extremal, _POLISHED)
    if transfer.sunlight and count > _FEW_REVOLUTIONS:
        return _answer(scenario, steered, _AVERAGED)
    watcher, is_long = log.watcher(budget=_POLISHING_ITERATIONS), count > _FEW_REVOLUTIONS
    try:
        with contextlib.suppress(vms.ConvergenceError, IterationLimit):
            extremal = transfer.solve(None, steered.as_guess(), newton_only=is_long, progress=watcher)
            if _is_no_worse(transfer, extremal, steered):
                return _answer(scenario, extremal, _POLISHED)
    except OutOfTime:
        settled, solution = _answer(scenario, steered, _AVERAGED)
        return settled, cut_short(solution, _NO_TIME)
    return _answer(scenario, steered, _AVERAGED)
