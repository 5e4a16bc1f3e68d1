"""Path constraints and bounds along a trajectory, between the nodes as well as at them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vms.model.records import Constraint, PhaseModel, once_per_phase
from vms.solution.pieces import Pieces, spread_over
from vms.solution.trajectory import Trajectory
from vms.symbolic.evaluate import Formulas
from vms.symbolic.graph import symbols

_SAMPLES = np.linspace(0, 1, 13)
_CLOSING = _SAMPLES == 1
# Steps follow the dynamics alone, so long ones are cut up; more finely where a constraint has its own course in time.
_FEWEST_INTERVALS, _FEWEST_INTERVALS_IN_TIME = 32, 256
# Intervals that are sampled at a time, which bounds the memory.
_BATCH = 4000


@dataclass(frozen=True, eq=False)
class Excess:
    """By how much a constraint is broken, or if negative met, at its worst in each segment, and at which fractions."""

    heights: np.ndarray
    places: np.ndarray


@once_per_phase
def _sampled(phase: PhaseModel, paths: tuple[Constraint, ...]) -> tuple[Formulas, np.ndarray, int]:
    expressions = [path.expression for path in paths]
    intervals = _FEWEST_INTERVALS_IN_TIME if phase.time in set(symbols(expressions)) else _FEWEST_INTERVALS
    return Formulas(expressions), np.array([(path.lower, path.upper) for path in paths]).T, intervals


def _cut(breaks: np.ndarray, intervals: int) -> np.ndarray:
    """With no interval longer than 1 / `intervals`."""
    parts = np.ceil((breaks[1:] - breaks[:-1]) * intervals - 1e-9).clip(1).astype(int)
    ends = np.concatenate([[0], parts.cumsum()])
    return np.interp(np.arange(ends[-1] + 1), ends, breaks)


def path_excesses(
    trajectory: Trajectory, phase: PhaseModel, paths: tuple[Constraint, ...], states: Pieces, broken_only: bool
) -> dict[Constraint, Excess]:
    """Along `states`, with the trajectory's controls."""
    if not paths:
        return {}
    formulas, (lower, upper), intervals = _sampled(phase, paths)

    def excesses(fractions: np.ndarray, before: np.ndarray | bool) -> np.ndarray:
        levels = formulas(trajectory.at(phase, fractions, before, states).__getitem__, fractions.shape)
        beyond = np.maximum(lower - levels, levels - upper)
        return np.where(np.isfinite(levels), beyond, np.inf)

    breaks, controls = _cut(states.breaks, intervals), trajectory.arcs[phase.name].controls
    grid, rows, found = spread_over(breaks, _SAMPLES), np.arange(len(breaks) - 1), {}
    with np.errstate(all="ignore"):
        batches = [excesses(grid[first : first + _BATCH], _CLOSING) for first in range(0, len(grid), _BATCH)]
        sampled = np.concatenate(batches).transpose(2, 0, 1).copy()
        bends = 2 * sampled[..., 1:-1] - sampled[..., :-2] - sampled[..., 2:]
        near = ~(np.maximum(sampled.max(axis=(1, 2)), (sampled[..., 1:-1] + bends).max(axis=(1, 2))) <= 0)
        segment = controls.piece_of((breaks[:-1] + breaks[1:]) / 2)
        for k in np.flatnonzero(near).tolist() if broken_only else range(len(paths)):
            best = sampled[k].argmax(axis=1)
            heights, places = sampled[k, rows, best], grid[rows, best]
            # A narrow peak can hide between samples: look at the vertex of the parabola through the top three.
            middle = best.clip(1, len(_SAMPLES) - 2)
            bend = bends[k, rows, middle - 1]
            offset = middle + (sampled[k, rows, middle + 1] - sampled[k, rows, middle - 1]) / (2 * bend)
            hidden = np.flatnonzero((bend > 0) & (heights + bend > 0) & (offset > 0) & (offset < len(_SAMPLES) - 1))
            if len(hidden):
                vertices = grid[hidden, 0] + offset[hidden] * (grid[hidden, 1] - grid[hidden, 0])
                tops = excesses(vertices, False)[:, k]
                places[hidden] = np.where(tops > heights[hidden], vertices, places[hidden])
                heights[hidden] = np.maximum(tops, heights[hidden])
            order = np.lexsort((heights, segment))
            worst = order[np.searchsorted(segment, np.arange(len(controls.values)), "right") - 1]
            found[paths[k]] = Excess(heights[worst], places[worst])
    return found
