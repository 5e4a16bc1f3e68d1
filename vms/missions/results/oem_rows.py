"""The rows of a transfer's OEM: as few as another tool needs to interpolate it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

import vms
from vms.astro import frame_of, to_equatorial
from vms.missions.formulation.scenario import Scenario
from vms.missions.results.table import Table
from vms.missions.results.visits import Visit

# Of the distance from the centre: the error of a cubic between two rows. The file asks for degree 7, which does far
# better. Past so many revolutions the error grows, up to the second figure, so that the file does not.
_ERROR, _LARGEST_ERROR, _FINE_TURNS = 1e-10, 2e-6, 50
_FEWEST_ROWS = 9
# A jump in thrust, as a part of full thrust, across which no tool should interpolate.
_JUMP = 0.02

# From milliseconds since departure to rows of position and velocity.
StatesAt = Callable[[np.ndarray], np.ndarray]


def _leg_states(solution: vms.Solution, leg: str, times_ms: np.ndarray) -> np.ndarray:
    times_s = np.clip(times_ms / 1000, solution.value(f"{leg}.start"), solution.value(f"{leg}.end"))
    r, v = (solution.sample(f"{leg}.{name}", times_s) for name in ("position_km", "velocity_km_s"))
    return np.hstack([r + v * (times_ms / 1000 - times_s)[:, None], v])


def _stay_states(visit: Visit, times_ms: np.ndarray) -> np.ndarray:
    return visit.waypoint.state_at(times_ms / 1000)


def _rows(states_at: StatesAt, edges_ms: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
    """Times that hold the edges, and their states. The steps of all the arcs between edges are halved together."""
    times = np.unique(np.linspace(edges_ms[:-1], edges_ms[1:], _FEWEST_ROWS).round().astype(np.int64))
    states, unchecked = states_at(times), np.ones(len(times) - 1, dtype=bool)
    while True:
        middles, widths, k = (times[:-1] + times[1:]) / 2, np.diff(times), np.flatnonzero(unchecked)
        cubic = (states[k, :3] + states[k + 1, :3]) / 2 - (states[k + 1, 3:] - states[k, 3:]) * widths[k, None] / 8000
        misses = np.linalg.norm(cubic - states_at(middles[k])[:, :3], axis=1)
        rough = np.zeros(len(widths), dtype=bool)
        rough[k] = (misses > error * np.linalg.norm(cubic, axis=1)) & (widths[k] > 1000)
        # Steps that change gradually within an arc keep a polynomial of high degree from swinging.
        arcs = np.searchsorted(edges_ms, middles)
        for shift in (1, 2, 3):
            same = arcs[shift:] == arcs[:-shift]
            rough[shift:] |= same & (widths[shift:] > 2.5 * widths[:-shift])
            rough[:-shift] |= same & (widths[:-shift] > 2.5 * widths[shift:])
        if not rough.any():
            return times, states
        places, added = np.flatnonzero(rough) + 1, middles[rough].astype(np.int64)
        times, unchecked = np.insert(times, places, added), np.repeat(rough, 1 + rough)
        states = np.insert(states, places, states_at(added), axis=0)


def segments_of(
    scenario: Scenario, solution: vms.Solution, table: Table, visits: Sequence[Visit]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Whole milliseconds since departure and equatorial states, from each waypoint or jump in thrust to the next.

    A stay is a segment too, which follows its object.
    """
    error = min(_ERROR * max(table.turns[-1] / _FINE_TURNS, 1) ** 4, _LARGEST_ERROR)
    times_s, changes_n = table.rows[:, 0], np.linalg.norm(np.diff(table.rows[:, -3:], axis=0), axis=1)
    is_edge = np.append(False, (np.diff(times_s) == 0) & (changes_n > _JUMP * scenario.thrust_n))
    parts: list[tuple[StatesAt, np.ndarray]] = []
    for k, leg in enumerate(solution.phases):
        rows = np.flatnonzero(table.legs == k)
        parts.append((functools.partial(_leg_states, solution, leg), np.append(rows[[0, -1]], rows[is_edge[rows]])))
        if k < len(visits):
            parts.append((functools.partial(_stay_states, visits[k]), rows[-1] + np.arange(2)))
    for states_at, edges in parts:
        edges_ms = np.unique(np.floor(1000 * times_s[edges] + 1e-4).astype(np.int64))
        if len(edges_ms) > 1:
            times, states = _rows(states_at, edges_ms, error)
            states = to_equatorial(states) if frame_of(scenario.center.name) == "ecliptic" else states
            for first, last in itertools.pairwise(np.searchsorted(times, edges_ms)):
                yield times[first : last + 1], states[first : last + 1]
