"""Mean elements of near-circular orbits under J2, and their secular rates. The Earth's radius and μ are 1."""

from __future__ import annotations

import numpy as np

# Osculating perigees stray this far below the mean one, in Earth radii.
PERIGEE_SWING = 1.5e-3


def mean_elements(states: np.ndarray, j2: float) -> np.ndarray:
    """(a, e cos ω, e sin ω, i, Ω, ω + M) along the last axis, to first order in J2. The mean a has the same energy."""
    position, velocity = states[..., :3], states[..., 3:]
    momentum, r = np.cross(position, velocity), np.linalg.norm(position, axis=-1)
    i = np.arctan2(np.hypot(momentum[..., 0], momentum[..., 1]), momentum[..., 2])
    node = np.arctan2(momentum[..., 0], -momentum[..., 1])
    x, y, z = np.moveaxis(position, -1, 0)
    u = np.arctan2(
        (y * np.cos(node) - x * np.sin(node)) * np.cos(i) + z * np.sin(i), x * np.cos(node) + y * np.sin(node)
    )
    a, p = 1 / (2 / r - (velocity**2).sum(axis=-1)), (momentum**2).sum(axis=-1)
    # e exp(iν), from the radius and the radial speed.
    polar = p / r - 1 + 1j * np.sqrt(p) * (position * velocity).sum(axis=-1) / r
    e, anomaly, vector = abs(polar), np.angle(polar), polar.conj() * np.exp(1j * u)
    eccentric = np.arctan2(np.sqrt(abs(1 - e**2)) * np.sin(anomaly), e + np.cos(anomaly))

    s, swing = np.sin(i) ** 2, 1.5 * j2 / a**2
    height = (3 * (z / r) ** 2 - 1) / r**3 - (1.5 * s - 1) / (a**3 * abs(1 - e**2) ** 1.5)
    columns = (
        1 / (1 / a - j2 * height),
        vector.real - swing * ((1 - 1.25 * s) * np.cos(u) + 7 / 12 * s * np.cos(3 * u)),
        vector.imag - swing * ((1 - 1.75 * s) * np.sin(u) + 7 / 12 * s * np.sin(3 * u)),
        i - swing / 4 * np.sin(2 * i) * np.cos(2 * u),
        node - swing / 2 * np.cos(i) * np.sin(2 * u),
        u - anomaly + eccentric - e * np.sin(eccentric),
    )
    return np.stack(columns, axis=-1)


def secular_rates(a: float | np.ndarray, i: float | np.ndarray, j2: float, e: float | np.ndarray = 0.0) -> np.ndarray:
    """Of the node, the perigee and ω + M, along the first axis. The node's has Brouwer's term in J2²."""
    motion, cos, oblateness = np.power(a, -1.5), np.cos(i), j2 / (a * (1 - np.square(e))) ** 2
    drift = 0.75 * oblateness * motion
    node = -2 * drift * cos * (1 - oblateness * (1 - 4.75 * cos**2))
    return np.array([node, drift * (5 * cos**2 - 1), motion + drift * (8 * cos**2 - 2)])
