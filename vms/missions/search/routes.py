"""Which solvers a mission of one leg goes to, and in what order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import vms
from vms import astro
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import likeliest_count
from vms.missions.search.direct import MOST_DIRECT_REVOLUTIONS, DirectSearch
from vms.missions.search.indirect import Impossible, solve_indirect
from vms.missions.search.log import SearchLog
from vms.missions.search.spirals import can_be_averaged, solve_spiral

DIRECT, INDIRECT, AVERAGED = "direct", "indirect", "averaged"
# From so many revolutions, averaging is the quickest route. A shadow rules out the direct method, so it comes sooner.
_MANY_REVOLUTIONS, _MANY_IN_SHADOW = 40, 15
# Below this, it is not even a last resort.
_FEWEST_AVERAGED = 3


@dataclass(frozen=True)
class Route:
    """What the user has chosen. `method` is "auto", "direct" or the indirect method's settings."""

    method: str | vms.Indirect
    elements: astro.ElementSet | None

    @property
    def indirect(self) -> vms.Indirect | None:
        return None if isinstance(self.method, str) else self.method

    def order(self, scenario: Scenario, guess: vms.Solution | None = None) -> list[str]:
        """The solvers to try. docs/many-revolutions.md#the-choice-of-solver has this as a table."""
        count, has_shadow = likeliest_count(scenario), scenario.mission.forces.eclipses
        averaged = [AVERAGED] if count >= _FEWEST_AVERAGED and can_be_averaged(scenario) else []
        if self.indirect:
            needs_start = count > MOST_DIRECT_REVOLUTIONS or (has_shadow and count >= _MANY_IN_SHADOW)
            needs_start |= any(scenario.conditions) and count >= _MANY_REVOLUTIONS
            is_chosen = guess is not None or self.indirect.start != "homotopy"
            return [*averaged, INDIRECT] if needs_start and not is_chosen else [INDIRECT]
        if has_shadow and count < _MANY_IN_SHADOW:
            return [INDIRECT, *averaged]
        if has_shadow and count < _MANY_REVOLUTIONS:
            return [*averaged, INDIRECT]
        if has_shadow or count > MOST_DIRECT_REVOLUTIONS:
            return averaged or [INDIRECT]
        if count < _MANY_REVOLUTIONS or self.method == "direct" or self.elements or guess:
            return [DIRECT]
        return [*averaged, DIRECT]

    def solve(self, scenario: Scenario, log: SearchLog, guess: vms.Solution | None, warm: bool = False) -> Answer:
        """If `warm`, the guess comes from the search over dates. If every solver fails, the first says why."""
        solvers: dict[str, Callable[[], Answer]] = {
            DIRECT: lambda: DirectSearch(scenario, self.elements, log, warm).best(guess),
            INDIRECT: lambda: solve_indirect(scenario, self.elements, log, self.indirect or vms.Indirect(), guess),
            AVERAGED: lambda: solve_spiral(scenario, self.elements, log, self.indirect),
        }
        failures: list[Exception] = []
        for name in self.order(scenario, None if warm and not self.indirect else guess):
            try:
                return solvers[name]()
            except (vms.ConvergenceError, vms.ModelError) as failure:
                failures.append(failure)
                if isinstance(failure, Impossible):
                    break
        raise failures[0]
