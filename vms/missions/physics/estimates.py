"""Estimates from a straight line between two sets of equinoctial elements."""

from __future__ import annotations

import numpy as np
from scipy.integrate import cumulative_trapezoid

from vms import astro

TURN = 2 * np.pi
_SAMPLES_PER_TURN = 100
# Ends on one ray, to rounding, are a whole number of turns apart.
_ROUNDING_RAD = 1e-9


def regular_elements(*states: np.ndarray) -> astro.ElementSet:
    """The equinoctial elements whose singular pole is further from the orbits of these Cartesian states."""
    momenta = [np.cross(state[:3], state[3:]) for state in states]
    is_retrograde = sum(momentum[2] / (np.linalg.norm(momentum) or 1) for momentum in momenta) < 0
    return astro.element_set("retrograde-equinoctial" if is_retrograde else "equinoctial")


def least_angle(start: np.ndarray, end: np.ndarray) -> float:
    """From one true longitude forwards to the other, less whole turns."""
    return float((end[5] - start[5] + _ROUNDING_RAD) % TURN - _ROUNDING_RAD)


def blend(start: np.ndarray, end: np.ndarray, angle: float, mu: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows of elements while the longitude grows by `angle`, and the times that Kepler's law gives them."""
    along = np.linspace(0, 1, int(_SAMPLES_PER_TURN * (angle / TURN + 2)))
    elements = start + np.outer(along, np.append(end[:5] - start[:5], max(angle, _ROUNDING_RAD)))
    p, f, g, _, _, longitude = elements.T
    reach = f * np.cos(longitude) + g * np.sin(longitude)
    # A blend with a hyperbola may pass beyond its asymptotes.
    shrink = 0.999 / np.maximum(-reach, 0.999)
    elements[:, 1:3] *= shrink[:, None]
    return elements, cumulative_trapezoid(np.sqrt(p**3 / mu) / (1 + shrink * reach) ** 2, longitude, initial=0)


def mean_period(start: np.ndarray, end: np.ndarray, mu: float) -> float:
    """The mean time of one revolution."""
    return float(blend(start, end, 11 * TURN, mu)[1][-1] / 11)


def likely_counts(start: np.ndarray, end: np.ndarray, duration: float, mu: float) -> list[int]:
    """Up to three counts of revolutions that need the least hurry or delay, the best first."""
    least = least_angle(start, end)
    natural = max(round(duration / mean_period(start, end, mu) - least / TURN), 0)
    mismatch = {
        count: abs(np.log(blend(start, end, least + TURN * count, mu)[1][-1] / duration))
        for count in range(max(natural - 2, 0), natural + 3)
    }
    return sorted(
        (count for count in mismatch if mismatch[count] < min(mismatch.values()) + 0.3), key=mismatch.__getitem__
    )[:3]


def rough_delta_v(start: np.ndarray, end: np.ndarray, mu: float) -> float:
    """Edelbaum's figure between circular orbits, with a term for the change of eccentricity."""
    first, last = (np.sqrt(mu * abs(1 - x[1] ** 2 - x[2] ** 2) / x[0]) for x in (start, end))
    tilt = min(2 * np.arctan(np.linalg.norm(end[3:5] - start[3:5])), 2)
    stretch = 0.65 * (first + last) / 2 * np.linalg.norm(end[1:3] - start[1:3])
    return float(np.sqrt(abs(first**2 + last**2 - 2 * first * last * np.cos(np.pi / 2 * tilt)) + stretch**2))
