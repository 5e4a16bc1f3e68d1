"""The rows of trajectory.csv, from which the burns and the pictures are read too."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

import vms
from vms import Scalar, Vector, astro
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.estimates import TURN
from vms.missions.physics.forces import State
from vms.missions.results.sampling import along, angles_between, rows_at
from vms.missions.results.shadows import shadow_passes

COLUMNS = (
    *("elapsed_s", "mjd_tdb", "x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s", "mass_kg"),
    *("thrust_x_n", "thrust_y_n", "thrust_z_n"),
)
# How far thrust interpolated between rows may stray from the real one, as a part of the rated thrust.
_ROW_ERROR = 2e-8
_FEWEST_ROWS_PER_SEGMENT, _FEWEST_ROWS_PER_TURN = 6, 40
_MOST_ROWS = 400_000
# A table that would need more rows than the first cannot be flown by interpolation anyway. It is then sparse: it has
# about the second, or else what its revolutions need, and shows only jumps in thrust above the third.
_HOPELESS_ROWS, _SPARSE_ROWS, _SPARSE_JUMP = 4 * _MOST_ROWS, 50_000, 1e-4
# With more segments than this, each is short, and is probed at three times in place of nine.
_MANY_SEGMENTS = 20_000
_SHADOW_PROBES_PER_TURN = 200
# A knot this near to the edge of the shadow is the solver's own place for that edge.
_SAME_CROSSING_S = 0.05
# Above this throttle, the engine is shown as burning.
_BURNING = 0.01

# The columns of a leg's samples. Time, state and thrust come first.
_TIME, _MASS, _THRUST, _THROTTLE, _EXHAUST, _POWER = 0, 7, slice(8, 11), 11, 12, 13


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` has the COLUMNS, and each of the next four has an item for each row.

    `throttle` is the thrust over what the engine could give there, and zero where that is nothing. `delta_v_km_s`
    is the sum so far. `power_w` is NaN if it is not modelled. `legs` counts from 0. `shadows_s` has a row for each
    pass, with its entry and its exit.
    """

    rows: np.ndarray
    throttle: np.ndarray
    delta_v_km_s: np.ndarray
    power_w: np.ndarray
    legs: np.ndarray
    shadows_s: np.ndarray

    @property
    def days(self) -> np.ndarray:
        return self.rows[:, 0] / astro.DAY_S

    @property
    def burning(self) -> np.ndarray:
        return self.throttle > _BURNING

    @property
    def switches(self) -> int:
        return int(np.count_nonzero(np.diff(self.throttle > 0.5)))

    @functools.cached_property
    def turns(self) -> np.ndarray:
        """The revolutions so far, stays aside."""
        return np.append(0, np.cumsum(angles_between(self.rows[:, 2:5]) * (np.diff(self.legs) == 0))) / TURN

    def burns(self) -> dict[str, np.ndarray]:
        """See `Transfer.burns`."""
        edges = np.flatnonzero(np.diff(self.burning, prepend=False, append=False))
        first, last = edges[::2], edges[1::2] - 1
        burnt_kg = np.append(0, np.cumsum(-np.diff(self.rows[:, 8]) * (np.diff(self.legs) == 0)))
        return {
            "start_s": self.rows[first, 0],
            "end_s": self.rows[last, 0],
            "propellant_kg": burnt_kg[last] - burnt_kg[first],
            "delta_v_km_s": self.delta_v_km_s[last] - self.delta_v_km_s[first],
        }


def _subdivided(knots: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times that cut each segment into so many equal steps, with both of its ends, and the segment of each."""
    segments = np.repeat(np.arange(len(counts)), counts + 1)
    firsts = np.cumsum(counts + 1) - counts - 1
    fractions = (np.arange(len(segments)) - firsts[segments]) / counts[segments]
    return np.where(
        fractions < 1, knots[segments] + fractions * np.diff(knots)[segments], knots[segments + 1]
    ), segments


class _Leg:
    """One phase, cut at its knots and at the edges of the shadow.

    For each segment, `angles_rad` is what it sweeps, and `needs` the steps that would keep to _ROW_ERROR.
    """

    def __init__(self, scenario: Scenario, solution: vms.Solution, name: str) -> None:
        self._scenario, self._solution, self._name = scenario, solution, name
        self._knots, self.shadows_s = solution.mesh(name), np.zeros((0, 2))
        count = len(self._knots) - 1
        steps = 8 if count < _MANY_SEGMENTS else 2
        probes = self._samples(np.full(count, steps)).reshape(count, steps + 1, -1)
        bends = np.linalg.norm(np.diff(probes[..., _THRUST], 2, axis=1), axis=2).max(axis=1) / scenario.thrust_n
        self.needs = np.sqrt(bends * steps**2 / 8 / _ROW_ERROR)
        self.angles_rad = angles_between(probes[..., 1:4]).sum(axis=1)
        self._is_crossing = np.zeros(count + 1, dtype=bool)
        if scenario.mission.forces.eclipses:
            self._cut_at_shadows()

    def _engine(self, state: State, throttle: Scalar, direction: np.ndarray) -> Vector:
        thruster, environment = self._scenario.motion.thruster, self._scenario.environment
        (available_n, exhaust_m_s), power_w = thruster.output(environment, state), thruster.power_w(environment, state)
        used = np.where(available_n > 0, throttle * np.linalg.norm(direction), 0.0)
        return [*(available_n * throttle * direction), used, exhaust_m_s, *([] if power_w is None else [power_w])]

    def _cut_at_shadows(self) -> None:
        knots, counts = self._knots, np.ceil(self.angles_rad / TURN * _SHADOW_PROBES_PER_TURN).astype(int)
        grid_s = np.unique(_subdivided(knots, np.maximum(counts, 1))[0])
        self.shadows_s = shadow_passes(self._scenario, self._solution, self._name, grid_s)
        edges_s = self.shadows_s.ravel()
        nearest_s = knots[np.interp(edges_s, knots, np.arange(len(knots))).round().astype(int)]
        edges_s = np.where(abs(nearest_s - edges_s) < _SAME_CROSSING_S, nearest_s, edges_s)
        self._knots = np.union1d(knots, edges_s)
        self._is_crossing = np.isin(self._knots, edges_s)
        parents = np.searchsorted(knots, self._knots[:-1], "right") - 1
        shares = np.diff(self._knots) / np.diff(knots)[parents]
        self.needs, self.angles_rad = self.needs[parents] * shares, self.angles_rad[parents] * shares

    def _samples(self, counts: np.ndarray) -> np.ndarray:
        knots = self._knots
        times_s, segments = _subdivided(knots, counts)
        # Just inside a segment's ends, so that each side of a jump is read from its own segment.
        inset_s = np.minimum(4 * np.spacing(self._scenario.duration_s), np.diff(knots) / 4)
        inside_s = np.clip(times_s, (knots[:-1] + inset_s)[segments], (knots[1:] - inset_s)[segments])
        rows = rows_at(self._solution, times_s, self._name, inside_s)
        return np.hstack([rows[:, :8], along(rows, self._engine)])

    def samples(self, counts: np.ndarray, least_jump: float) -> np.ndarray:
        """A knot has two if the thrust jumps there by that part of its rating, or if it is an edge of the shadow."""
        least = np.ceil(self.angles_rad / TURN * _FEWEST_ROWS_PER_TURN)
        counts = np.maximum(counts, least).astype(int)
        samples, starts = self._samples(counts), np.cumsum(counts + 1)[:-1]
        jumps_n = abs(samples[starts, _THRUST] - samples[starts - 1, _THRUST]).max(axis=1)
        smooth = (jumps_n < least_jump * self._scenario.thrust_n) & ~self._is_crossing[1:-1]
        return np.delete(samples, starts[smooth], axis=0)


def _with_engine_off(samples: np.ndarray, end: int, rated_n: float) -> np.ndarray:
    """With no thrust in the first sample, 0, or the last, −1. If that is a jump, it is one sample more."""
    off = samples[[end]]
    jumps = np.linalg.norm(off[0, _THRUST]) >= _ROW_ERROR * rated_n
    off[0, _THRUST], off[0, _THROTTLE] = 0, 0
    others = samples if jumps else np.delete(samples, end, axis=0)
    return np.vstack([others, off] if end else [off, others])


def table_of(scenario: Scenario, solution: vms.Solution) -> Table:
    legs = [_Leg(scenario, solution, name) for name in solution.phases]
    needed, segments = sum(leg.needs.sum() for leg in legs) + 1, sum(len(leg.needs) for leg in legs)
    if needed > _HOPELESS_ROWS or segments * _FEWEST_ROWS_PER_SEGMENT > _MOST_ROWS:
        share = min(1, _SPARSE_ROWS / needed)
        parts = [leg.samples(np.maximum(np.floor(share * leg.needs), 1), _SPARSE_JUMP) for leg in legs]
    else:
        share, fewest = min(1, _MOST_ROWS / needed), _FEWEST_ROWS_PER_SEGMENT
        parts = [leg.samples(np.maximum(np.ceil(share * leg.needs), fewest), _ROW_ERROR) for leg in legs]

    for k in range(len(parts) - 1):
        waypoint = scenario.mission.waypoints[k] if scenario.mission.waypoints else None
        if waypoint and waypoint.kind == "rendezvous":
            parts[k] = _with_engine_off(parts[k], -1, scenario.thrust_n)
            parts[k + 1] = _with_engine_off(parts[k + 1], 0, scenario.thrust_n)
        # Where two legs meet, their times may differ by a rounding error, and the later leg's holds.
        times_s, onward_s = parts[k][:, _TIME], parts[k + 1][0, _TIME]
        if onward_s < times_s[-1] or not (waypoint and np.any(waypoint.stay_days)):
            times_s[times_s >= min(onward_s, times_s[-1])] = onward_s

    samples, numbers = np.vstack(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    exhaust_km_s = (samples[:-1, _EXHAUST] + samples[1:, _EXHAUST]) / 2000
    gains_km_s = -exhaust_km_s * np.diff(np.log(samples[:, _MASS])) * (np.diff(numbers) == 0)
    return Table(
        np.insert(samples[:, :_THROTTLE], 1, scenario.start_mjd + samples[:, _TIME] / astro.DAY_S, axis=1),
        samples[:, _THROTTLE],
        np.append(0, np.cumsum(gains_km_s)),
        samples[:, _POWER] if samples.shape[1] > _POWER else np.full(len(samples), np.nan),
        numbers,
        np.vstack([leg.shadows_s for leg in legs]),
    )
