"""What a solved tour does at its waypoints."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

import vms
from vms import astro
from vms.missions.formulation.events import Itinerary
from vms.missions.formulation.scenario import Scenario
from vms.missions.formulation.waypoints import Flyby, Waypoint


@dataclass(frozen=True, eq=False)
class Visit:
    """The end of the leg `leg`. Times are since departure, and the mass is that on arrival.

    `excess_km_s` has two rows: the velocity relative to the object, before and after.
    """

    waypoint: Waypoint
    leg: str
    arrival_s: float
    departure_s: float
    mass_kg: float
    excess_km_s: np.ndarray

    @property
    def kind(self) -> str:
        return "flyby" if isinstance(self.waypoint, Flyby) else "rendezvous"

    def path_km(self) -> np.ndarray:
        """The object's positions from the arrival to the departure."""
        return self.waypoint.state_at(np.linspace(self.arrival_s, self.departure_s, 200))[:, :3]

    def summary(self, start_mjd: float) -> dict[str, Any]:
        waypoint, times_s = self.waypoint, (self.arrival_s, self.departure_s)
        arrival_date, departure_date = (astro.iso_date(start_mjd + time_s / astro.DAY_S) for time_s in times_s)
        figures = {
            "kind": self.kind, "name": waypoint.name, "arrival_date": arrival_date, "departure_date": departure_date,
            "stay_days": (self.departure_s - self.arrival_s) / astro.DAY_S, "mass_kg": self.mass_kg,
            "drop_kg": waypoint.drop_kg,
        }  # fmt: skip
        if isinstance(waypoint, Flyby):
            figures["excess_km_s"] = float(np.linalg.norm(self.excess_km_s[0]))
            figures["altitude_km"] = waypoint.altitude_km(*self.excess_km_s) if waypoint.mu_km3_s2 else None
        return figures


def visits_of(scenario: Scenario, solution: vms.Solution) -> list[Visit]:
    if not (scenario.mission.waypoints or scenario.mission.flybys):
        return []
    itinerary, value, visits = Itinerary(scenario), solution.value, []
    for waypoint, (earlier, later) in zip(itinerary.waypoints, itertools.pairwise(itinerary.names), strict=True):
        arrival_s = value(f"{earlier}.end")
        departure_s = max(value(f"{later}.start"), arrival_s) if waypoint.stay_s[1] else arrival_s
        velocities = np.array([value(f"{earlier}.velocity_km_s.final"), value(f"{later}.velocity_km_s.initial")])
        excess_km_s = velocities - waypoint.state_at(np.array([arrival_s, departure_s]))[:, 3:]
        visits.append(Visit(waypoint, earlier, arrival_s, departure_s, value(f"{earlier}.mass_kg.final"), excess_km_s))
    return visits


def title_of(name: str) -> str:
    """A waypoint's name, with a capital if it is a planet's."""
    return name.capitalize() if name in astro.BODIES else name


def visit_text(figures: dict[str, Any]) -> str:
    """One item of a summary's waypoints, without its name."""
    words = figures["arrival_date"][:10]
    if figures["kind"] == "rendezvous":
        words += f" to {figures['departure_date'][:10]}, arriving with {figures['mass_kg']:.4f} kg"
    else:
        words += f", {figures['excess_km_s']:.4f} km/s"
    if figures.get("altitude_km") is not None:
        words += f" at {figures['altitude_km']:,.1f} km"
    return words + f", dropping {figures['drop_kg']:g} kg" * bool(figures["drop_kg"])
