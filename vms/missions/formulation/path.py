"""A trajectory as samples, in which guesses are handed to a formulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

import vms
from vms import astro
from vms.missions.formulation.scenario import Scenario

_SEGMENTS_PER_RADIAN = 3.0
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 40, 1500


@dataclass(frozen=True, eq=False)
class SampledPath:
    """Rows of (position, velocity, mass, throttle, direction) at rising times."""

    times_s: np.ndarray
    rows: np.ndarray

    def function(self, columns: slice | int) -> Callable[[float], np.ndarray]:
        return make_interp_spline(self.times_s, self.rows[:, columns], k=1)


def is_equinoctial(solution: vms.Solution) -> bool:
    """Whether it is an iterate of the equinoctial formulation, whose clock is an angle."""
    return "elements" in next(iter(solution.phases.values()))


def ends_and_path_of(scenario: Scenario, solution: vms.Solution) -> tuple[Scenario, SampledPath]:
    """The ends that an earlier solution chose, and its path, stretched to the flight time."""
    mesh = solution.mesh()
    places = np.unique(np.append(np.linspace(mesh[:-1], mesh[1:], 8, endpoint=False, axis=1), mesh[-1]))
    try:
        mass, throttle, direction = (solution.sample(name, places) for name in ("mass_kg", "throttle", "direction"))
        if is_equinoctial(solution):
            chart, x = astro.chart(scenario.equinoctial, scenario.mu), solution.sample("elements", places)
            times, states = solution.sample("time_s", places), chart.cartesian(x)[0]
            direction = (direction[:, None] @ chart.axes(x))[:, 0]
        else:
            times, states = (
                places,
                np.hstack([solution.sample(name, places) for name in ("position_km", "velocity_km_s")]),
            )
    except vms.ModelError as error:
        raise vms.ModelError(f"The guess is not the solution of a mission. {error}") from None
    scenario = scenario.settled(np.clip(times[-1], scenario.shortest_s, scenario.longest_s), *states[[0, -1]])
    rising = np.append(True, times[1:] > np.maximum.accumulate(times[:-1]))
    rows = np.column_stack([states, mass, throttle, direction])
    return scenario, SampledPath(times[rising] * (scenario.duration_s / times.max()), rows[rising])


def knots(scenario: Scenario, path: SampledPath) -> np.ndarray:
    """Times that cut the path into segments of about equal angle about whichever body bends it most."""
    times, positions, environment = path.times_s, path.rows[:, :3], scenario.environment
    rates = np.zeros(len(times))
    for name in (scenario.center.name, *scenario.mission.forces.third_bodies):
        distances = np.linalg.norm(positions - environment.position_km(name, times), axis=1)
        rates += environment.body(name).mu_km3_s2 / distances**3
    angle = cumulative_trapezoid(np.sqrt(rates), times, initial=0)
    count = int(np.clip(_SEGMENTS_PER_RADIAN * angle[-1], _FEWEST_SEGMENTS, _MOST_SEGMENTS))
    return np.interp(np.linspace(0, angle[-1], count + 1), angle, times)
