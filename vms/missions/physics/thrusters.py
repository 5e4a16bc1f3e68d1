"""What a thruster is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from vms import Scalar, astro
from vms.missions.physics.environment import Environment
from vms.missions.physics.forces import State


@dataclass(frozen=True, eq=False)
class Thruster:
    """An engine of constant thrust and specific impulse. Any other overrides `output`.

    The two fields are the ratings. They set scales and guesses, and a problem holds them as parameters, so an
    `output` in proportion to them has its sensitivities too. `bodies` are as for a force.
    """

    thrust_n: Scalar
    isp_s: Scalar
    bodies: ClassVar[tuple[str, ...]] = ()

    def output(self, environment: Environment, state: State) -> tuple[Scalar, Scalar]:
        """The thrust in N at full throttle, and the exhaust speed in m/s. The mass flow is their ratio."""
        return self.thrust_n, self.isp_s * astro.G0_M_S2

    def power_w(self, environment: Environment, state: State) -> Scalar | None:
        """What the array can give the engine in sunlight, or None if that is not modelled."""
        return None
