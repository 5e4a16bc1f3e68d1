"""A tour with each leg in equinoctial elements and time.

When a date moves, Cartesian states must be carried round the orbit, which takes the solver hundreds of short steps.
Elements hardly change, and the longitude does so linearly. So these coordinates serve the search for the dates.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import vms
from vms import Phase, Scalar, astro
from vms.missions.formulation.cartesian import TimedFormulation
from vms.missions.formulation.path import SampledPath
from vms.missions.formulation.phases import TimedPhase, at_end
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.motion import Motion

_SMALLEST_ORBIT_SHARE = 0.02


class ElementPhase(TimedPhase):
    """The states elements and mass_kg. The direction of thrust is radial, transverse and normal."""

    def __init__(
        self, problem: vms.Problem, phase: Phase, scenario: Scenario, guess: SampledPath, mass: tuple[float, bool],
        delay_s: Scalar,
    ) -> None:  # fmt: skip
        chart, self._scenario = astro.chart(scenario.equinoctial, scenario.mu), scenario
        elements = chart.along(guess.rows[:, :6])
        steering = (chart.axes(elements) @ guess.rows[:, 8:, None])[..., 0]
        rows = np.hstack([elements, guess.rows[:, 6:8], steering])
        super().__init__(problem, phase, SampledPath(guess.times_s, rows).function, guess.rows)
        self.scales = np.array([elements[:, 0].mean(), 1, 1, 1, 1, 1])
        self.x = phase.state(
            "elements", size=6, scale=self.scales, guess=self.guess(slice(6)),
            bounds=([_SMALLEST_ORBIT_SHARE * elements[:, 0].min(), *[None] * 5], None),
        )  # fmt: skip
        self.declare_mass(*mass)
        self.state = scenario.motion.state_of(scenario.equinoctial, phase.time + delay_s, self.x, self.mass)

    def state_at(self, end: int) -> np.ndarray:
        return self._scenario.state_of(at_end(self.x, end))

    def link(self, later: TimedPhase, drop_kg: float = 0.0, turns: bool = False) -> None:
        # Each leg counts its own revolutions, so the elements themselves may jump.
        self._link_all_but(later, drop_kg, ["elements"])
        before, after = self.state_at(1), later.state_at(0)
        self.require_equal(after[:3], before[:3], self.length_km)
        if not turns:
            self.require_equal(after[3:], before[3:], self.speed_km_s)


class ElementLegsFormulation(TimedFormulation):
    """Its guess is Cartesian all the same."""

    def _legs(
        self, problem: vms.Problem, motion: Motion, delay_s: Scalar, throttle_floor: float, arrives: bool
    ) -> Sequence[ElementPhase]:
        scenario, legs = self.scenario, list[ElementPhase]()
        for name, span, path in zip(self.itinerary.names, self._spans(), self.paths, strict=True):
            mass = (path.rows[0, 6], False) if legs else (scenario.mission.spacecraft.mass_kg, True)
            leg = ElementPhase(problem, problem.phase(name, *span), scenario, path, mass, delay_s)
            propulsion = leg.declare_controls(motion, throttle_floor)
            rates, mass_rate, _ = motion.rates(scenario.equinoctial, leg.x, leg.state, propulsion)
            leg.phase.dynamics(elements=rates, mass_kg=mass_rate)
            legs.append(leg)
        return legs


def cartesian_rows(scenario: Scenario, rows: np.ndarray) -> np.ndarray:
    """From rows of a leg's elements, mass, throttle and direction, to those of a SampledPath."""
    chart, elements = astro.chart(scenario.equinoctial, scenario.mu), rows[:, :6]
    return np.hstack([chart.cartesian(elements)[0], rows[:, 6:8], (rows[:, None, 8:] @ chart.axes(elements))[:, 0]])
