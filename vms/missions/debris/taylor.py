"""J2 motion by Taylor series in Cartesian coordinates. It shares neither equations nor steps with the optimiser."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from vms.kernels.jit import inner, loop
from vms.missions.debris.objects import Gravity

_ORDER = 20
_MOST_STEPS = 1_000_000
# Rows of the series, after the state's six: r², r⁻³, r⁻⁵, r⁻⁷, z², and the factors of x and y, and of z, in the pull.
_SQUARE, _POWERS, _HEIGHT, _LEVEL, _POLAR = 6, 7, 10, 11, 12


@inner
def _product(series: np.ndarray, a: int, b: int, k: int) -> float:
    total = 0.0
    for j in range(k + 1):
        total += series[a, j] * series[b, k - j]
    return total


@inner
def _value(series: np.ndarray, row: int, time: float) -> float:
    value = 0.0
    for k in range(_ORDER, -1, -1):
        value = value * time + series[row, k]
    return value


@loop
def _integrate(series: np.ndarray, times: np.ndarray, states: np.ndarray, oblateness: float) -> None:
    time, done = 0.0, 0
    for _ in range(_MOST_STEPS):
        for k in range(_ORDER):
            series[_HEIGHT, k] = _product(series, 2, 2, k)
            series[_SQUARE, k] = _product(series, 0, 0, k) + _product(series, 1, 1, k) + series[_HEIGHT, k]
            for row in range(_POWERS, _POWERS + 3):
                power, total = _POWERS - row - 1.5, 0.0
                for j in range(k):
                    total += (power * (k - j) - j) * series[_SQUARE, k - j] * series[row, j]
                series[row, k] = total / (k * series[_SQUARE, 0]) if k else series[_SQUARE, 0] ** power
            bulge = series[_POWERS + 1, k] - 5 * _product(series, _HEIGHT, _POWERS + 2, k)
            series[_LEVEL, k] = series[_POWERS, k] + oblateness * bulge
            series[_POLAR, k] = series[_LEVEL, k] + 2 * oblateness * series[_POWERS + 1, k]
            for axis in range(3):
                series[axis, k + 1] = series[axis + 3, k] / (k + 1)
                series[axis + 3, k + 1] = -_product(series, axis, _POLAR if axis == 2 else _LEVEL, k) / (k + 1)
        step = 1.0
        for k in range(_ORDER - 1, _ORDER + 1):
            for row in range(6):
                step = min(step, (1e-17 / abs(series[row, k])) ** (1 / k))
        if not step > 0:
            return
        # A step that the clock can hold exactly, so that rounding does not add up.
        step = (time + step) - time
        while times[done] <= time + step:
            for row in range(6):
                states[done, row] = _value(series, row, times[done] - time)
            done += 1
            if done == len(times):
                return
        for row in range(6):
            series[row, 0] = _value(series, row, step)
        time += step


def propagated(state: np.ndarray, seconds: ArrayLike, gravity: Gravity) -> np.ndarray:
    """Position and velocity in SI units, after a time or each of a rising array. NaN once the path meets the centre."""
    units, times = np.repeat([gravity.radius_m, gravity.speed_m_s], 3), np.asarray(seconds, dtype=float)
    series, states = np.zeros((_POLAR + 1, _ORDER + 1)), np.full((times.size, 6), np.nan)
    series[:6, 0] = state / units
    _integrate(series, times.ravel() / gravity.time_s, states, 1.5 * gravity.j2)
    return states.reshape(*times.shape, 6) * units
