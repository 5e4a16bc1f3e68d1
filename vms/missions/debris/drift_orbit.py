"""A transfer's first guess: burns into a drift orbit, on which J2 turns the plane, and burns out of it.

Mean elements (a, e cos ω, e sin ω, i, Ω, ω + M) give the effect of each impulse at mid-transfer, and a convex
problem picks the impulses. The gap that is left there between true propagations from the two ends corrects the model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vms import ConvergenceError, ModelError, astro
from vms.missions.debris.convex import least_impulses
from vms.missions.debris.mean_elements import PERIGEE_SWING, mean_elements, secular_rates
from vms.missions.debris.objects import Gravity
from vms.missions.debris.rules import Rules
from vms.missions.impulses.coasts import Burns, CoastDynamics, ElementsAt, wrapped
from vms.missions.physics.estimates import TURN

_PROGRADE = astro.element_set("equinoctial")
_PLACES_PER_TURN = 30
# Impulses are looked for within this many turns of each end, unless the transfer is short enough to search whole.
_WINDOW_TURNS, _SHORT_TURNS = 1.1, 7
_FREE_PASSES, _PASSES = 3, 10
_ROUGH = 1e-9
_CLOSED = 2e-6
_DIRECTIONS = np.column_stack([np.cos(np.arange(8) * np.pi / 4), np.sin(np.arange(8) * np.pi / 4)])


def _effects(orbit: np.ndarray, drift: np.ndarray, since: np.ndarray, until: np.ndarray, j2: float) -> np.ndarray:
    """Shape (places, 6, 3), for impulses `since` the mean elements `orbit` held and `until` mid-transfer."""
    a, i = orbit[0], orbit[3]
    u = orbit[5] + secular_rates(a, i, j2)[2] * since
    cos, sin, zero = np.cos(u), np.sin(u), 0 * u
    rows = [[zero, zero + 2 * a, zero], [sin, 2 * cos, zero], [-cos, 2 * sin, zero], [zero, zero, cos]]
    rows += [[zero, zero, sin / np.sin(i)], [zero - 2, zero, -sin / np.tan(i)]]
    effects = np.moveaxis(np.array(rows), 2, 0) * np.sqrt(a)
    a, i = drift[0], drift[3]
    rates = secular_rates(a, i, j2)
    slopes = (np.array([secular_rates(a + 1e-6, i, j2), secular_rates(a, i + 1e-6, j2)]) - rates)[:, [0, 2]].T / 1e-6
    effects[:, 4:] += until[:, None, None] * (slopes @ effects[:, [0, 3]])
    turned = (effects[:, 1] + 1j * effects[:, 2]) * np.exp(1j * rates[1] * until)[:, None]
    effects[:, 1], effects[:, 2] = turned.real, turned.imag
    return effects


def _gathered(times: np.ndarray, impulses: np.ndarray, spacing: float, most: int) -> np.ndarray:
    """The times of the two ends, and of the largest few clusters of impulses between them."""
    sizes = np.linalg.norm(impulses, axis=1)
    used = np.flatnonzero(sizes > 2e-3 * sizes.sum())
    clusters = np.split(used, 1 + np.flatnonzero(np.diff(times[used]) > 1.5 * spacing)) if len(used) else []
    found = [(sizes[cluster].sum(), np.average(times[cluster], weights=sizes[cluster])) for cluster in clusters]
    inner = [time for _, time in sorted(found, reverse=True) if times[0] + spacing / 2 < time < times[-1] - spacing / 2]
    return np.sort([times[0], *inner[:most], times[-1]])


@dataclass(frozen=True, eq=False)
class _Trial:
    burns: Burns
    gap: np.ndarray
    drifts: tuple[np.ndarray, np.ndarray]


class Drift:
    """One transfer between fixed epochs."""

    def __init__(
        self, dynamics: CoastDynamics, departure: ElementsAt, arrival: ElementsAt, times: np.ndarray, gravity: Gravity,
        rules: Rules,
    ) -> None:  # fmt: skip
        self.j2, self.max_manoeuvres = gravity.j2, rules.max_manoeuvres
        self.least_perigee = rules.min_periapsis_m / gravity.radius_m + PERIGEE_SWING
        self.dynamics, self.times, self.middle = dynamics, times, times.mean()
        self.ends = departure(times[0]), arrival(times[1])
        self.orbits = [self._mean(x) for x in self.ends]
        period = TURN / secular_rates(self.orbits[0][0], self.orbits[0][3], self.j2)[2]
        half, self.spacing = self.middle - times[0], period / _PLACES_PER_TURN
        window = half - self.spacing / 4 if 2 * half < _SHORT_TURNS * period else _WINDOW_TURNS * period
        offsets = np.linspace(0, window, int(window / self.spacing) + 2)
        self.places = np.append(times[0] + offsets, times[1] - offsets[::-1])

    def _mean(self, x: np.ndarray) -> np.ndarray:
        return mean_elements(self.dynamics.chart.cartesian(x[None])[0][0], self.j2)

    def _matched_at_middle(self, burns: Burns, turns: int) -> _Trial:
        """From each end to the middle. The gap in phase is counted through whole turns, and `turns` are added."""
        dynamics, drifts, early = self.dynamics, [], burns.times < self.middle
        for x, orbit, time, sense, on_side in zip(
            self.ends, self.orbits, self.times, (1, -1), (early, ~early), strict=True
        ):
            start = x[5]
            for when, impulse in [*zip(burns.times[on_side], burns.impulses[on_side], strict=True)][::sense]:
                x = dynamics.propagate(x, time, when, _ROUGH).final if when != time else x
                after, time = dynamics.after_impulse_and_jacobian(x, sense * impulse)[0], when
                if sense < 0:
                    # An impulse is given on the axes before it, which are not yet known.
                    turned = dynamics.chart.axes(x[None])[0] @ (impulse @ dynamics.chart.axes(after[None])[0])
                    after = dynamics.after_impulse_and_jacobian(x, -turned)[0]
                x = after
            x = dynamics.propagate(x, time, self.middle, _ROUGH).final
            drift = self._mean(x)
            swept = x[5] - start + wrapped(drift[4] - orbit[4]) * (-1 if dynamics.equinoctial is _PROGRADE else 1)
            drift[5] += TURN * round((orbit[5] + swept - drift[5]) / TURN)
            drifts.append(drift)
        gap = drifts[1] - drifts[0]
        gap[4], gap[5] = wrapped(gap[4]), gap[5] + TURN * turns
        return _Trial(burns, gap, (drifts[0], drifts[1]))

    def _effects(self, times: np.ndarray, trial: _Trial) -> np.ndarray:
        """On the gap, and then on the drift orbit's perigee as seen from eight sides."""
        early = times < self.middle
        sides = zip(self.orbits, self.times, trial.drifts, (times[early], times[~early]), strict=True)
        effects = np.vstack(
            [
                _effects(orbit, drift, side_times - time, self.middle - side_times, self.j2)
                for orbit, time, drift, side_times in sides
            ]
        )
        perigees = effects[:, :1] - trial.drifts[0][0] * (_DIRECTIONS @ effects[:, 1:3])
        return np.hstack([effects, perigees * early[:, None, None]])

    def _solved(self, times: np.ndarray, trial: _Trial, rows: np.ndarray) -> np.ndarray:
        a, *eccentricity = trial.drifts[0][:3]
        margin = self.least_perigee - a * (1 - _DIRECTIONS @ eccentricity)
        done = np.einsum("kij,kj->i", self._effects(trial.burns.times, trial), trial.burns.impulses)
        wanted = done + np.append(trial.gap, margin)
        return least_impulses(self._effects(times, trial)[:, rows], wanted[rows], int((rows < 6).sum()))

    def _closed(self, trial: _Trial, passes: int, rows: np.ndarray, turns: int) -> _Trial:
        for number in range(passes):
            times = trial.burns.times
            if number < _FREE_PASSES:
                times = _gathered(
                    self.places, self._solved(self.places, trial, rows), self.spacing, self.max_manoeuvres
                )
            elif abs(trial.gap / [1, 1, 1, 1, 1, 100]).max() < _CLOSED:
                break
            trial = self._matched_at_middle(Burns(times, self._solved(times, trial, rows)), turns)
        return trial

    def _price(self, trial: _Trial) -> float:
        """The impulses, and a rough cost of closing the gap that is left."""
        return trial.burns.sizes.sum() + 2 * abs(trial.gap[:5]).sum() + abs(trial.gap[5]) / np.ptp(self.times)

    def guesses(self) -> list[tuple[float, Burns]]:
        """For the two counts of revolutions nearest to the best drift, with their likely Δv, the cheaper first."""
        rows = np.arange(6 + len(_DIRECTIONS))
        free = self._closed(self._matched_at_middle(Burns(self.times, np.zeros((2, 3))), 0), 2, np.delete(rows, 5), 0)
        trials = []
        fewer = int(np.floor(-free.gap[5] / TURN))
        for turns in (fewer, fewer + 1):
            start = _Trial(free.burns, free.gap + TURN * turns * np.eye(6)[5], free.drifts)
            try:
                trials.append(self._closed(start, _PASSES, rows, turns))
            except (ConvergenceError, ModelError, np.linalg.LinAlgError):
                continue  # a phase that a short transfer cannot make up
        return [(self._price(trial), trial.burns) for trial in sorted(trials, key=self._price)]
