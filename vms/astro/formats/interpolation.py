"""States between the rows of a table."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from vms._errors import ModelError
from vms.astro.bodies import DAY_S
from vms.astro.dates import iso_date
from vms.astro.ephemerides import equatorial_states
from vms.astro.formats.tracks import Stretch

_SPLINE_DEGREE = 7
HIGHEST_DEGREE = 31
# The most that the velocity may turn from one row to the next.
_WIDEST_STEP_RAD = 0.8


class Method(NamedTuple):
    """A polynomial through the nearest `rows`: Hermite's, whose derivative is the velocity, or else Lagrange's."""

    hermite: bool
    rows: int


def polynomial(
    nodes: np.ndarray, values: np.ndarray, slopes: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The value and slope at 0, by divided differences. `nodes` has a row for each case, and `values` one more axis."""
    repeats = 1 if slopes is None else 2
    nodes, table = nodes.repeat(repeats, axis=1)[..., None], values.repeat(repeats, axis=1)
    for order in range(1, nodes.shape[1]):
        if order == 1 and slopes is not None:
            table[:, 2::2] = np.diff(values, axis=1) / np.diff(nodes[:, ::2], axis=1)
            table[:, 1::2] = slopes
        else:
            table[:, order:] = np.diff(table[:, order - 1 :], axis=1) / (nodes[:, order:] - nodes[:, :-order])
    value, slope = table[:, -1], np.zeros_like(table[:, -1])
    for k in reversed(range(nodes.shape[1] - 1)):
        value, slope = table[:, k] - nodes[:, k] * value, value - nodes[:, k] * slope
    return value, slope


def _curve(seconds: np.ndarray, states: np.ndarray, method: Method | None) -> Callable[[np.ndarray], np.ndarray]:
    """Without a method, or the rows for it, a spline; and for a short table, Hermite's polynomial through all of it."""
    if method is None or method.rows > len(states):
        if len(states) > _SPLINE_DEGREE and not (method and method.hermite):
            return make_interp_spline(seconds, states, _SPLINE_DEGREE)
        method = Method(True, len(states))
    hermite, count = method

    def at(times: np.ndarray) -> np.ndarray:
        places = np.interp(times, seconds, np.arange(len(seconds)))
        firsts = np.clip(np.floor(places + 1 - count / 2).astype(int), 0, len(seconds) - count)
        rows = firsts[:, None] + np.arange(count)
        nodes = seconds[rows] - times[:, None]
        if hermite:
            return np.hstack(polynomial(nodes, states[rows, :3], states[rows, 3:]))
        return polynomial(nodes, states[rows])[0]

    return at


def interpolated(dates_mjd: np.ndarray, states: np.ndarray, centre: str, method: Method | None = None) -> Stretch:
    seconds = (dates_mjd - dates_mjd[0]) * DAY_S
    before, after = states[:-1, 3:], states[1:, 3:]
    turned = np.arctan2(np.linalg.norm(np.cross(before, after), axis=1), (before * after).sum(axis=1))
    # A whole turn between two rows leaves the velocity as it was, but not the distance covered.
    path_km = np.linalg.norm(before + after, axis=1) / 2 * np.diff(seconds)
    aliased = np.linalg.norm(np.diff(states[:, :3], axis=0), axis=1) < path_km / 5
    sparse = np.append((turned > _WIDEST_STEP_RAD) | aliased, False)
    curve = _curve(seconds, states, method)

    def between_rows(dates: np.ndarray, source: str | None) -> np.ndarray:
        rows = np.maximum(np.searchsorted(dates_mjd, dates, "right") - 1, 0)
        for k in rows[sparse[rows]][:1]:
            raise ModelError(
                f"the rows after {iso_date(dates_mjd[k])} are too far apart to interpolate. Export a shorter step."
            )
        return curve((dates - dates_mjd[0]) * DAY_S)

    return Stretch(dates_mjd[0], dates_mjd[-1], centre, between_rows)


def offset_from_body(dates_mjd: np.ndarray, states: np.ndarray, centre: str, body: str) -> Stretch:
    """Only the difference from the planetary ephemeris of `body` is interpolated, so any step will do."""

    def at(dates: np.ndarray, source: str | None) -> np.ndarray:
        places = np.interp(dates, dates_mjd, np.arange(len(dates_mjd)))
        rows = np.union1d(np.floor(places), np.ceil(places)).astype(int)
        try:
            offsets = states[rows] - equatorial_states(body, centre, dates_mjd[rows], source)
        except ModelError:
            # Beyond the planetary ephemeris, the rows must do by themselves.
            return interpolated(dates_mjd, states, centre).states(dates, source)
        between = np.column_stack([np.interp(dates, dates_mjd[rows], column) for column in offsets.T])
        return equatorial_states(body, centre, dates, source) + between

    return Stretch(dates_mjd[0], dates_mjd[-1], centre, at)
