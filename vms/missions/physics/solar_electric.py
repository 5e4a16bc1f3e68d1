"""An electric engine whose thrust and mass flow follow the power of a solar array."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vms import Scalar, astro
from vms.missions.physics.environment import Environment
from vms.missions.physics.forces import State
from vms.missions.physics.thrusters import Thruster

# Neither method can follow a jump in thrust, so it rises from nil over this share of the least power, above it.
_START_UP_SHARE = 2e-3


@dataclass(frozen=True, eq=False)
class SolarElectric(Thruster):
    """A throttle table, linear in the power between its rows, and nil below the first.

    The ratings are those of the last row, and `thrust_shares` and `flow_shares` are parts of them.
    """

    powers_w: tuple[float, ...]
    thrust_shares: tuple[float, ...]
    flow_shares: tuple[float, ...]
    array_at_1_au_w: float
    bus_w: float
    bodies = ("sun",)

    def power_w(self, environment: Environment, state: State) -> Scalar:
        from_sun_au = (state.position_km - environment.position_km("sun", state.time_s)) / astro.AU_KM
        return self.array_at_1_au_w / (from_sun_au @ from_sun_au) - self.bus_w

    def _interpolated(self, shares: tuple[float, ...], power_w: Scalar) -> Scalar:
        """With an inequality at each row, where the indirect method's steps then end."""
        bends = np.diff(np.diff(shares) / np.diff(self.powers_w), prepend=0, append=0)
        return 1 + sum(bend * np.maximum(row_w - power_w, 0) for bend, row_w in zip(bends, self.powers_w, strict=True))

    def output(self, environment: Environment, state: State) -> tuple[Scalar, Scalar]:
        power_w = self.power_w(environment, state)
        thrust, flow = (self._interpolated(shares, power_w) for shares in (self.thrust_shares, self.flow_shares))
        started = np.clip((power_w / self.powers_w[0] - 1) / _START_UP_SHARE, 0, 1)
        return self.thrust_n * thrust * started**2 * (3 - 2 * started), self.isp_s * astro.G0_M_S2 * thrust / flow
