"""The search over the number of revolutions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import likeliest_count
from vms.missions.physics import estimates

Found = TypeVar("Found")

# From the likeliest count, in strides, until one can be solved.
_FIRST_TRIES = (0, 1, -1, 2, -2, 4)
_STRIDES_PER_COUNT = 12
# After the likeliest count, another is tried only if its natural flight time is within this factor of the given one.
_PLAUSIBLE = 1.75


def with_count(scenario: Scenario, count: int) -> tuple[Scenario, float]:
    """The scenario with a flight time that suits the count, if that is free; and the longitude that it sweeps."""
    start, end = map(scenario.elements_of, scenario.ends)
    angle = estimates.least_angle(start, end) + estimates.TURN * count
    if scenario.free_time and not scenario.mission.arrival.moves:
        natural_s = estimates.blend(start, end, angle, scenario.mu)[1][-1]
        scenario = scenario.with_ends(np.clip(natural_s, scenario.shortest_s, scenario.longest_s))
    return scenario, angle


def _is_plausible(scenario: Scenario, count: int) -> bool:
    start, end = map(scenario.elements_of, scenario.ends)
    natural_s = estimates.blend(start, end, with_count(scenario, count)[1], scenario.mu)[1][-1]
    return 1 / _PLAUSIBLE < natural_s / scenario.duration_s < _PLAUSIBLE


def best_counts(
    scenario: Scenario, solve: Callable[[int], Found | None], cost: Callable[[Found], float]
) -> list[Found]:
    """Climb to a count that is better than both its neighbours. Returns all that were solved, the best first."""
    found: dict[int, Found | None] = {}

    def score(count: int) -> float:
        if count not in found:
            worthwhile = count >= 0 and (scenario.free_time or not found or _is_plausible(scenario, count))
            found[count] = solve(count) if worthwhile else None
        answer = found[count]
        return np.inf if answer is None else cost(answer)

    best = likeliest_count(scenario)
    if scenario.fixed_revolutions is None:
        stride = max(best // _STRIDES_PER_COUNT, 1)
        best = next((best + stride * k for k in _FIRST_TRIES if score(best + stride * k) < np.inf), best)
        while stride and score(best) < np.inf:
            better = next((count for count in (best + stride, best - stride) if score(count) < score(best)), None)
            best, stride = (best, stride // 2) if better is None else (better, stride)
    score(best)
    return sorted((answer for answer in found.values() if answer is not None), key=cost)
