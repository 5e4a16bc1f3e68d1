"""The search for the cheapest plan: an exchange method for the limits' instants, inside one for the burns' times."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from vms import Progress
from vms._deadline import check_deadline
from vms._errors import ConvergenceError
from vms.missions.relative_motion.diagnosis import impossible
from vms.missions.relative_motion.grids import finer_grid, first_grid, sparser_grids, without_traces
from vms.missions.relative_motion.limits import Limit
from vms.missions.relative_motion.motion import Burns, LinearMotion, RelativeMotion
from vms.missions.relative_motion.problem import Cuts, GridOptimum, GridProblem, least_squares_burns
from vms.missions.relative_motion.regions import Sphere
from vms.missions.relative_motion.scenario import Scenario

_MAX_ROUNDS, _MAX_GRIDS = 40, 12
_PENALTIES = 1e3, 1e5
# The ways round a sphere: below, above, out of the plane on each side, behind and ahead.
_SIDES = np.array([[0, 0, 1], [0, 0, -1], [0, 1, 0], [0, -1, 0], [-1, 0, 0], [1, 0, 0]], dtype=float)


@dataclass(frozen=True, eq=False)
class _Plan:
    """An optimum on a grid. `error_m` is how far its motion breaks what the slacks leave of the limits, or misses.

    A sphere's tangent planes face `reference`, the last motion that kept out of it, or else its `side`.
    """

    optimum: GridOptimum
    motion: RelativeMotion
    error_m: float
    reference: RelativeMotion
    side: np.ndarray


class Search:
    """`best` holds the cheapest burns so far that meet everything, for when the time runs out."""

    def __init__(self, scenario: Scenario, progress: Callable[[Progress], None] | None) -> None:
        self.scenario, self.iterations, self._progress, self._penalty = scenario, 0, progress, _PENALTIES[0]
        self.best: Burns | None = None
        self._best_cost_m_s = np.inf
        self._radius_m = min((x.region.radius_m for x in scenario.limits if isinstance(x.region, Sphere)), default=0.0)
        self._rough_m = max(scenario.precision_m, 1e-4 * min(scenario.size_m, 10 * self._radius_m or np.inf))

    def run(self) -> Burns:
        scenario, grid = self.scenario, first_grid(self.scenario)
        miss_m = least_squares_burns(scenario, grid, scenario.end)[1]
        if scenario.impulse_times_s is not None and miss_m > scenario.precision_m:
            raise ConvergenceError(
                f"impulses: no impulses at these times reach approach.end; the nearest misses by {miss_m:.4g} m. Add a "
                "time, or move one. Impulses whole or half orbits apart cannot steer in every direction."
            )
        unlimited = self._solved("without limits", grid, [], None)
        if unlimited.optimum.thrust_factor > 1 + 1e-6:
            # If the thrusters alone are the cause, the other limits would only blur the figure.
            alone = self._refined(unlimited, [])
            if alone.optimum.thrust_factor > 1 + 1e-6:
                raise ConvergenceError(impossible(scenario, alone.optimum))
            unlimited = alone
        failures = []
        for plan in self._starts(unlimited)[:2]:
            try:
                return self._finished(plan)
            except ConvergenceError as failure:
                failures.append(failure)
        if self.best is not None:
            return self.best
        raise failures[0]

    def _starts(self, unlimited: _Plan) -> list[_Plan]:
        """Rough plans, the best first. The problem is convex but for a sphere, which is passed on each side in turn."""
        grid, limits = unlimited.optimum.burns, self.scenario.limits
        convex = [limit for limit in limits if not isinstance(limit.region, Sphere)]
        plan = self._exchanged("first grid", unlimited, grid, convex, self._rough_m)
        spheres = [limit for limit in limits if limit not in convex]
        if not any(self._minima(limit, plan.motion, 0)[2].min(initial=0) < 0 for limit in spheres):
            return [plan]
        plans, failure = [], None
        is_planar = not (self.scenario.start[1::3].any() or self.scenario.end[1::3].any())
        for k, side in enumerate(np.delete(_SIDES, 3, axis=0) if is_planar else _SIDES, start=1):
            try:
                stage, start = f"way {k} round the sphere", replace(plan, side=side)
                plans.append(self._exchanged(stage, start, grid, limits, self._radius_m / 100, 5, 2e-2))
            except ConvergenceError as error:
                failure = error
        if failure and not plans:
            raise failure
        return sorted(plans, key=lambda plan: plan.optimum.merit_m_s * (1 + 2 * plan.error_m / self._radius_m))

    def _finished(self, plan: _Plan) -> Burns:
        scenario, limits = self.scenario, self.scenario.limits
        for self._penalty in _PENALTIES:
            plan = self._refined(plan, limits)
            if self._is_possible(plan.optimum):
                break
        else:
            raise ConvergenceError(impossible(scenario, plan.optimum))
        if scenario.impulse_times_s is None and plan.optimum.burns.are_impulses:
            plan = self._simplified(plan, sparser_grids(scenario, plan.optimum))
        if grid := without_traces(scenario, plan.motion.burns):
            plan = self._simplified(plan, [grid])
        if not self._is_done(plan):
            plan = self._exchanged("last grid", plan, plan.optimum.burns, limits, scenario.precision_m, least_gain=None)
        if not self._is_possible(plan.optimum):
            raise ConvergenceError(impossible(scenario, plan.optimum))
        if plan.error_m > scenario.tolerance_m:
            raise ConvergenceError(
                f"After {_MAX_ROUNDS} rounds the plan still misses its end or a limit by {plan.error_m:.3g} m. "
                "Raise approach.tolerance_m, or shorten the approach."
            )
        return plan.motion.burns

    def _simplified(self, plan: _Plan, grids: Iterable[Burns]) -> _Plan:
        """The plan on the first of the grids that serves as well, or else as it is."""
        scenario = self.scenario
        allowed_m_s = plan.optimum.cost_m_s * (1 + 2 * self._accuracy(plan.optimum)) + self._negligible_m_s
        for grid in grids:
            if least_squares_burns(scenario, grid, self._aim(plan))[1] > scenario.precision_m / 10:
                continue
            with contextlib.suppress(ConvergenceError):
                simpler = self._exchanged("fewer burns", plan, grid, scenario.limits, scenario.precision_m, 12, None)
                if self._is_done(simpler) and simpler.optimum.cost_m_s <= allowed_m_s:
                    return simpler
        return plan

    def _aim(self, plan: _Plan) -> np.ndarray:
        """The state that the linear model must reach, for the true dynamics to reach the end."""
        scenario = self.scenario
        linear = LinearMotion(scenario.orbit, scenario.start, plan.motion.burns)
        return scenario.end + linear.states(scenario.duration_s) - plan.motion.states(scenario.duration_s)

    def _refined(self, plan: _Plan, limits: list[Limit]) -> _Plan:
        """On ever finer grids, until the dual bound or the last gain shows that little is left."""
        plan, stalls = self._exchanged("grid 1", plan, plan.optimum.burns, limits, self._rough_m), 0
        for k in range(2, _MAX_GRIDS + 1):
            accuracy = self._accuracy(plan.optimum)
            grid = finer_grid(self.scenario, plan.optimum, accuracy)
            if grid is None or stalls == 2 or plan.optimum.merit_m_s < self._negligible_m_s:
                break
            try:
                finer = self._exchanged(f"grid {k}", plan, grid, limits, self._rough_m)
            except ConvergenceError:
                break
            if finer.error_m > self._enough_m(finer, self._rough_m):
                break
            stalls = stalls + 1 if finer.optimum.merit_m_s > (1 - accuracy) * plan.optimum.merit_m_s else 0
            plan = finer
        return plan

    def _exchanged(
        self, stage: str, plan: _Plan, grid: Burns, limits: list[Limit], precision_m: float, rounds: int = _MAX_ROUNDS,
        least_gain: float | None = 2e-3,
    ) -> _Plan:  # fmt: skip
        """Impose the limits where the last motion came nearest to breaking them, until it breaks them nowhere.

        A path slides round a sphere while a round gains the fraction `least_gain`. With None the tangent planes stay
        as they are, which makes the problem convex, so that the last digits come in a few rounds.
        """
        scenario, imposed = self.scenario, [cuts.limit for cuts in plan.optimum.cuts]
        is_new = grid is not plan.optimum.burns or limits != imposed
        if not is_new and plan.error_m <= precision_m and self._is_possible(plan.optimum):
            return plan
        merit_m_s = plan.optimum.merit_m_s if limits == imposed else np.inf
        settled, reference = None, plan.reference
        for k in range(rounds):
            linear = LinearMotion(scenario.orbit, scenario.start, plan.motion.burns)
            cuts = [self._cuts(limit, plan, linear, prunes=k == 0) for limit in limits]
            plan = self._solved(stage, grid, cuts, plan)
            if least_gain is None:
                plan = replace(plan, reference=reference)
            if plan.error_m <= self._enough_m(plan, precision_m):
                if not (least_gain and plan.optimum.touches_sphere):
                    return plan
                if plan.optimum.merit_m_s > (1 - least_gain) * merit_m_s:
                    return plan
                settled, merit_m_s = plan, plan.optimum.merit_m_s
        return settled or plan

    @staticmethod
    def _enough_m(plan: _Plan, precision_m: float) -> float:
        """A limit that cannot be met needs no more digits than its message has."""
        return max(precision_m, max(plan.optimum.shortfalls_m.values(), default=0) / 20)

    def _minima(self, limit: Limit, motion: RelativeMotion, below_m: float) -> tuple[np.ndarray, ...]:
        step_s = self.scenario.mission.approach.sample_step_s
        return limit.sampled_minima(motion, below_m, step_s) if step_s else limit.minima(motion, below_m)

    def _cuts(self, limit: Limit, plan: _Plan, linear: LinearMotion, prunes: bool) -> Cuts:
        """The earlier cuts, and new ones where the margin is least."""
        motion, near_m, convex = plan.motion, 100 * self._rough_m, limit.convex(plan.reference, plan.side)
        slack_m = plan.optimum.shortfalls_m.get(limit.key, 0.0)
        below_m = near_m if prunes else -slack_m - self.scenario.precision_m / 4
        found = np.array(self._minima(convex, motion, below_m))
        if convex is not limit and plan.reference is not motion:
            found = np.hstack([found, self._minima(limit, motion, below_m)])
        failures_s, times_s, margins_m = found
        rows = np.column_stack([failures_s, times_s, convex.normals(motion, failures_s, times_s)])[margins_m < below_m]
        if old := next((cuts for cuts in plan.optimum.cuts if cuts.limit is limit), None):
            # A convex region's planes hold for good, and a sphere's turn with the motion.
            normals = old.normals if convex is limit else convex.normals(motion, old.failures_s, old.times_s)
            rows = np.vstack([np.column_stack([old.failures_s, old.times_s, normals]), rows])
        keys = (rows * [self.scenario.rate, self.scenario.rate, 1, 1, 1]).round(6)
        rows = rows[np.unique(keys, axis=0, return_index=True)[1]]
        positions_m = motion.states(rows[:, 1], rows[:, 0])[:, :3]
        offsets_m = positions_m - linear.states(rows[:, 1], rows[:, 0])[:, :3]
        margins_m = np.sum(rows[:, 2:] * positions_m, axis=1) - limit.region.distances_m(rows[:, 2:])
        kept = margins_m < (near_m if prunes else np.inf)
        return Cuts(limit, rows[kept, 0], rows[kept, 1], rows[kept, 2:], offsets_m[kept])

    def _solved(self, stage: str, grid: Burns, cuts: list[Cuts], earlier: _Plan | None) -> _Plan:
        check_deadline()
        scenario = self.scenario
        optimum = GridProblem(
            scenario, grid, cuts, self._aim(earlier) if earlier else scenario.end, self._penalty
        ).solve()
        # Where a drift arrives by itself, the solver still leaves traces of burns.
        is_drift = optimum.cost_m_s < self._negligible_m_s
        motion = scenario.motion(replace(grid, delta_v_m_s=0 * grid.delta_v_m_s) if is_drift else optimum.burns)
        reference, errors_m = motion, [scenario.miss_m(motion.states(scenario.duration_s))]
        for limit in (cut.limit for cut in cuts):
            least_m = self._minima(limit, motion, 0.0)[2].min(initial=0)
            errors_m.append(-least_m - optimum.shortfalls_m.get(limit.key, 0.0))
            if earlier and isinstance(limit.region, Sphere) and errors_m[-1] > limit.region.radius_m / 10:
                reference = earlier.reference
        plan = _Plan(optimum, motion, max(errors_m), reference, earlier.side if earlier else _SIDES[0])
        if len(cuts) == len(scenario.limits) and self._is_done(plan) and optimum.cost_m_s < self._best_cost_m_s:
            self.best, self._best_cost_m_s = motion.burns, optimum.cost_m_s
        self.iterations += optimum.iterations
        if self._progress:
            self._progress(Progress(stage, self.iterations, optimum.cost_m_s, plan.error_m / scenario.size_m))
        return plan

    @property
    def _negligible_m_s(self) -> float:
        """A burn along the track moves the end by three times its size times the time."""
        return self.scenario.precision_m / (10 * self.scenario.duration_s)

    def _accuracy(self, optimum: GridOptimum) -> float:
        """Along a boundary the best thrust is continuous, and ever more impulses would gain ever less."""
        if not self._is_possible(optimum):
            return 1e-2
        if optimum.touches_sphere:
            return 5e-3
        if optimum.has_active_cuts or self.scenario.is_two_body:
            return 1e-3
        return 1e-6 if optimum.burns.are_impulses else 1e-5

    def _is_possible(self, optimum: GridOptimum) -> bool:
        shortfall_m = max(optimum.shortfalls_m.values(), default=0)
        return shortfall_m <= self.scenario.precision_m / 2 and optimum.thrust_factor <= 1 + 1e-6

    def _is_done(self, plan: _Plan) -> bool:
        return self._is_possible(plan.optimum) and plan.error_m <= self.scenario.precision_m
