"""The forces and the thruster that a mission's keys stand for."""

from __future__ import annotations

import dataclasses

from vms.missions.physics.forces import Force, Oblateness, ThirdBody
from vms.missions.physics.thrusters import Thruster
from vms.missions.spec.schema import ForceSection, Mission, ThrusterSection


def gravity_of(mission: Mission) -> tuple[Force, ...]:
    """The forces that any object feels, a moving target included."""
    return *[Oblateness()] * mission.forces.j2, *map(ThirdBody, mission.forces.third_bodies)


def surface_forces_of(mission: Mission) -> dict[str, Force]:
    """The forces that the spacecraft alone feels, by their keys."""
    tables = [(key, table) for key, table in mission.spacecraft if isinstance(table, ForceSection)]
    return {f"spacecraft.{key}": table.force(mission.forces) for key, table in tables}


def thruster_of(mission: Mission) -> Thruster:
    craft = mission.spacecraft
    tables = [table for _, table in craft if isinstance(table, ThrusterSection)]
    thruster = tables[0].thruster(craft) if tables else Thruster(craft.thrust_n or 0, craft.isp_s or 0)
    return dataclasses.replace(thruster, thrust_n=craft.duty_cycle * thruster.thrust_n)


def bodies_of(mission: Mission) -> dict[str, list[str]]:
    """The bodies, other than the centre, whose ephemerides are needed, by the key that needs them."""
    needs = {
        "forces.third_bodies": mission.forces.third_bodies,
        "forces.eclipses": ["sun"] * mission.forces.eclipses,
        "limits.min_altitude_km": [*mission.limits.min_altitude_km],
        **{key: [*force.bodies] for key, force in surface_forces_of(mission).items()},
        "spacecraft.power" if mission.spacecraft.power else "the spacecraft's thruster": [*thruster_of(mission).bodies],
    }
    return {key: [name for name in names if name != mission.forces.center] for key, names in needs.items()}
