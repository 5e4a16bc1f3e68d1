"""The events that join a tour's legs. Times are seconds since the scenario's date."""

from __future__ import annotations

import abc
from dataclasses import dataclass

import numpy as np

from vms import Scalar
from vms.missions.formulation.patched_conics import join_by_flyby, limit_excess, meet
from vms.missions.formulation.phases import TimedPhase
from vms.missions.formulation.splines import Ephemeris


@dataclass(frozen=True, eq=False)
class Waypoint(abc.ABC):
    """An object that is reached within `window_s`, and left within `stay_s` of that with `drop_kg` less."""

    name: str
    state_at: Ephemeris
    window_s: tuple[float, float]
    stay_s: tuple[float, float]
    drop_kg: float

    def join(self, earlier: TimedPhase, later: TimedPhase, delay_s: Scalar) -> None:
        self._meet(earlier, later, lambda time_s: self.state_at(time_s + delay_s))

    @abc.abstractmethod
    def _meet(self, earlier: TimedPhase, later: TimedPhase, state_at: Ephemeris) -> None:
        """`state_at` is on the legs' clock."""


@dataclass(frozen=True, eq=False)
class Stay(Waypoint):
    """A rendezvous. The spacecraft moves with the object between the two legs, so the stay is no phase."""

    def _meet(self, earlier: TimedPhase, later: TimedPhase, state_at: Ephemeris) -> None:
        limit_excess(earlier, 1, meet(earlier, 1, state_at), 0)
        if not self.stay_s[1]:
            earlier.link(later, self.drop_kg)
            return
        limit_excess(later, 0, meet(later, 0, state_at), 0)
        earlier.hand_on_mass(later, self.drop_kg)
        stay_s, (shortest_s, longest_s) = later.phase.start - earlier.phase.end, self.stay_s
        within = stay_s == longest_s if shortest_s == longest_s else [stay_s >= shortest_s, stay_s <= longest_s]
        earlier.problem.constrain(within, scale=earlier.length_km / earlier.speed_km_s)


@dataclass(frozen=True, eq=False)
class Flyby(Waypoint):
    """A gravity assist, no nearer than `min_radius_km` to the centre. A body with no mass leaves the velocity be."""

    mu_km3_s2: float = 0.0
    radius_km: float = 0.0
    min_radius_km: float = 0.0

    def _meet(self, earlier: TimedPhase, later: TimedPhase, state_at: Ephemeris) -> None:
        if self.mu_km3_s2:
            join_by_flyby(earlier, later, state_at, self.mu_km3_s2, self.min_radius_km, drop_kg=self.drop_kg)
        else:
            earlier.link(later, self.drop_kg)
            meet(earlier, 1, state_at)

    def altitude_km(self, before_km_s: np.ndarray, after_km_s: np.ndarray) -> float:
        """Of the hyperbola that turns one excess velocity into the other."""
        speed, chord = float(np.linalg.norm(before_km_s)), max(float(np.linalg.norm(after_km_s - before_km_s)), 1e-12)
        return self.mu_km3_s2 / speed**2 * (2 * speed / chord - 1) - self.radius_km
