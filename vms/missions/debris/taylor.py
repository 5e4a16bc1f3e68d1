"""J2 motion by Taylor series in Cartesian coordinates. It shares neither equations nor steps with the optimiser."""

from __future__ import annotations

import numpy as np

from vms.kernels.jit import inner, loop
from vms.missions.debris import rules

_ORDER = 20
_MOST_STEPS = 1_000_000
_SPEED_M_S = float(np.sqrt(rules.MU_M3_S2 / rules.RADIUS_M))
_UNITS = np.repeat([rules.RADIUS_M, _SPEED_M_S], 3)
# Rows of the series, after the state's six: r², r⁻³, r⁻⁵, r⁻⁷, z², and the factors of x and y, and of z, in the pull.
_SQUARE, _POWERS, _HEIGHT, _LEVEL, _POLAR = 6, 7, 10, 11, 12


@inner
def _product(series: np.ndarray, a: int, b: int, k: int) -> float:
    total = 0.0
    for j in range(k + 1):
        total += series[a, j] * series[b, k - j]
    return total


@loop
def _integrate(series: np.ndarray, left: float, oblateness: float) -> bool:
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
        step = left
        for k in range(_ORDER - 1, _ORDER + 1):
            for row in range(6):
                step = min(step, (1e-17 / abs(series[row, k])) ** (1 / k))
        for row in range(6):
            value = 0.0
            for k in range(_ORDER, -1, -1):
                value = value * step + series[row, k]
            series[row, 0] = value
        left -= step
        if not left > 0:
            return True
    return False


def propagated(state: np.ndarray, seconds: float) -> np.ndarray:
    """Position and velocity in SI units, `seconds` later. NaN if the path meets the centre."""
    series = np.zeros((_POLAR + 1, _ORDER + 1))
    series[:6, 0] = state / _UNITS
    finished = _integrate(series, float(seconds * _SPEED_M_S / rules.RADIUS_M), 1.5 * rules.J2)
    return series[:6, 0] * _UNITS if finished else np.full(6, np.nan)
