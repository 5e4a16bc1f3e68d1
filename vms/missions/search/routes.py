"""Which solvers a mission of one leg goes to, and in what order."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import vms
from vms import astro
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import likeliest_count
from vms.missions.search.direct import MAX_REVOLUTIONS, DirectSearch
from vms.missions.search.indirect import Impossible, solve_indirect
from vms.missions.search.log import SearchLog
from vms.missions.search.spirals import can_be_averaged, solve_spiral

# From so many revolutions, averaging is the quickest way; is so with a shadow; and is a last resort with one.
_MANY_REVOLUTIONS, _ENOUGH_REVOLUTIONS, _FEWEST_AVERAGED = 40, 15, 3


@dataclass(frozen=True)
class Route:
    """What the user has chosen. `method` is "auto", "direct" or the indirect method's settings."""

    method: str | vms.Indirect
    elements: astro.ElementSet | None

    @property
    def indirect(self) -> vms.Indirect | None:
        return None if isinstance(self.method, str) else self.method

    def is_direct(self, scenario: Scenario) -> bool:
        """Whether the mission goes first to the direct method's NLP of the whole trajectory."""
        if self.indirect or scenario.mission.forces.eclipses:
            return False
        most = _MANY_REVOLUTIONS - 1 if self.method == "auto" and not self.elements else MAX_REVOLUTIONS
        count = likeliest_count(scenario)
        return count <= most or (count <= MAX_REVOLUTIONS and not can_be_averaged(scenario))

    def _solvers(
        self, scenario: Scenario, log: SearchLog, guess: vms.Solution | None, warm: bool
    ) -> list[Callable[[], Answer]]:
        count, options, eclipses = likeliest_count(scenario), self.indirect, scenario.mission.forces.eclipses
        indirect = functools.partial(solve_indirect, scenario, self.elements, log, options or vms.Indirect(), guess)
        spiral = functools.partial(solve_spiral, scenario, self.elements, log, options, self.method == "auto")
        spirals = [spiral] * (count >= _FEWEST_AVERAGED and can_be_averaged(scenario))

        def direct() -> Answer:
            return DirectSearch(scenario, self.elements, log, warm).best(guess)

        if options:
            is_hard = count > MAX_REVOLUTIONS or count >= (
                _ENOUGH_REVOLUTIONS if eclipses else _MANY_REVOLUTIONS if any(scenario.conditions) else math.inf
            )
            return [*spirals * (is_hard and guess is None and options.start == "homotopy"), indirect]
        if self.is_direct(scenario) or (guess and not warm and count <= MAX_REVOLUTIONS and not eclipses):
            return [direct]
        if count < _MANY_REVOLUTIONS:
            return [*spirals, indirect] if count >= _ENOUGH_REVOLUTIONS else [indirect, *spirals]
        return [*spirals, *[direct] * (count <= MAX_REVOLUTIONS and not eclipses)] or [indirect]

    def solve(self, scenario: Scenario, log: SearchLog, guess: vms.Solution | None, warm: bool = False) -> Answer:
        """If `warm`, the guess comes from the search over dates. If every solver fails, the first says why."""
        failures = []
        for solver in self._solvers(scenario, log, guess, warm):
            try:
                return solver()
            except vms.ConvergenceError as failure:
                failures.append(failure)
                if isinstance(failure, Impossible):
                    break
        raise failures[0]
