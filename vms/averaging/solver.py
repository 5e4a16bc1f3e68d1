"""From the averaged optimum to an osculating trajectory that meets the arrival exactly.

Averaging errs by the short-period terms and by those of second order. So the averaged problem is solved again with
its target shifted against that trajectory's miss, by Broyden's method, until that vanishes. The shift is small,
and what it costs beyond the optimum is of second order in it.
"""

from __future__ import annotations

import dataclasses
import time

import numpy as np

from vms._deadline import check_deadline
from vms._errors import ConvergenceError
from vms.averaging.ends import arrival_residuals
from vms.averaging.mean_rates import TURN
from vms.averaging.optimum import Optimum
from vms.averaging.problem import AveragedProblem
from vms.averaging.steering import COST, FACTOR, MASS, SWITCHED, TIME
from vms.averaging.whole import WholeTrajectory
from vms.indirect.low_thrust.statement import Samples, Statement, ThrustShortfall
from vms.kernels.machine import statistics
from vms.solution.progress import Watcher

# Of one step: while the miss is large, and for the answer.
_ROUGH, _FINE = 1e-10, 1e-13
# The misses at which the correction ends: of the elements, and of the time or the phase in radians.
_ON_TARGET, _ON_TIME = 2e-9, 1e-7
_BOUND_MARGIN = 1e-7
# Where a narrow switch leaves the steering too little hold on the arrival, a wider one is tried.
_LEAST_WIDTHS = 0.0, 0.3, 1.0
_OPTIMISED_CORRECTIONS, _CORRECTIONS, _RETRIES = 8, 30, 6
# A miss that is this small, as a part of the whole change, costs too little to optimise for.
_NEAR = 3e-5
# In km: how far above the least radius the osculating trajectory is aimed.
_ALTITUDE_MARGIN_KM = 0.3


class _Broyden:
    """Steps against a miss whose Jacobian starts as minus the identity."""

    def __init__(self, size: int) -> None:
        self._inverse, self._step, self._miss = np.eye(size), np.zeros(size), np.zeros(size)

    def step(self, miss: np.ndarray) -> np.ndarray:
        predicted = self._inverse @ (self._miss - miss)
        if self._step @ predicted > 0.1 * self._step @ self._step > 0:
            self._inverse += np.outer(self._step - predicted, self._step @ self._inverse) / (self._step @ predicted)
        self._step, self._miss = self._inverse @ miss, miss
        return self._step

    def skip_update(self) -> None:
        """The next miss will have other causes than the last step."""
        self._step = 0 * self._step


class AveragedSolver:
    def __init__(self, problem: AveragedProblem) -> None:
        self.problem, self.transfer, self.units = problem, problem.transfer, problem.units

    def _propagated(self, optimum: Optimum, tolerance: float) -> tuple[WholeTrajectory, np.ndarray]:
        """With the miss."""
        check_deadline()
        whole = WholeTrajectory(self.problem.nlp, optimum, self.problem.departure, tolerance)
        miss = arrival_residuals(self.units, whole.final[:-1], whole.final[-1]) + self.problem.phase
        return whole, np.nan_to_num(miss)

    def _unbiased(self, optimum: Optimum) -> Optimum:
        """Take out most of the averaging's error while the count of revolutions is still free."""
        self.problem.stage = "averaged, correcting"
        for _ in range(6):
            miss, before = self._propagated(optimum, _ROUGH)[1], optimum.revolutions
            self.problem.bias = self.problem.bias + miss - self.problem.short_period(optimum, before)
            optimum = self.problem.required(self.problem.solved(optimum, shift=self.problem.phase + self.problem.bias))
            if abs(optimum.revolutions - before) < 0.3:
                break
        return optimum

    def _raised_periapses(self, optimum: Optimum, whole: WholeTrajectory) -> np.ndarray | None:
        """Limits on the mean periapsis that keep the osculating trajectory high enough, or None if these do."""
        lacking = self.problem.least_radius - whole.lowest_radii()
        if not lacking.max() > 1e-12:
            return None
        means = optimum.points[:, 0] / (1 + np.hypot(optimum.points[:, 1], optimum.points[:, 2]))
        wanted = means + lacking + _ALTITUDE_MARGIN_KM / self.units.state_units[0]
        return np.where(lacking > 0, np.maximum(wanted, optimum.settings.periapses), optimum.settings.periapses)

    def _final_bounds(self, whole: WholeTrajectory) -> tuple[dict[str, object], bool]:
        """The bounds on the final mass and time, moved by the averaging's errors in them; and whether they hold."""
        (mass, duration), (shortest, longest) = whole.final[[MASS, TIME]], self.problem.durations
        averaged, most_cost = whole.optimum.points[-1], whole.optimum.settings.most_cost
        by_time, least_mass = averaged[TIME] - duration, 0.0
        if most_cost < np.inf:
            least_mass = self.transfer.dry_mass_kg / self.transfer.mass_kg
            most_cost = averaged[COST] + np.log(mass / least_mass) - _BOUND_MARGIN
        durations = shortest + _BOUND_MARGIN * duration + by_time, longest - _BOUND_MARGIN * duration + by_time
        return {"most_cost": most_cost, "durations": durations}, mass >= least_mass and shortest <= duration <= longest

    def _corrected(self, optimum: Optimum) -> tuple[Optimum, WholeTrajectory | None]:
        """With the count of revolutions fixed. There is no trajectory if the thrust then does not suffice.

        Once the miss is small the steering is no longer optimised, but changed as little as can be. That converges
        to rounding, where an optimum that is nearly flat would wander.
        """
        problem, nlp = self.problem, self.problem.nlp
        problem.stage, scales = "osculating trajectory", nlp.end_scales[: nlp.arrivals]
        broyden, limits = _Broyden(len(scales)), np.full(len(scales), _ON_TARGET)
        if self.units.physics.target or self.units.durations[0] == self.units.durations[1]:
            limits[-1] = _ON_TIME
        for number in range(_CORRECTIONS):
            is_final = optimum.settings.nearest_to is not None
            whole, miss = self._propagated(optimum, _FINE if is_final else _ROUGH)
            problem.watch(whole.final, size := abs(miss / scales).max())
            is_near = size < _NEAR or number >= _OPTIMISED_CORRECTIONS
            if is_near and not optimum.suffices:
                return optimum, None

            revolutions, radii = self._on_anomaly(optimum, whole), self._raised_periapses(optimum, whole)
            changes, is_within = self._final_bounds(whole)
            is_met = (abs(miss) < limits).all() and abs(revolutions - optimum.revolutions) < _ON_TARGET
            if is_final and is_met and is_within and radii is None:
                return optimum, whole

            changes["shift"] = optimum.settings.shift + broyden.step(miss / scales) * scales
            changes["revolutions"] = revolutions, revolutions
            if radii is not None:
                changes["periapses"] = radii
                broyden.skip_update()
            elif is_near and not is_final:
                changes["nearest_to"], changes["greatest_factor"] = optimum, 1.0
                broyden.skip_update()
            optimum = problem.required(problem.solved(optimum, **changes))
        missed = f"meet the arrival: its elements miss by {abs(miss).max():.1e}"
        raise ConvergenceError(
            f"The osculating trajectory could not be made to {missed if radii is None else 'keep its altitude'}."
        )

    def _on_anomaly(self, optimum: Optimum, whole: WholeTrajectory) -> float:
        """The count of revolutions that gives the arrival's anomaly, where its periapsis or node is free."""
        conditions = self.units.physics.conditions[1]
        if not conditions or self.transfer.on_orbit[1]:
            return optimum.revolutions
        return optimum.revolutions - conditions(whole.final[[0, 1, 2, 3, 4, -1]])[-1] / TURN

    def solve(self) -> WholeTrajectory:
        optimum = self.problem.optimum()
        whole = None
        if optimum.suffices:
            if self.units.physics.target:
                # Only in phase with the target are the short-period terms of the two the same.
                optimum = self._unbiased(self.problem.at_best_phase(optimum))
            else:
                optimum = self.problem.at_best_phase(self._unbiased(optimum))
            chosen, has_any_phase = optimum.settings, self.transfer.on_orbit[1] or self.units.physics.target
            for retry in range(_RETRIES):
                optimum, whole = self._corrected(optimum)
                more = optimum.revolutions + (0.02 * 2**retry if has_any_phase else 1)
                if whole or more > self.problem.counts[1]:
                    break
                self.problem.bias = (
                    optimum.settings.shift
                    - self.problem.phase
                    - self.problem.short_period(optimum, optimum.revolutions)
                )
                optimum = self.problem.required(
                    self.problem.with_count(dataclasses.replace(optimum, settings=chosen), more)
                )
        if whole is None:
            raise ThrustShortfall(
                "The orbit-averaged problem needs more thrust.", optimum.points[0, FACTOR] * self.transfer.thrust_n
            )
        return whole


def solve_averaged(transfer: Statement, progress: Watcher | None) -> Samples:
    """See `vms.LowThrust.solve_averaged`."""
    began, compile_seconds, iterations = time.perf_counter(), statistics.seconds, 0
    for least_width in _LEAST_WIDTHS:
        problem = AveragedProblem(transfer, progress, least_width)
        problem.iterations = iterations
        try:
            samples = AveragedSolver(problem).solve().samples()
            break
        except ConvergenceError as error:
            rates, iterations = problem.nlp.rates, problem.iterations
            if isinstance(error, ThrustShortfall) or rates.law != SWITCHED or rates.width >= _LEAST_WIDTHS[-1]:
                raise
    total, compiling = time.perf_counter() - began, statistics.seconds - compile_seconds
    timings = {"compile": compiling, "derivatives": 0.0, "solver": total - compiling, "total": total}
    return dataclasses.replace(samples, iterations=problem.iterations, timings=timings)
