"""What a force is, and the gravitational ones. The centre's point mass belongs to the element set's drift."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from vms import Scalar, astro
from vms.missions.physics.environment import Environment


class State(NamedTuple):
    """A spacecraft at one instant, about the centre and in its inertial frame, as numbers or symbols.

    The time counts from the environment's `start_mjd`. While a date is sought in a window, that is not the departure.
    """

    time_s: Scalar
    position_km: np.ndarray
    velocity_km_s: np.ndarray
    mass_kg: Scalar


class Force(Protocol):
    """`label` names it in a report. `bodies` are those whose positions it reads from the environment."""

    @property
    def label(self) -> str: ...

    @property
    def bodies(self) -> tuple[str, ...]: ...

    def acceleration_km_s2(self, environment: Environment, state: State) -> np.ndarray:
        """Inertial. It is written with NumPy, and is differentiated twice, so it should be smooth."""


class Oblateness:
    """The centre's J2, about its pole."""

    label, bodies = "J2", ()

    def acceleration_km_s2(self, environment: Environment, state: State) -> np.ndarray:
        center = environment.center
        # The form for a pole along z is cheaper.
        pole = None if center.name == "earth" else environment.pole(state.time_s)
        return astro.j2(state.position_km, center.mu_km3_s2, center.radius_km, center.j2, pole)


@dataclass(frozen=True)
class ThirdBody:
    """A point mass's attraction of the spacecraft, less that of the centre."""

    name: str

    @property
    def label(self) -> str:
        return self.name.capitalize()

    @property
    def bodies(self) -> tuple[str, ...]:
        return (self.name,)

    def acceleration_km_s2(self, environment: Environment, state: State) -> np.ndarray:
        there_km = environment.position_km(self.name, state.time_s)
        return astro.third_body(state.position_km, there_km, environment.body(self.name).mu_km3_s2)
