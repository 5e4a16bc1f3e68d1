"""A mission of one leg as a `vms.LowThrust`, and its samples as an answer."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import vms
from vms.missions.formulation.cartesian_solution import cartesian_solution
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.forces import State
from vms.missions.physics.shadow import sunlight_rad


def low_thrust_of(scenario: Scenario, angle_rad: float) -> vms.LowThrust:
    mission, motion = scenario.mission, scenario.motion
    return vms.LowThrust(
        mu=scenario.mu,
        mass_kg=mission.spacecraft.mass_kg,
        thrust_n=scenario.thrust_n,
        isp_s=float(motion.thruster.isp_s),
        departure=scenario.initial,
        arrival=scenario.final,
        flight_s=scenario.duration_s,
        angle_rad=angle_rad,
        objective=mission.objective,
        flight_range_s=(scenario.shortest_s, scenario.longest_s),
        on_orbit=(mission.departure.has_free_anomaly, mission.arrival.has_free_anomaly),
        revolutions=scenario.fixed_revolutions,
        equinoctial=scenario.equinoctial,
        target=scenario.target_elements if scenario.free_time and mission.arrival.moves else None,
        perturbation=(lambda *state: motion.perturbation_km_s2(State(*state))) if motion.forces else None,
        thruster=lambda *state: motion.thruster.output(motion.environment, State(*state)),
        sunlight=functools.partial(sunlight_rad, motion.environment) if mission.forces.eclipses else None,
        conditions=scenario.conditions,
        dry_mass_kg=mission.spacecraft.dry_mass_kg or 0.0,
        min_radius_km=scenario.center.radius_km + mission.limits.min_altitude_km.get(scenario.center.name, 0.0),
    )


def answer_of(scenario: Scenario, samples: Any) -> Answer:
    """`samples` are what a `vms.LowThrust` returns."""
    settled = scenario.settled(samples.times_s[-1, -1], *samples.states[[0, -1], [0, -1], :6])
    rows = np.dstack([samples.states, samples.controls])
    return settled, cartesian_solution(settled, samples.times_s, rows, samples.costates, samples)
