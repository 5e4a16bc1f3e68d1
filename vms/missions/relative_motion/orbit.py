"""The target's orbit, and the closed-form solution of linearised motion about it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from vms import astro

_LEGENDRE = np.polynomial.legendre.leggauss(8)
# On [0, 1].
GAUSS_NODES, GAUSS_WEIGHTS = (_LEGENDRE[0] + 1) / 2, _LEGENDRE[1] / 2


def eccentric_anomaly(mean: np.ndarray, e: float | np.ndarray) -> np.ndarray:
    """Kepler's equation for whole arrays, by Newton's method from Danby's starting value. Whole turns are kept."""
    angle = mean + 0.85 * e * np.sign(np.sin(mean))
    for _ in range(50):
        step = (angle - e * np.sin(angle) - mean) / (1 - e * np.cos(angle))
        angle = angle - step
        if np.abs(step).max(initial=0) < 1e-10:
            break
    return angle


@dataclass(frozen=True)
class TargetOrbit:
    """A circle or an ellipse. Its orientation does not enter the relative motion."""

    mu_m3_s2: float
    a_m: float
    e: float
    first_true_anomaly: float

    @property
    def mean_motion(self) -> float:
        return float(np.sqrt(self.mu_m3_s2 / self.a_m**3))

    @property
    def period_s(self) -> float:
        return 2 * np.pi / self.mean_motion

    @cached_property
    def _first_mean_anomaly(self) -> float:
        return float(astro.mean_anomaly(self.first_true_anomaly, self.e))

    def eccentric_anomaly(self, times_s: ArrayLike) -> np.ndarray:
        return eccentric_anomaly(self._first_mean_anomaly + self.mean_motion * np.asarray(times_s), self.e)

    def true_anomaly(self, times_s: ArrayLike) -> np.ndarray:
        angle, beta = self.eccentric_anomaly(times_s), self.e / (1 + np.sqrt(1 - self.e**2))
        return angle + 2 * np.arctan2(beta * np.sin(angle), 1 - beta * np.cos(angle))

    def between(self, first_s: ArrayLike, last_s: ArrayLike, fractions: ArrayLike) -> np.ndarray:
        """Times at fractions of the way in eccentric anomaly, which crowds them where the motion is quick."""
        first, last = self.eccentric_anomaly(first_s), self.eccentric_anomaly(last_s)
        angle = first + (last - first) * fractions
        times_s = (angle - self.e * np.sin(angle) - self._first_mean_anomaly) / self.mean_motion
        return np.where(np.equal(fractions, 0), first_s, np.where(np.equal(fractions, 1), last_s, times_s))

    def turns(self, first_s: ArrayLike, last_s: ArrayLike) -> np.ndarray:
        """Revolutions of the eccentric anomaly."""
        return (self.eccentric_anomaly(last_s) - self.eccentric_anomaly(first_s)) / (2 * np.pi)

    def fundamental_matrix(self, times_s: ArrayLike) -> np.ndarray:
        """F(t), of shape (..., 6, 6). A coast is F(t) c, with six constants c, so Φ(t, s) = F(t) F(s)⁻¹.

        It is the solution of the Tschauner-Hempel equations by Yamanaka and Ankersen (2002).
        """
        e, anomaly, rate = self.e, self.true_anomaly(times_s), self.mean_motion / (1 - self.e**2) ** 1.5
        sin, cos, j = np.sin(anomaly), np.cos(anomaly), rate * np.asarray(times_s)
        rho = 1 + e * cos
        s, c, ds, dc = rho * sin, rho * cos, cos + e * (cos**2 - sin**2), -sin * (1 + 2 * e * cos)
        # Positions times ρ, and their slopes in the true anomaly.
        rows = [
            [1, -c - cos, s + sin, 3 * rho**2 * j, 0, 0],
            [0, 0, 0, 0, cos, sin],
            [0, s, c, 2 - 3 * e * s * j, 0, 0],
            [0, 2 * s, 2 * c - e, 3 * (1 - 2 * e * s * j), 0, 0],
            [0, 0, 0, 0, -sin, cos],
            [0, ds, dc, -3 * e * (ds * j + sin / rho), 0, 0],
        ]
        matrix = np.empty((6, 6, *np.shape(anomaly)))
        for row, entries in enumerate(rows):
            for column, entry in enumerate(entries):
                matrix[row, column] = entry
        matrix[3:] = rate * (e * sin * matrix[:3] + rho * matrix[3:])
        matrix[:3] /= rho
        return np.moveaxis(matrix, (0, 1), (-2, -1))

    def inverse_matrix(self, times_s: ArrayLike) -> np.ndarray:
        """F(t)⁻¹, which takes a state to its constants."""
        return np.linalg.inv(self.fundamental_matrix(times_s))

    def burn_matrix(self, times_s: ArrayLike, durations_s: ArrayLike) -> np.ndarray:
        """The change of the constants for each m/s of a burn, of shape (..., 6, 3).

        The acceleration is constant on the LVLH axes. A duration is 0 for an impulse, and a small part of an orbit
        otherwise.
        """
        if not np.any(durations_s):
            return self.inverse_matrix(times_s)[..., 3:]
        instants = np.asarray(times_s)[..., None] + np.asarray(durations_s)[..., None] * GAUSS_NODES
        return np.einsum("k,...kij->...ij", GAUSS_WEIGHTS, self.inverse_matrix(instants)[..., 3:])
