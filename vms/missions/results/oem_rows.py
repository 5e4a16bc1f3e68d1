"""The rows of a transfer's OEM: as few as another tool needs to interpolate it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

import vms
from vms.astro import frame_of, to_equatorial
from vms.missions.formulation.scenario import Scenario
from vms.missions.results.sampling import mesh_of, thrust_shares

# Of the distance from the centre: the error of a cubic between two rows. The file asks for degree 7.
_ERROR = 1e-10
_FEWEST_ROWS = 9
# A jump in thrust, as a part of full thrust, across which no tool should interpolate.
_JUMP = 0.02


def segments_of(scenario: Scenario, solution: vms.Solution) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Whole milliseconds since departure and equatorial states, from each flyby or jump in thrust to the next."""
    knots, legs = mesh_of(solution), [*solution.phases]
    starts = [solution.value(f"{name}.start") for name in legs]
    inset = np.minimum(1e-3, np.diff(knots) / 4)
    sides = np.array([knots[1:-1] - inset[:-1], knots[1:-1] + inset[1:]])
    before, after = thrust_shares(scenario, solution, sides)
    jumps = knots[1:-1][np.linalg.norm(after - before, axis=1) > _JUMP]

    def states_at(times_ms: np.ndarray, leg: str) -> np.ndarray:
        times_s = np.clip(times_ms / 1000, *solution.mesh(leg)[[0, -1]])
        r, v = (solution.sample(f"{leg}.{name}", times_s) for name in ("position_km", "velocity_km_s"))
        return np.hstack([r + v * (times_ms / 1000 - times_s)[:, None], v])

    edges = np.unique(np.floor(1000 * np.array([*starts, *jumps, knots[-1]]) + 1e-4).astype(np.int64))
    for first, last in itertools.pairwise(edges):
        leg = legs[np.searchsorted(starts, (first + last) / 2000) - 1]
        times = np.unique(np.linspace(first, last, _FEWEST_ROWS).round().astype(np.int64))
        while True:
            states, middles, widths = states_at(times, leg), (times[:-1] + times[1:]) / 2, np.diff(times)
            cubic = (states[:-1, :3] + states[1:, :3]) / 2 - np.diff(states[:, 3:], axis=0) * widths[:, None] / 8000
            errors = np.linalg.norm(cubic - states_at(middles, leg)[:, :3], axis=1) / np.linalg.norm(cubic, axis=1)
            rough = (errors > _ERROR) & (widths > 1000)
            # Steps that change gradually keep a polynomial of high degree from swinging.
            rough |= widths > 2.5 * np.lib.stride_tricks.sliding_window_view(np.pad(widths, 3, "edge"), 7).min(axis=1)
            if not rough.any():
                break
            times = np.union1d(times, middles[rough].astype(np.int64))
        yield times, to_equatorial(states) if frame_of(scenario.center.name) == "ecliptic" else states
