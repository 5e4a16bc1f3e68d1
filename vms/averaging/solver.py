"""From the averaged optimum to a whole trajectory that meets the arrival exactly.

Averaging errs by the short-period terms and by those of second order. So the averaged problem is solved again with
its target shifted against the whole trajectory's miss, by Broyden's method, until that vanishes. The shift is small,
and what it costs beyond the optimum is of second order in it.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Iterator

import numpy as np

from vms._deadline import check_deadline
from vms._errors import ConvergenceError
from vms.averaging.ends import arrival_residuals
from vms.averaging.guess import Guess, first_guess
from vms.averaging.mean_rates import TURN, MeanRates
from vms.averaging.nlp import AveragedNlp, Optimum, Settings
from vms.averaging.steering import COST, FULL, MASS, PROPORTIONAL, SWITCHED, TIME
from vms.averaging.whole import WholeTrajectory
from vms.indirect.low_thrust.statement import Samples, Statement, ThrustShortfall
from vms.indirect.low_thrust.units import CanonicalUnits
from vms.kernels.machine import statistics
from vms.solution.progress import Progress, Watcher

# The width of the throttle's law, and the damping.
_STAGES = (1.0, 1.0), (1.0, 0.03), (1.0, 1e-3)
_SWITCHED_STAGES = (1.0, 1.0), (0.5, 0.3), (0.3, 0.03), (0.1, 0.01), (0.04, 1e-3)
_PHASES = 6
# Of one step: while the miss is large, and for the answer.
_ROUGH, _FINE = 1e-10, 1e-13
# The miss of the elements at which the correction ends.
_ON_TARGET = 2e-9
# Kept back for the last corrections.
_SPARE_THROTTLE = 5e-5
_BOUND_MARGIN = 1e-7
_OPTIMISED_CORRECTIONS, _CORRECTIONS, _RETRIES = 8, 30, 6
# A miss that is this small, as a part of the whole change, costs too little to optimise for.
_NEAR = 3e-5
# In km: how far above the least radius the whole trajectory is aimed.
_ALTITUDE_MARGIN_KM = 0.3


class AveragedSolver:
    def __init__(self, transfer: Statement, progress: Watcher | None) -> None:
        self._began, self._compile_seconds = time.perf_counter(), statistics.seconds
        self.transfer, self.units, self._progress = transfer, CanonicalUnits(transfer), progress
        self.departure, self._stage, self._iterations = self.units.ends[0].copy(), "", 0
        self._least_radius = transfer.min_radius_km / self.units.state_units[0]
        # A fixed time is among the arrival's residuals, and the least time is sought past any limit.
        is_ranged = transfer.objective != "time" and self.units.durations[0] < self.units.durations[1]
        self._durations = self.units.durations if is_ranged else (-np.inf, np.inf)
        # What the whole trajectory misses by beyond the short-period terms, and the turns added to a target's.
        self._bias, self._phase = np.zeros(0), np.zeros(0)

    def _watch(self, final: np.ndarray, violation: float) -> None:
        self._iterations += 1
        if self._progress:
            is_timed = self.transfer.objective == "time"
            value = final[TIME] * self.units.time_s if is_timed else final[MASS] * self.transfer.mass_kg
            self._progress(Progress(self._stage, self._iterations, float(value), violation))

    def _solved(self, start: Optimum, /, **changes: object) -> Optimum | None:
        settings = dataclasses.replace(start.settings, **changes)  # type: ignore[arg-type]
        return self.nlp.solve(settings, start, warm=True) or self.nlp.solve(settings, start)

    def _required(self, optimum: Optimum | None) -> Optimum:
        if optimum is None:
            raise ConvergenceError(f"The orbit-averaged problem could not be solved, at the stage '{self._stage}'.")
        return optimum

    def _first_optimum(self, law: str, duration: float | None, most_cost: float = np.inf) -> Optimum:
        """With any phase on arrival, and with the osculating ends taken as mean ones."""
        units, count, rates = self.units, self.transfer.revolutions, MeanRates(self.units.physics, law)
        start: Guess | Optimum = first_guess(units, rates, duration)
        assert isinstance(start, Guess)
        self.nlp = nlp = AveragedNlp(units, rates, start, self._watch)
        self._bias, self._phase = np.zeros((2, nlp.arrivals))
        if units.physics.target:
            self._phase[-1] = np.nan
        ends = units.ends[:, 0] / (1 + np.hypot(units.ends[:, 1], units.ends[:, 2]))
        self._counts = (1e-2, np.inf) if count is None else (count + 1e-6, count + 1 - 1e-6)
        if count is not None and not (self.transfer.on_orbit[1] or units.physics.target):
            self._counts = (self.transfer.angle_rad / TURN,) * 2
        first = None if units.physics.conditions[0] else start.points[0, : rates.size]
        radii = np.full(len(start.points), min(self._least_radius, 0.999 * ends.min()))
        settings = Settings(first, self._counts, self._phase, radii, self.departure[5], most_cost, self._durations)
        for width, damping in _SWITCHED_STAGES if law == SWITCHED else _STAGES:
            self._stage = f"averaged, smoothing {width:g}" if law == SWITCHED else "averaged"
            wider, rates.width = rates.width, width
            found = nlp.solve(settings, start, damping=damping)
            if found is None and isinstance(start, Optimum):
                rates.width = wider
                break
            start = self._required(found)
        assert isinstance(start, Optimum)
        return start

    def _averaged(self) -> Optimum:
        transfer, (shortest, longest) = self.transfer, self.units.durations
        if transfer.objective != "time":
            duration = float(np.clip(transfer.flight_s / self.units.time_s, shortest, longest))
            return self._first_optimum(SWITCHED if transfer.objective == "fuel" else PROPORTIONAL, duration)
        quickest, least_mass = self._first_optimum(FULL, None), transfer.dry_mass_kg / transfer.mass_kg
        if quickest.points[-1, MASS] >= least_mass:
            return quickest
        return self._first_optimum(SWITCHED, 1.2 * quickest.points[-1, TIME], -np.log(least_mass))

    def _from_mean_departure(self, optimum: Optimum) -> Optimum:
        """A departure with free elements is fixed where the optimum has put it."""
        point = optimum.points[0].copy()
        self.departure = self.units.nearest_on_end(0, np.append(point[:5], self.departure[5]))
        point[:5] = self.departure[:5]
        mean = point[: self.nlp.rates.size] - self.nlp.rates.short_period(point, self.departure[5])
        radii = np.minimum(
            self._least_radius, min(mean[0] / (1 + np.hypot(*mean[1:3])), self._last_periapsis(optimum)) - 5e-5
        )
        return self._required(
            self._solved(
                optimum, start=mean, first_longitude=self.departure[5], periapses=np.full(len(optimum.points), radii)
            )
        )

    @staticmethod
    def _last_periapsis(optimum: Optimum) -> float:
        return float(optimum.points[-1, 0] / (1 + np.hypot(*optimum.points[-1, 1:3])))

    def _short_period(self, optimum: Optimum, revolutions: float) -> np.ndarray:
        """The residuals of the osculating arrival less those of the mean one, after so many revolutions."""
        point, longitude = optimum.points[-1], self.departure[5] + TURN * revolutions
        mean = point[: self.nlp.rates.size]
        osculating = mean + self.nlp.rates.short_period(point, longitude)
        if self.units.physics.target:
            return np.zeros(self.nlp.arrivals)  # the target has much the same terms
        return arrival_residuals(self.units, osculating, longitude) - arrival_residuals(self.units, mean, longitude)

    def _with_count(self, start: Optimum, revolutions: float) -> Optimum | None:
        shift = self._phase + self._bias + self._short_period(start, revolutions)
        return self._solved(start, revolutions=(revolutions, revolutions), shift=shift)

    def _propagated(self, optimum: Optimum, tolerance: float) -> tuple[WholeTrajectory, np.ndarray]:
        """With the miss."""
        check_deadline()
        whole = WholeTrajectory(self.nlp, optimum, self.departure, tolerance)
        miss = arrival_residuals(self.units, whole.final[:-1], whole.final[-1]) + self._phase
        return whole, np.nan_to_num(miss)

    def _unbiased(self, optimum: Optimum) -> Optimum:
        """Take out most of the averaging's error while the count of revolutions is still free."""
        self._stage = "averaged, correcting"
        for _ in range(6):
            miss, before = self._propagated(optimum, _ROUGH)[1], optimum.revolutions
            self._bias = self._bias + miss - self._short_period(optimum, before)
            optimum = self._required(self._solved(optimum, shift=self._phase + self._bias))
            if abs(optimum.revolutions - before) < 0.3:
                break
        return optimum

    def _candidates(self, optimum: Optimum) -> Iterator[Optimum | None]:
        """Optima with the phases on arrival that the transfer allows, around the best count of revolutions."""
        count, (fewest, most) = optimum.revolutions, self._counts
        if target := self.units.physics.target:
            ahead = (optimum.last_longitude - target(optimum.points[-1, TIME])[5]) / TURN
            for turns in (np.floor(ahead), np.ceil(ahead)):
                yield self._solved(optimum, shift=self._bias - TURN * turns * np.eye(6)[5])
            return
        if self.transfer.on_orbit[1]:
            counts = count + np.arange(-_PHASES // 2, _PHASES // 2 + 3 * (self.transfer.objective == "time")) / _PHASES
        else:
            last = self.units.nearest_on_end(1, np.append(optimum.points[-1, :5], self.units.ends[1, 5]))[5]
            counts = count - (optimum.last_longitude - last) / TURN % 1 + np.arange(2)
        for revolutions in np.unique(np.clip(counts, fewest, most)):
            yield (found := self._with_count(optimum, revolutions))
            optimum = found or optimum

    def _best_phase(self, optimum: Optimum) -> Optimum:
        self._stage = "averaged, choosing the phase"
        if self.nlp.rates.law == FULL:
            # With more revolutions than it needs, the engine is then throttled a little, and wastes no thrust.
            prices = {"factor_price": optimum.thrust_worth / 2, "greatest_factor": 1 - _SPARE_THROTTLE}
            optimum = self._required(self._solved(optimum, **prices))
        best = self._required(min(filter(None, self._candidates(optimum)), key=lambda found: found.merit, default=None))
        if self.units.physics.target:
            self._phase = best.settings.shift - self._bias
            return self._unbiased(best)
        for step in (1 / 2, 1 / 4) if self.transfer.on_orbit[1] else ():
            counts = np.clip(best.revolutions + np.array([-step, step]) / _PHASES, *self._counts)
            best = min(
                filter(None, [best, *(self._with_count(best, count) for count in counts)]),
                key=lambda found: found.merit,
            )
        return best

    def _raised_periapses(self, optimum: Optimum, whole: WholeTrajectory) -> np.ndarray | None:
        """Limits on the mean periapsis that keep the whole trajectory high enough, or None if the present ones do."""
        lacking = self._least_radius - whole.lowest_radii()
        if not lacking.max() > 1e-12:
            return None
        means = optimum.points[:, 0] / (1 + np.hypot(optimum.points[:, 1], optimum.points[:, 2]))
        wanted = means + lacking + _ALTITUDE_MARGIN_KM / self.units.state_units[0]
        return np.where(lacking > 0, np.maximum(wanted, optimum.settings.periapses), optimum.settings.periapses)

    def _final_bounds(self, whole: WholeTrajectory) -> tuple[dict[str, object], bool]:
        """The bounds on the final mass and time, moved by the averaging's errors in them; and whether they hold."""
        (mass, duration), (shortest, longest) = whole.final[[MASS, TIME]], self._durations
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
        self._stage, scales = "whole trajectory", self.nlp.end_scales[: self.nlp.arrivals]
        inverse, earlier = np.eye(len(scales)), None
        limits = np.where(scales > 100 * scales[0], 50 * _ON_TARGET, _ON_TARGET)
        for number in range(_CORRECTIONS):
            is_final = optimum.settings.nearest_to is not None
            whole, miss = self._propagated(optimum, _FINE if is_final else _ROUGH)
            revolutions, size = self._on_anomaly(optimum, whole), abs(miss / scales).max()
            self._watch(whole.final, size)
            is_near = size < _NEAR or number >= _OPTIMISED_CORRECTIONS
            if is_near and not optimum.suffices:
                return optimum, None
            radii, (changes, is_within) = self._raised_periapses(optimum, whole), self._final_bounds(whole)
            is_met = (abs(miss) < limits).all() and abs(revolutions - optimum.revolutions) < _ON_TARGET
            if is_final and is_met and is_within and radii is None:
                return optimum, whole
            if earlier is not None:
                moved, change = earlier[0], inverse @ (earlier[1] - miss / scales)
                if moved @ change > 0.1 * moved @ moved > 0:
                    inverse += np.outer(moved - change, moved @ inverse) / (moved @ change)
            earlier = inverse @ (miss / scales), miss / scales
            changes |= {"shift": optimum.settings.shift + earlier[0] * scales, "revolutions": (revolutions,) * 2}
            if radii is not None:
                changes["periapses"], earlier = radii, None
            elif is_near and not is_final:
                changes["nearest_to"], changes["greatest_factor"], earlier = optimum, 1.0, None
            optimum = self._required(self._solved(optimum, **changes))
        cause = (
            f"meet the arrival: its elements miss by {abs(miss).max():.1e}" if radii is None else "keep the altitude"
        )
        raise ConvergenceError(f"The whole trajectory could not be made to {cause}.")

    def _on_anomaly(self, optimum: Optimum, whole: WholeTrajectory) -> float:
        """The count of revolutions that gives the arrival's anomaly, where its periapsis or node is free."""
        conditions = self.units.physics.conditions[1]
        if not conditions or self.transfer.on_orbit[1]:
            return optimum.revolutions
        return optimum.revolutions - conditions(whole.final[[0, 1, 2, 3, 4, -1]])[-1] / TURN

    def solve(self) -> Samples:
        """See `vms.LowThrust.solve_averaged`."""
        optimum = self._from_mean_departure(self._averaged())
        whole = None
        if optimum.suffices:
            optimum = self._best_phase(self._unbiased(optimum))
            chosen, has_any_phase = optimum.settings, self.transfer.on_orbit[1] or self.units.physics.target
            for retry in range(_RETRIES):
                optimum, whole = self._corrected(optimum)
                more = optimum.revolutions + (0.02 * 2**retry if has_any_phase else 1)
                if whole or more > self._counts[1]:
                    break
                self._bias = optimum.settings.shift - self._phase - self._short_period(optimum, optimum.revolutions)
                optimum = self._required(self._with_count(dataclasses.replace(optimum, settings=chosen), more))
        if whole is None:
            raise ThrustShortfall(
                "The orbit-averaged problem needs more thrust.", optimum.points[0, -1] * self.transfer.thrust_n
            )
        total, compiling = time.perf_counter() - self._began, statistics.seconds - self._compile_seconds
        timings = {"compile": compiling, "derivatives": 0.0, "solver": total - compiling, "total": total}
        return dataclasses.replace(whole.samples(), iterations=self._iterations, timings=timings)
