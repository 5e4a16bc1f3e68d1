"""The one declaration of a spacecraft's motion. Both methods, the guesses and the outputs read it.

In any element set x, with the acceleration a of the forces and the thrust T along the direction û,

    dx/dt = A(x) + B(x) (a + T û / m),    dm/dt = −T / c,

as in Gonzalo, Bombardelli and Topputo, equations 1 and 2. The formulas take numbers or symbols alike.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import vms
from vms import Scalar, astro
from vms.missions.physics.environment import Environment
from vms.missions.physics.forces import Force, State
from vms.missions.physics.thrusters import Thruster

CARTESIAN = astro.element_set("cartesian")


class Propulsion(NamedTuple):
    """The thrust vector is thrust_n × direction, on the axes of the element set that it is used with."""

    thrust_n: Scalar
    direction: np.ndarray
    flow_kg_s: Scalar


COAST = Propulsion(0.0, np.zeros(3), 0.0)
_NO_THRUSTER = Thruster(0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Motion:
    """A spacecraft under its forces and its thruster. With no thruster, it can only coast."""

    environment: Environment
    forces: tuple[Force, ...] = ()
    thruster: Thruster = _NO_THRUSTER

    def state_of(self, elements: astro.ElementSet, time_s: Scalar, x: np.ndarray, mass_kg: Scalar) -> State:
        cartesian = elements.cartesian(x, self.environment.center.mu_km3_s2)
        return State(time_s, cartesian[:3], cartesian[3:], mass_kg)

    def perturbation_km_s2(self, state: State) -> np.ndarray:
        """The inertial acceleration of all the forces."""
        return sum((force.acceleration_km_s2(self.environment, state) for force in self.forces), np.zeros(3))

    def propulsion(self, state: State, throttle: Scalar, direction: np.ndarray) -> Propulsion:
        available_n, exhaust_m_s = self.thruster.output(self.environment, state)
        return Propulsion(throttle * available_n, direction, throttle * available_n / exhaust_m_s)

    def rates(
        self, elements: astro.ElementSet, x: np.ndarray, state: State, propulsion: Propulsion, by_angle: bool = False
    ) -> tuple[np.ndarray, Scalar, Scalar]:
        """The rates of the elements x, which stand for `state`, of the mass, and of the time.

        They are per second or, `by_angle`, per radian of an angle that grows at the Keplerian rate of the set's
        longitude. The time's rate is then the Sundman factor. With the longitude itself, thrust would not enter
        linearly.
        """
        mu = self.environment.center.mu_km3_s2
        drift, matrix = vms.array(elements.drift(x, mu)), vms.array(elements.matrix(x, mu))
        perturbation = elements.rotation(x, mu) @ self.perturbation_km_s2(state)
        thrust = propulsion.direction * (propulsion.thrust_n / 1000 / state.mass_kg)
        if not by_angle:
            return drift + matrix @ perturbation + matrix @ thrust, -propulsion.flow_kg_s, 1.0
        sundman = 1 / drift[elements.longitude]
        slopes = matrix @ ((thrust + perturbation) * sundman) + np.eye(6)[elements.longitude]
        return slopes, -propulsion.flow_kg_s * sundman, sundman

    def cartesian_rates(self, state: State, propulsion: Propulsion = COAST) -> np.ndarray:
        """Of the position, the velocity and the mass, per second."""
        x = np.concatenate([state.position_km, state.velocity_km_s])
        rates, mass_rate, _ = self.rates(CARTESIAN, x, state, propulsion)
        return vms.array([*rates, mass_rate])
