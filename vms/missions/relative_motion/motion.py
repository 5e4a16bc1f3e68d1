"""Burns, and the linearised motion that they give."""

from __future__ import annotations

import abc
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vms.missions.relative_motion.orbit import GAUSS_NODES, TargetOrbit

# From a polynomial's values at the Gauss nodes to the coefficients of φ, φ², ... in its integral from 0 to φ.
_POWERS = np.arange(1, len(GAUSS_NODES) + 1)
_INTEGRAL = np.linalg.inv(np.vander(GAUSS_NODES, increasing=True)) / _POWERS[:, None]


@dataclass(frozen=True, eq=False)
class Burns:
    """In order of time. Either all are impulses, of no duration, or each has a constant acceleration in LVLH.

    As a grid for the optimiser, only the times count, and `allowed`: which of the burns it may use, by default all.
    """

    times_s: np.ndarray
    durations_s: np.ndarray
    delta_v_m_s: np.ndarray
    allowed: np.ndarray | bool = True

    @classmethod
    def impulses_at(cls, times_s: ArrayLike) -> Burns:
        times_s = np.unique(times_s).astype(float)
        return cls(times_s, np.zeros(len(times_s)), np.zeros((len(times_s), 3)))

    @classmethod
    def between(cls, knots_s: ArrayLike) -> Burns:
        knots_s = np.unique(knots_s)
        return cls(knots_s[:-1], np.diff(knots_s), np.zeros((len(knots_s) - 1, 3)))

    @property
    def are_impulses(self) -> bool:
        return not self.durations_s.any()

    @property
    def usable(self) -> np.ndarray:
        return np.broadcast_to(self.allowed, self.times_s.shape)

    def knots_s(self, duration_s: float) -> np.ndarray:
        """The times between which the motion is smooth. Finite burns follow each other with no gap."""
        return np.unique([0.0, *self.times_s, duration_s])


class RelativeMotion(abc.ABC):
    """The chaser's states on the LVLH axes, as planned and after a failure of its thrusters."""

    def __init__(self, orbit: TargetOrbit, start: np.ndarray, burns: Burns) -> None:
        self.orbit, self.start, self.burns = orbit, start, burns

    @abc.abstractmethod
    def states(self, times_s: ArrayLike, failures_s: ArrayLike | None = None) -> np.ndarray:
        """Of shape (..., 6). Nothing fires after the failure, which is by default the time itself.

        An impulse at the very time of the failure is still made.
        """


class LinearMotion(RelativeMotion):
    """By variation of constants: the state is F(t) c, and only burns change c."""

    def __init__(self, orbit: TargetOrbit, start: np.ndarray, burns: Burns) -> None:
        super().__init__(orbit, start, burns)
        changes = np.einsum("kij,kj->ki", orbit.burn_matrix(burns.times_s, burns.durations_s), burns.delta_v_m_s)
        self._constants = np.cumsum([orbit.inverse_matrix(0.0) @ start, *changes], axis=0)
        if not burns.are_impulses:
            instants = burns.times_s[:, None] + burns.durations_s[:, None] * GAUSS_NODES
            rates = np.einsum("knij,kj->kni", orbit.inverse_matrix(instants)[..., 3:], burns.delta_v_m_s)
            self._polynomials = _INTEGRAL @ rates

    def states(self, times_s: ArrayLike, failures_s: ArrayLike | None = None) -> np.ndarray:
        burns, failures_s = self.burns, np.asarray(times_s if failures_s is None else failures_s)
        begun = np.searchsorted(burns.times_s, failures_s, side="right")
        if burns.are_impulses:
            constants = self._constants[begun]
        else:
            last = np.maximum(begun - 1, 0)
            done = np.clip((failures_s - burns.times_s[last]) / burns.durations_s[last], 0, 1)
            part = np.einsum("...n,...ni->...i", done[..., None] ** _POWERS, self._polynomials[last])
            constants = self._constants[last] + part
        return np.einsum("...ij,...j->...i", self.orbit.fundamental_matrix(times_s), constants)
