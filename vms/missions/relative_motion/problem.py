"""The cheapest burns on a grid of times, as an ordinary `vms.Problem`.

It has one phase, in the target's true anomaly, whose mesh is the grid and whose control is constant in each segment.
For finite thrust the control is the acceleration. For impulses it is the sum of those made so far, and the state is
the velocity without that sum: so each jump of the control is an impulse, and the state stays continuous.

A burn Δv = σ u costs σ (1 + |u|²) / 2, whose least value over σ ≥ 0 is |Δv|. That has no corner where a burn vanishes,
and u stays determined there: it is the primer vector.

Each limit has a slack with a steep price. So there is always an answer, and a slack that stays names the limit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import null_space

import vms
from vms import astro
from vms._deadline import check_deadline
from vms.missions.relative_motion.limits import Limit
from vms.missions.relative_motion.motion import Burns, LinearMotion
from vms.missions.relative_motion.regions import Sphere
from vms.missions.relative_motion.scenario import Scenario

_STEP_RAD = 0.15
_RANK_TOLERANCE = 1e-8
# Where σ = 0, any u is stationary, so a barrier that falls too fast can strand a burn that would pay. The central path
# is that of a convex problem, and these settings keep to it.
_IPOPT = {
    "mu_strategy": "monotone",
    "barrier_tol_factor": 0.3,
    "mu_superlinear_decrease_power": 1.1,
    "theta_max_fact": 1e4,
    "first_hessian_perturbation": 1e-4,
}


@dataclass(frozen=True, eq=False)
class Cuts:
    """The instants at which a limit is imposed, each by the tangent plane of its region with that normal.

    `offsets_m` are added to the linear model's positions, to make them those of the true dynamics.
    """

    limit: Limit
    failures_s: np.ndarray
    times_s: np.ndarray
    normals: np.ndarray
    offsets_m: np.ndarray


@dataclass(frozen=True, eq=False)
class GridOptimum:
    """`merit_m_s` is the cost with the price of the slacks, and the multipliers are its slopes.

    `shortfalls_m` has the slack of each section's limits. `thrust_factor` is above 1 if the thrusters are too weak.
    `binding` has the limits that raise the cost.
    """

    burns: Burns
    cuts: list[Cuts]
    cost_m_s: float
    merit_m_s: float
    shortfalls_m: dict[str, float]
    thrust_factor: float
    end_multipliers: np.ndarray
    cut_multipliers: list[np.ndarray]
    iterations: int
    binding: list[Limit]

    @property
    def has_active_cuts(self) -> bool:
        return bool(self.binding)

    @property
    def touches_sphere(self) -> bool:
        return any(isinstance(limit.region, Sphere) for limit in self.binding)


def end_matrix(scenario: Scenario, grid: Burns) -> np.ndarray:
    """From the components of the usable burns to the end state, over its scales."""
    orbit = scenario.orbit
    to_end = orbit.fundamental_matrix(scenario.duration_s) / scenario.state_scales[:, None]
    return np.hstack(list(to_end @ orbit.burn_matrix(grid.times_s, grid.durations_s)[grid.usable]))


def least_squares_burns(scenario: Scenario, grid: Burns, end: np.ndarray) -> tuple[np.ndarray, float]:
    """The burns with the least sum of squares that come nearest to the end, and how many metres from it they stay."""
    matrix, drift = end_matrix(scenario, grid), LinearMotion(scenario.orbit, scenario.start, Burns.impulses_at([]))
    needed = (end - drift.states(scenario.duration_s)) / scenario.state_scales
    burns = np.linalg.lstsq(matrix, needed, rcond=_RANK_TOLERANCE)[0]
    return burns.reshape(-1, 3), scenario.size_m * float(np.linalg.norm(matrix @ burns - needed))


class GridProblem:
    """`end` is the state that the linear model must reach. `penalty` is a slack's price, against a typical slope."""

    def __init__(self, scenario: Scenario, grid: Burns, cuts: list[Cuts], end: np.ndarray, penalty: float) -> None:
        self.scenario, self.grid, self.cuts = scenario, grid, cuts
        self.problem = vms.Problem(scenario.mission.name)
        typical_m_s = scenario.sizes_m_s(least_squares_burns(scenario, grid, end)[0]).sum()
        self._speed_m_s = max(float(typical_m_s), 1e-2 * scenario.size_m * scenario.rate)
        self._knots_s = grid.knots_s(scenario.duration_s)
        self._anomalies = scenario.orbit.true_anomaly(self._knots_s)
        self._declare_motion(end)
        cost = self._fuel() + penalty * self._speed_m_s * self._limit_thrust()
        price, keys = penalty * scenario.rate, dict.fromkeys(cut.limit.key for cut in cuts if len(cut.times_s))
        self._slacks = {key: self.problem.variable(key, 0, (0, None), scale=scenario.size_m) for key in keys}
        self._floors = [self._impose(cut, f"floors {k}") if len(cut.times_s) else None for k, cut in enumerate(cuts)]
        self.problem.minimize(cost + price * sum(self._slacks.values()), scale=self._speed_m_s)

    def _declare_motion(self, end: np.ndarray) -> None:
        scenario, problem, grid, speed = self.scenario, self.problem, self.grid, self._speed_m_s
        # As parameters, the orbit's numbers leave one compiled model for every orbit.
        e, n = problem.parameter("e", scenario.orbit.e), problem.parameter("mean motion", scenario.orbit.mean_motion)
        aim = self._end = problem.parameter("end", end)
        # Impulses whole or half orbits apart cannot steer in some directions, whose equations would be redundant.
        for k, direction in enumerate(null_space(end_matrix(scenario, grid).T, _RANK_TOLERANCE).T):
            aim = aim + problem.variable(f"unsteered {k}", scale=1) * (scenario.state_scales * direction)
        phase = problem.phase("approach", self._anomalies[0], self._anomalies[-1])
        x = phase.state("x", size=6, initial=scenario.start, scale=scenario.state_scales)
        control = phase.control("control", size=3, scale=speed if grid.are_impulses else speed / scenario.duration_s)
        lifted = np.append(np.zeros(3), control)
        state, thrust = (x + lifted, 0) if grid.are_impulses else (x, lifted)
        anomaly_rate = n * (1 + e * np.cos(phase.time)) ** 2 / (1 - e**2) ** 1.5
        phase.dynamics(x=(astro.lvlh_rates(state, n**2, 1, e, phase.time) + thrust) / anomaly_rate)

        controls = list(control.at(self._anomalies[:-1]))
        problem.constrain(x.final[:3] == aim[:3], scale=scenario.size_m)
        # What fixes a segment's motion: its first state, and any acceleration.
        unknowns: Any = state if grid.are_impulses else np.append(x, control)
        self._segments = list(unknowns.at(self._anomalies[:-1]))
        if grid.are_impulses:
            sums: list[Any] = [0, *controls, aim[3:] - x.final[3:]]
            changes = {time_s: sums[k + 1] - sums[k] for k, time_s in enumerate(self._knots_s)}
        else:
            changes = {time_s: controls[k] * grid.durations_s[k] for k, time_s in enumerate(grid.times_s)}
            problem.constrain(x.final[3:] == aim[3:], scale=speed)
        self._delta_v = [changes.pop(time_s) for time_s in grid.times_s[grid.usable]]
        for change in changes.values():
            problem.constrain(change == 0, scale=speed)
        self._parts = [part for delta_v in self._delta_v for part in scenario.by_thruster(delta_v)]

    def _fuel(self) -> Any:
        count, speed = len(self._parts), self._speed_m_s
        sizes = self.problem.variable("sizes", speed, (0, None), size=count, scale=speed)
        if self._parts[0].size == 1:
            # Along an axis the cost is that of a linear programme.
            for part, size in zip(self._parts, sizes, strict=True):
                self.problem.constrain([part[0] <= size, -part[0] <= size], scale=speed)
            return np.sum(sizes)
        primers = self.problem.variable("primers", 0, size=3 * len(self._delta_v), scale=1).reshape(count, -1)
        for part, size, primer in zip(self._parts, sizes, primers, strict=True):
            self.problem.constrain(part == size * primer, scale=speed)
        return sum(size * (1 + primer @ primer) / 2 for size, primer in zip(sizes, primers, strict=True))

    def _limit_thrust(self) -> Any:
        """Returns the slack, in its scale."""
        capacities = self.scenario.capacities_m_s(self.grid)[self.grid.usable]
        self._excess: Any = 0.0
        if np.isinf(capacities).any():
            return 0.0
        scale = max(1.0, (self._speed_m_s / capacities.sum()) ** 2)
        self._excess = self.problem.variable("excess", scale, (0, None), scale=scale)
        for part, capacity in zip(self._parts, np.repeat(capacities, len(self._parts) // len(capacities)), strict=True):
            self.problem.constrain((part @ part) * capacity**-2 <= 1 + self._excess, scale=scale)
        return self._excess / scale

    def _impose(self, cuts: Cuts, name: str) -> Any:
        """Returns the parameter whose sensitivities are the cuts' multipliers."""
        orbit, region, slack = self.scenario.orbit, cuts.limit.region, self._slacks[cuts.limit.key]
        segments = np.searchsorted(self._knots_s[1:-1], cuts.failures_s, side="right")
        firsts_s = self._knots_s[segments]
        to_constants = orbit.inverse_matrix(firsts_s)
        if not self.grid.are_impulses:
            burnt_s = cuts.failures_s - firsts_s
            to_constants = np.dstack([to_constants, burnt_s[:, None, None] * orbit.burn_matrix(firsts_s, burnt_s)])
        rows = np.einsum("ki,kij->kj", cuts.normals, orbit.fundamental_matrix(cuts.times_s)[:, :3] @ to_constants)
        # An end may lie on a boundary, and the hair of room keeps the multipliers finite there.
        distances_m = region.distances_m(cuts.normals) - self.scenario.precision_m / 10
        floors = self.problem.parameter(name, distances_m - np.sum(cuts.normals * cuts.offsets_m, axis=1))
        for k, row, floor in zip(segments, rows, floors, strict=True):
            self.problem.constrain(row @ self._segments[k] + slack >= floor, scale=self.scenario.size_m)
        return floors

    def solve(self) -> GridOptimum:
        # The coefficients of the equations vary ever faster near apoapsis as e nears 1.
        step = _STEP_RAD * np.sqrt(1 - self.scenario.orbit.e)
        steps = int(np.ceil(np.diff(self._anomalies).max() / step))
        method = vms.Shooting(segments=self._anomalies, control_degree=0, steps=steps, tolerance=1e-9, ipopt=_IPOPT)
        solution = vms.solve(self.problem, method, progress=lambda _: check_deadline())
        burns = replace(self.grid, delta_v_m_s=np.zeros_like(self.grid.delta_v_m_s))
        burns.delta_v_m_s[burns.usable] = solution.value(self._delta_v)
        multipliers = [np.zeros(0) if floors is None else solution.sensitivity(floors) for floors in self._floors]
        least = 1e-4 * self._speed_m_s / self.scenario.size_m
        return GridOptimum(
            burns,
            self.cuts,
            float(self.scenario.sizes_m_s(burns.delta_v_m_s).sum()),
            solution.objective,
            {key: solution.value(slack) for key, slack in self._slacks.items()},
            float(np.sqrt(1 + solution.value(self._excess))),
            solution.sensitivity(self._end),
            multipliers,
            solution.iterations,
            [cuts.limit for cuts, slopes in zip(self.cuts, multipliers, strict=True) if slopes.sum() > least],
        )
