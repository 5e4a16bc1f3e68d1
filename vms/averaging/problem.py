"""The averaged problem of one transfer: its optimum from the first guess, and at each phase of the arrival."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from vms._errors import ConvergenceError
from vms.averaging.ends import arrival_residuals, mean_target
from vms.averaging.guess import first_guess
from vms.averaging.mean_rates import TURN, UNLIMITED, MeanRates
from vms.averaging.nlp import AveragedNlp
from vms.averaging.optimum import Optimum, Settings
from vms.averaging.steering import COST, FACTOR, FULL, MASS, PROPORTIONAL, STATES, SWITCHED, TIME, WEIGHTS, smooth_step
from vms.indirect.low_thrust.statement import Statement
from vms.indirect.low_thrust.units import CanonicalUnits
from vms.solution.progress import Progress, Watcher

# For each law, its widths and the damping at each. A narrower switch than the last would fall between the longitudes.
_STAGES = {
    FULL: [(0.7, 1.0), (0.3, 0.1), (0.1, 0.01), (0.04, 1e-3)],
    PROPORTIONAL: [(1.0, 0.03), (1.0, 1e-3)],
    SWITCHED: [(1.0, 1.0), (0.5, 0.3), (0.3, 0.03), (0.1, 0.01), (0.04, 1e-3)],
}
_PHASES = 6
# Phases further from the best count are not tried once one costs this much more.
_WORSE = 1.03
# Kept back for the last corrections.
_SPARE_THROTTLE = 5e-5


def _periapsis(point: np.ndarray) -> float:
    return float(point[0] / (1 + np.hypot(point[1], point[2])))


class AveragedProblem:
    """The arrival's residuals are shifted by `phase`, which has a moving target's whole turns, and by `bias`.

    That is what the osculating trajectory misses by, beyond the short-period terms. `counts` bound the turns.
    The switched law is narrowed no further than `least_width`.
    """

    def __init__(self, transfer: Statement, progress: Watcher | None, least_width: float = 0.0) -> None:
        self._least_width = least_width
        self.transfer, self.units, self._progress = transfer, CanonicalUnits(transfer), progress
        units, count, is_timed = self.units, transfer.revolutions, transfer.objective == "time"
        self.departure, self.stage, self.iterations = units.ends[0].copy(), "averaged", 0
        self.least_radius = transfer.min_radius_km / units.state_units[0]
        # A fixed time is among the arrival's residuals, and the least time is sought past any limit.
        is_ranged = not is_timed and units.durations[0] < units.durations[1]
        self.durations = units.durations if is_ranged else (-np.inf, np.inf)
        self.counts = (1e-2, np.inf) if count is None else (count + 1e-6, count + 1 - 1e-6)
        if count is not None and not (transfer.on_orbit[1] or units.physics.target):
            self.counts = (transfer.angle_rad / TURN,) * 2

        rates, duration = MeanRates(units.physics), float(np.clip(transfer.flight_s / units.time_s, *units.durations))
        self._guess = first_guess(units, rates, None if is_timed else duration)
        self.nlp = AveragedNlp(units, rates, self._guess, self.watch)
        self.bias, self.phase = np.zeros((2, self.nlp.arrivals))
        self.phase[-1] = np.nan if units.physics.target else 0

    def watch(self, final: np.ndarray, violation: float) -> None:
        self.iterations += 1
        if self._progress:
            is_timed = self.transfer.objective == "time"
            value = final[TIME] * self.units.time_s if is_timed else final[MASS] * self.transfer.mass_kg
            self._progress(Progress(self.stage, self.iterations, float(value), violation))

    def solved(self, start: Optimum, /, **changes: object) -> Optimum | None:
        settings = dataclasses.replace(start.settings, **changes)  # type: ignore[arg-type]
        return self.nlp.solve(settings, start, warm=True) or self.nlp.solve(settings, start)

    def required(self, optimum: Optimum | None) -> Optimum:
        if optimum is None:
            raise ConvergenceError(f"The orbit-averaged problem could not be solved, at the stage '{self.stage}'.")
        return optimum

    def _least_energy(self) -> Optimum:
        """With any thrust that it takes. The rates are then linear in the weights, so that any guess will do."""
        guess, units, is_timed = self._guess, self.units, self.transfer.objective == "time"
        first, coasting = None, guess.points * (np.arange(FACTOR + 1) < FACTOR)
        if not units.physics.conditions[0]:
            first = guess.points[0, :STATES] - self.nlp.rates.short_period(coasting[0], self.departure[5])
        radii = np.full(len(guess.points), min(self.least_radius, 0.999 * min(map(_periapsis, units.ends))))
        durations = (guess.points[-1, TIME],) * 2 if is_timed else self.durations
        counts = (1e-2, np.inf) if is_timed else self.counts
        self.stage = "averaged, least energy"
        self.nlp.rates.use(PROPORTIONAL, UNLIMITED)
        settings = Settings(first, counts, self.phase, radii, self.departure[5], np.inf, durations)
        optimum = self.required(self.nlp.solve(settings, guess, damping=0.03))
        if is_timed or self.transfer.on_orbit[1]:
            return optimum
        if not units.physics.target:
            shift = self.short_period(optimum, (units.ends[1, 5] - self.departure[5]) / TURN)
            optimum = self.solved(optimum, shift=shift) or optimum
        # A phase that must be met may be all that calls for thrust, so it is chosen before the engine is switched.
        best = self.required(min(self._at_given_phases(optimum), key=lambda found: found.merit, default=None))
        if units.physics.target:
            self.phase = best.settings.shift
        else:
            self.counts = best.settings.revolutions
        return best

    def _under(self, law: str, energy: Optimum, **changes: object) -> Optimum:
        """From the optimum of the energy, with its weights scaled to give the same mean throttle."""
        rates, points = self.nlp.rates, energy.points.copy()
        rates.use(PROPORTIONAL, UNLIMITED)
        throttles = rates.mean_throttle(points) / np.maximum(rates.availability(points), 1e-3)
        if law == FULL:
            points[:, WEIGHTS] /= np.linalg.norm(points[:, WEIGHTS], axis=1, keepdims=True) + 1e-12
        elif law == SWITCHED:
            sizes = np.linspace(0, 1.6, 50)
            points[:, WEIGHTS] *= (np.interp(throttles, smooth_step(sizes - 1), sizes) / (throttles + 1e-9))[:, None]
            points[:, COST] = -np.log(points[:, MASS])
        minimises = TIME if self.transfer.objective == "time" else COST
        settings = dataclasses.replace(
            energy.settings,
            revolutions=self.counts,
            durations=self.durations,
            minimises=minimises,
            **changes,  # type: ignore[arg-type]
        )
        optimum, solved = dataclasses.replace(energy, points=points), None
        for width, damping in _STAGES[law]:
            if law == SWITCHED and width < self._least_width:
                break
            self.stage = f"averaged, smoothing {width:g}" if law == SWITCHED else "averaged"
            rates.use(law, width)
            tries = (self.nlp.solve(settings, optimum, damping=price) for price in (damping, 30 * damping))
            if found := next(filter(None, tries), None):
                optimum, solved = found, width
            elif solved:
                break
        rates.use(law, solved or 1.0)
        return self.required(optimum if solved else None)

    def optimum(self) -> Optimum:
        """With the osculating arrival taken as a mean one. A departure with free elements is fixed at its best."""
        transfer, energy = self.transfer, self._least_energy()
        # Only now is it known how much thrust the transfer takes, which sets the scales.
        size = max(self._guess.size, (1 - energy.points[-1, MASS]) * self.units.physics.exhaust)
        scaled = dataclasses.replace(self._guess, points=energy.points, revolutions=energy.revolutions, size=size)
        self.nlp = AveragedNlp(self.units, self.nlp.rates, scaled, self.watch)
        optimum = self._under({"time": FULL, "fuel": SWITCHED, "energy": PROPORTIONAL}[transfer.objective], energy)
        least_mass = transfer.dry_mass_kg / transfer.mass_kg
        if transfer.objective == "time" and optimum.points[-1, MASS] < least_mass:
            optimum = self._within_propellant(energy, least_mass)
        point = optimum.points[0].copy()
        self.departure = self.units.nearest_on_end(0, np.append(point[:5], self.departure[5]))
        point[:5] = self.departure[:5]
        mean = point[:STATES] - self.nlp.rates.short_period(point, self.departure[5])
        lowest = min(self.least_radius, _periapsis(mean) - 5e-5, _periapsis(optimum.points[-1]) - 5e-5)
        radii = np.full(len(optimum.points), lowest)
        return self.required(self.solved(optimum, start=mean, first_longitude=self.departure[5], periapses=radii))

    def _within_propellant(self, energy: Optimum, least_mass: float) -> Optimum:
        try:
            return self._under(SWITCHED, energy, most_cost=-np.log(least_mass))
        except ConvergenceError:
            raise ConvergenceError("No transfer was found that keeps the dry mass, however long it takes.") from None

    def short_period(self, optimum: Optimum, revolutions: float) -> np.ndarray:
        """The residuals of the osculating arrival less those of the mean one, after so many revolutions."""
        point, longitude = optimum.points[-1], self.departure[5] + TURN * revolutions
        mean = point[:STATES]
        osculating = mean + self.nlp.rates.short_period(point, longitude)
        if self.units.physics.target:
            return np.zeros(self.nlp.arrivals)  # the target has much the same terms
        return arrival_residuals(self.units, osculating, longitude) - arrival_residuals(self.units, mean, longitude)

    def with_count(self, start: Optimum, revolutions: float) -> Optimum | None:
        shift = self.phase + self.bias + self.short_period(start, revolutions)
        return self.solved(start, revolutions=(revolutions, revolutions), shift=shift)

    def _at_given_phases(self, optimum: Optimum) -> Iterator[Optimum]:
        """The optima with the whole turns just below and just above the best count."""
        if self.units.physics.target:
            ahead = (optimum.last_longitude - mean_target(self.units)(optimum.points[-1, TIME])[5]) / TURN
            shifts = (self.bias - TURN * turns * np.eye(6)[5] for turns in (np.floor(ahead), np.ceil(ahead)))
            return filter(None, (self.solved(optimum, shift=shift) for shift in shifts))
        last = self.units.nearest_on_end(1, np.append(optimum.points[-1, :5], self.units.ends[1, 5]))[5]
        counts = optimum.revolutions - (optimum.last_longitude - last) / TURN % 1 + np.arange(2)
        return filter(None, (self.with_count(optimum, count) for count in np.unique(np.clip(counts, *self.counts))))

    def _at_any_phase(self, optimum: Optimum) -> list[Optimum]:
        """Over a revolution about the best count, and then more finely about the best of those."""
        is_timed = self.transfer.objective == "time"
        found = [*filter(None, [self.with_count(optimum, optimum.revolutions)])]

        def nearby(start: Optimum, offset: float) -> Optimum | None:
            count = float(np.clip(start.revolutions + offset / _PHASES, *self.counts))
            shift = self.phase + self.bias + self.short_period(start, count)
            settings = dataclasses.replace(start.settings, revolutions=(count, count), shift=shift)
            found.extend(filter(None, [other := self.nlp.solve(settings, start, warm=True)]))
            return other

        for side, steps in ((1, _PHASES if is_timed else _PHASES // 2), (-1, _PHASES // 2)):
            last: Optimum | None = found[0] if found else optimum
            for _ in range(steps):
                last = last and nearby(last, side)
                if last and not is_timed and last.merit > _WORSE * min(other.merit for other in found):
                    break
        if found and self.nlp.rates.law == FULL:
            found += filter(None, [self._without_spare_turns(min(found, key=lambda other: other.points[0, FACTOR]))])
        for offset in (0.5, 0.25) if found else ():
            best = min(found, key=lambda other: other.merit)
            for side in (1, -1):
                nearby(best, side * offset)
        return found

    def _without_spare_turns(self, throttled: Optimum) -> Optimum | None:
        """A phase at which the short-period terms are worth many revolutions leaves thrust to spare."""
        count = throttled.revolutions
        free = (1 - throttled.points[0, FACTOR]) * count > 1 and self.solved(throttled, revolutions=self.counts)
        return self.with_count(free, count - np.floor(count - free.revolutions - 0.2)) if free else None

    def at_best_phase(self, optimum: Optimum) -> Optimum:
        self.stage = "averaged, choosing the phase"
        if self.nlp.rates.law == FULL:
            # With more revolutions than it needs, the engine is then throttled a little, and wastes no thrust.
            prices = {"factor_price": optimum.thrust_worth / 2, "greatest_factor": 1 - _SPARE_THROTTLE}
            optimum = self.required(self.solved(optimum, **prices))
        has_target = self.units.physics.target is not None
        if has_target and not np.isnan(self.phase[-1]):
            return optimum
        options = self._at_any_phase(optimum) if self.transfer.on_orbit[1] else self._at_given_phases(optimum)
        best = self.required(min(options, key=lambda found: found.merit, default=None))
        self.phase = best.settings.shift - self.bias if has_target else self.phase
        return best
