"""The same burns in full two-body dynamics: both craft move in inertial space, and nothing is linearised."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import OdeSolution, solve_ivp

from vms import astro
from vms._errors import ConvergenceError
from vms.missions.relative_motion.motion import Burns, RelativeMotion
from vms.missions.relative_motion.orbit import TargetOrbit, eccentric_anomaly


def _coasted(states: np.ndarray, elapsed_s: np.ndarray, mu: float) -> np.ndarray:
    """Inertial states after a coast on their ellipses, by Lagrange's coefficients f and g."""
    r, v = states[..., :3], states[..., 3:]
    radius = np.linalg.norm(r, axis=-1)
    inverse_a = 2 / radius - np.sum(v * v, axis=-1) / mu
    if (inverse_a <= 0).any():
        raise ConvergenceError(
            "The chaser would reach escape speed, so this is no close approach. "
            "Raise approach.duration_s, or check the units of approach.start and approach.end."
        )
    a, rate = 1 / inverse_a, np.sqrt(mu * inverse_a**3)
    e_cos, e_sin = 1 - radius / a, np.sum(r * v, axis=-1) / np.sqrt(mu * a)
    first = np.arctan2(e_sin, e_cos)
    angle = eccentric_anomaly(first - e_sin + rate * elapsed_s, np.hypot(e_cos, e_sin)) - first
    sin, versine = np.sin(angle), 1 - np.cos(angle)
    later = radius + a * (e_cos * versine + e_sin * sin)
    f, g = 1 - a / radius * versine, (radius / a * sin + e_sin * versine) / rate
    f_rate, g_rate = -np.sqrt(mu * a) * sin / (radius * later), 1 - a / later * versine
    return np.concatenate([f[..., None] * r + g[..., None] * v, f_rate[..., None] * r + g_rate[..., None] * v], axis=-1)


class TwoBodyMotion(RelativeMotion):
    """Coasts are Kepler's, and finite burns are integrated by SciPy. The inertial axes are the target's perifocal."""

    def __init__(self, orbit: TargetOrbit, start: np.ndarray, burns: Burns) -> None:
        super().__init__(orbit, start, burns)
        target, axes, spin = self._target(0.0)
        state = target + np.append(start[:3] @ axes, start[3:] @ axes + np.cross(spin, start[:3] @ axes))
        # A coast begins at the start, and with each burn. A finite burn adds its departure from that coast.
        self._epochs_s, coasts = np.append(0.0, burns.times_s), [state]
        self._departures: dict[int, OdeSolution] = {}
        for k, time_s in enumerate(burns.times_s):
            state = _coasted(coasts[k], time_s - self._epochs_s[k], orbit.mu_m3_s2)
            if k in self._departures:
                state = state + self._departures[k](time_s)[:6]
            if burns.are_impulses:
                state = state + np.append(np.zeros(3), burns.delta_v_m_s[k] @ self._target(time_s)[1])
            elif burns.delta_v_m_s[k].any():
                self._departures[k + 1] = self._encke(state, time_s, burns.durations_s[k], burns.delta_v_m_s[k])
            coasts.append(state)
        self._coasts = np.array(coasts)

    def _target(self, times_s: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its inertial state, the LVLH axes as rows, and their angular velocity."""
        orbit, anomaly = self.orbit, self.orbit.true_anomaly(times_s)
        cos, sin, zero = np.cos(anomaly), np.sin(anomaly), np.zeros_like(anomaly)
        p = orbit.a_m * (1 - orbit.e**2)
        radius, speed = p / (1 + orbit.e * cos), np.sqrt(orbit.mu_m3_s2 / p)
        state = np.stack([radius * cos, radius * sin, zero, -speed * sin, speed * (orbit.e + cos), zero], axis=-1)
        rows = np.array([[-sin, cos, zero], [zero, zero, zero - 1], [-cos, -sin, zero]])
        axes = np.moveaxis(rows, (0, 1), (-2, -1))
        return state, axes, np.stack([zero, zero, speed * p / radius**2], axis=-1)

    def _encke(self, state: np.ndarray, time_s: float, duration_s: float, delta_v_m_s: np.ndarray) -> OdeSolution:
        """The departure from the coast, which can be integrated far more closely than the whole position."""
        mu, thrust_m_s2 = self.orbit.mu_m3_s2, delta_v_m_s / duration_s

        def gravity(r: np.ndarray) -> np.ndarray:
            return -mu * r / (r @ r) ** 1.5

        def rates(_: float, y: np.ndarray) -> np.ndarray:
            departure, coast, target = y[:6], y[6:12], y[12:]
            down = -target[:3] / np.sqrt(target[:3] @ target[:3])
            thrust = thrust_m_s2 @ np.array([[down[1], -down[0], 0], [0, 0, -1], down])
            pull = gravity(coast[:3])
            excess = gravity(coast[:3] + departure[:3]) - pull + thrust
            return np.concatenate([departure[3:], excess, coast[3:], pull, target[3:], gravity(target[:3])])

        first = np.concatenate([np.zeros(6), state, self._target(time_s)[0]])
        span, floors = (time_s, time_s + duration_s), np.repeat([1e-9, 1e-12, 1e-3, 1e-6, 1e-3, 1e-6], 3)
        run = solve_ivp(
            rates, span, first, "DOP853", dense_output=True, rtol=1e-11, atol=floors, first_step=np.ptp(span)
        )
        return run.sol

    def _chaser(self, times_s: ArrayLike, failures_s: ArrayLike | None) -> np.ndarray:
        mu, failures_s = self.orbit.mu_m3_s2, np.asarray(times_s if failures_s is None else failures_s, dtype=float)
        begun = np.searchsorted(self.burns.times_s, failures_s, side="right")
        chaser = _coasted(self._coasts[begun], failures_s - self._epochs_s[begun], mu)
        for k in self._departures.keys() & set(np.unique(begun).tolist()):
            chaser[begun == k] += self._departures[k](failures_s[begun == k])[:6].T
        return _coasted(chaser, np.asarray(times_s) - failures_s, mu)

    def state(self, time_s: float) -> np.ndarray:
        return astro.lvlh_state(self._target(time_s)[0], self._chaser(time_s, None))

    def states(self, times_s: ArrayLike, failures_s: ArrayLike | None = None) -> np.ndarray:
        # The same for whole arrays.
        target, axes, spin = self._target(times_s)
        offset = self._chaser(times_s, failures_s) - target
        parts = offset[..., :3], offset[..., 3:] - np.cross(spin, offset[..., :3])
        return np.concatenate([np.einsum("...ij,...j->...i", axes, part) for part in parts], axis=-1)
