"""The times at which the chaser may burn: a first grid, finer ones where the primer shows a gain, and sparser ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from vms.missions.relative_motion.motion import Burns
from vms.missions.relative_motion.orbit import GAUSS_NODES, GAUSS_WEIGHTS
from vms.missions.relative_motion.problem import GridOptimum, end_matrix
from vms.missions.relative_motion.scenario import Scenario

_SEGMENTS_PER_TURN, _FEWEST_SEGMENTS = 10, 16
_MOST_SPLITS = 30
# The Gauss rule, with the ends of the segment at no weight.
_FRACTIONS, _WEIGHTS = np.array([0, *GAUSS_NODES, 1]), np.pad(GAUSS_WEIGHTS, 1)


def first_grid(scenario: Scenario) -> Burns:
    if scenario.impulse_times_s is not None:
        return Burns.impulses_at(scenario.impulse_times_s)
    orbit, duration_s = scenario.orbit, scenario.duration_s
    count = max(_FEWEST_SEGMENTS, int(_SEGMENTS_PER_TURN * orbit.turns(0, duration_s) / np.sqrt(1 - orbit.e)))
    knots_s = orbit.between(0, duration_s, np.linspace(0, 1, count + 1))
    # A burn often pays just where a limit begins or ends.
    for time_s in {time_s for limit in scenario.limits for time_s in (limit.first_s, limit.last_s)}:
        knots_s = np.append(knots_s[abs(knots_s - time_s) > 1e-6 * duration_s], [0, time_s, duration_s])
    return Burns.between(knots_s) if scenario.acceleration_m_s2 else Burns.impulses_at(knots_s)


def primer_vectors(scenario: Scenario, optimum: GridOptimum, times_s: np.ndarray) -> np.ndarray:
    """Lawden's primer, from the multipliers of the end and the cuts. A burn along it pays where its size exceeds 1."""
    orbit, knots_s = scenario.orbit, optimum.burns.knots_s(scenario.duration_s)
    costates = np.tile(optimum.end_multipliers @ orbit.fundamental_matrix(scenario.duration_s), (*times_s.shape, 1))
    for cuts, multipliers in zip(optimum.cuts, optimum.cut_multipliers, strict=True):
        jumps = np.einsum("k,ki,kij->kj", multipliers, cuts.normals, orbit.fundamental_matrix(cuts.times_s)[:, :3])
        if cuts.limit.horizon_s and optimum.burns.are_impulses:
            # A failure anywhere in a coast gives the same drift, so its multiplier is spread over the coast.
            k = np.searchsorted(knots_s[1:-1], cuts.failures_s, side="right")
            shares = np.clip((knots_s[k + 1] - times_s[..., None]) / np.diff(knots_s)[k], 0, 1)
        else:
            shares = times_s[..., None] <= cuts.failures_s
        costates = costates + shares @ jumps
    return np.einsum("...i,...ij->...j", costates, orbit.inverse_matrix(times_s)[..., 3:])


def finer_grid(scenario: Scenario, optimum: GridOptimum, accuracy: float) -> Burns | None:
    """None if no grid would lower the cost by the fraction `accuracy`, which the dual bound shows."""
    if scenario.impulse_times_s is not None:
        return None
    knots_s = optimum.burns.knots_s(scenario.duration_s)
    added_s = (_primer_peaks if optimum.burns.are_impulses else _splits)(scenario, optimum, knots_s, accuracy)
    knots_s, count = np.unique(np.append(knots_s, added_s)), len(knots_s)
    # Knots too close together would only spoil the conditioning.
    apart = np.diff(knots_s) > 1e-7 * scenario.duration_s
    knots_s = np.unique([0, *knots_s[:-1][apart], scenario.duration_s])
    if len(knots_s) <= count:
        return None
    return Burns.impulses_at(knots_s) if optimum.burns.are_impulses else Burns.between(knots_s)


def _primer_peaks(scenario: Scenario, optimum: GridOptimum, knots_s: np.ndarray, accuracy: float) -> np.ndarray:
    """Each coast's highest peak above 1, and a time on each side, since the peak moves once it has an impulse."""
    times_s = knots_s[:-1, None] + np.diff(knots_s)[:, None] * np.linspace(0, 1, 33)
    sizes = np.linalg.norm(scenario.by_thruster(primer_vectors(scenario, optimum, times_s)), axis=-1).max(axis=-1)
    peaks, heights = sizes[:, 1:-1].argmax(axis=1) + 1, sizes[:, 1:-1].max(axis=1)
    coasts = np.argsort(-heights)[:_MOST_SPLITS]
    coasts = coasts[heights[coasts] > 1 + accuracy]
    if optimum.has_active_cuts:
        return times_s[coasts, peaks[coasts]]
    return times_s[coasts[:, None], np.clip(peaks[coasts, None] + [-6, 0, 6], 1, 31)].ravel()


def _splits(scenario: Scenario, optimum: GridOptimum, knots_s: np.ndarray, accuracy: float) -> np.ndarray:
    """Knots inside the segments with the largest duality gaps: what the best thrust would gain over a constant one."""
    burns = optimum.burns
    primers = primer_vectors(scenario, optimum, burns.times_s[:, None] + burns.durations_s[:, None] * _FRACTIONS)
    surplus = np.maximum(np.linalg.norm(scenario.by_thruster(primers), axis=-1) - 1, 0).sum(axis=-1)
    capacities_m_s = optimum.thrust_factor * scenario.capacities_m_s(burns)
    gained_m_s = np.einsum("n,kni,ki->k", _WEIGHTS, primers, burns.delta_v_m_s) - scenario.sizes_m_s(burns.delta_v_m_s)
    gaps_m_s = capacities_m_s * (surplus @ _WEIGHTS) - gained_m_s
    # A strong thruster's whole burn may fit between a knot and the first node.
    at_knots = np.maximum(surplus[:, 0], surplus[:, -1]) * np.minimum(capacities_m_s, optimum.cost_m_s)
    gaps_m_s = np.where(surplus[:, 1:-1].any(axis=1), gaps_m_s, at_knots)
    allowed_m_s = accuracy * optimum.merit_m_s
    if gaps_m_s.sum() <= allowed_m_s:
        return np.zeros(0)
    segments = np.argsort(-gaps_m_s)[:_MOST_SPLITS]
    segments = segments[gaps_m_s[segments] > max(allowed_m_s / len(gaps_m_s), gaps_m_s.max() / 100)]
    fractions = np.array([1 / 2] if optimum.has_active_cuts and len(segments) > 8 else [1 / 4, 1 / 2, 3 / 4])
    return (knots_s[segments, None] + burns.durations_s[segments, None] * fractions).ravel()


def sparser_grids(scenario: Scenario, optimum: GridOptimum) -> Iterator[Burns]:
    """Grids of few impulses that may cost no more, the sparsest first."""
    times_s, sizes = optimum.burns.times_s, scenario.sizes_m_s(optimum.burns.delta_v_m_s)
    used = sizes > 1e-5 * sizes.sum()
    supports = [(times_s[used], sizes[used])]
    if used.any() and not optimum.has_active_cuts:
        # An interior-point method spreads an impulse over all the times that are equally good. A vertex has six.
        directions = optimum.burns.delta_v_m_s[used] / sizes[used, None]
        matrix = end_matrix(scenario, Burns.impulses_at(times_s[used])).reshape(6, -1, 3)
        effects = np.linalg.svd(np.sum(matrix * directions, axis=-1), full_matrices=False)
        rows = effects.Vh[: np.count_nonzero(effects.S / effects.S[0] > 1e-7)]
        vertex = linprog(np.ones(used.sum()), A_eq=rows, b_eq=rows @ sizes[used] / sizes.sum(), method="highs-ds")
        if vertex.success:
            supports.insert(0, (times_s[used][vertex.x > 1e-7], vertex.x[vertex.x > 1e-7]))
    seen = set()
    for support_s, weights in supports:
        for reach_s in np.array([5e-2, 5e-3, 0]) / scenario.rate:
            # Neighbours that share one impulse are replaced by their centroid.
            groups = np.cumsum(np.diff(support_s, prepend=-np.inf) > reach_s) - 1
            merged_s = np.bincount(groups, support_s * weights) / np.bincount(groups, weights)
            apart = (merged_s > 1e-7 * scenario.duration_s) & (merged_s < (1 - 1e-7) * scenario.duration_s)
            grid = Burns.impulses_at([0, *merged_s[apart], scenario.duration_s])
            if (key := tuple(grid.times_s.round(6))) not in seen:
                seen.add(key)
                yield grid


def without_traces(scenario: Scenario, burns: Burns) -> Burns | None:
    """The same grid, with no burn allowed where an interior-point method has left only a trace of one."""
    sizes = scenario.sizes_m_s(burns.delta_v_m_s)
    allowed = (sizes > 1e-5 * sizes.sum()) | (sizes > 1e-2 * scenario.capacities_m_s(burns))
    return replace(burns, allowed=allowed) if allowed.any() and sizes[~allowed].any() else None
