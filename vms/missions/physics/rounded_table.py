"""A throttle table with its corners rounded, for a search that has far to go."""

from __future__ import annotations

import dataclasses

import numpy as np

from vms import Scalar, astro
from vms.missions.physics.environment import Environment
from vms.missions.physics.forces import State
from vms.missions.physics.solar_electric import SolarElectric
from vms.missions.physics.thrusters import Thruster


def _step(x: Scalar) -> Scalar:
    """From 0 at −1 to 1 at 1, with two continuous derivatives."""
    s = np.clip(x, -1, 1)  # type: ignore[type-var]
    return 0.5 + s * (15 - 10 * s**2 + 3 * s**4) / 16


def _ramp(x: Scalar) -> Scalar:
    """max(x, 0), but for −1 < x < 1, with two continuous derivatives."""
    return np.where(x < -1, 0.0, np.where(x > 1, x, (3 + 8 * x + 6 * x**2 - x**4) / 16))  # type: ignore[arg-type]


@dataclasses.dataclass(frozen=True, eq=False)
class RoundedTable(SolarElectric):
    """Each corner, and the start-up, is spread over the share `width` of its power on either side.

    A corner's curvature is missing from the Hessian of the true table, so Newton's method crawls where it matters.
    """

    width: Scalar = 0.0

    def _interpolated(self, shares: tuple[float, ...], power_w: Scalar) -> Scalar:
        bends = np.diff(np.diff(shares) / np.diff(self.powers_w), prepend=0, append=0)
        corners = zip(bends, self.powers_w, strict=True)
        return 1 + sum(bend * self.width * row_w * _ramp((1 - power_w / row_w) / self.width) for bend, row_w in corners)

    def output(self, environment: Environment, state: State) -> tuple[Scalar, Scalar]:
        power_w = self.power_w(environment, state)
        thrust, flow = (self._interpolated(shares, power_w) for shares in (self.thrust_shares, self.flow_shares))
        started = _step((power_w / self.powers_w[0] - 1) / self.width)
        return self.thrust_n * thrust * started, self.isp_s * astro.G0_M_S2 * thrust / flow


def rounded(thruster: Thruster, width: float) -> Thruster:
    """Any other thruster, even a subclass with an output of its own, stays as it is."""
    return RoundedTable(**vars(thruster), width=width) if type(thruster) is SolarElectric else thruster
