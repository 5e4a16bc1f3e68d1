"""Checks manoeuvres.csv against the campaign file, with none of the optimiser's equations.

Each transfer starts from SGP4's state of the object, as the file's reader made it. It is then integrated without a
break by Cartesian Taylor series, with the table's impulses alone.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sgp4.api import Satrec

from vms.astro import DAY_S, G0_M_S2
from vms.missions.debris.campaign.manoeuvres import Event
from vms.missions.debris.campaign.satellites import JD_OF_MJD_ZERO, WGS72
from vms.missions.debris.campaign.spec import Campaign
from vms.missions.debris.taylor import propagated

POSITION_LIMIT_M, VELOCITY_LIMIT_M_S = 100.0, 0.1
_MASS_LIMIT_KG, _ROUNDING_DAYS = 1e-6, 1e-9
_SAMPLE_S = 120.0


class Check(NamedTuple):
    """`sense` is 1 if the value may be at most the limit, and −1 if it must be at least that."""

    name: str
    value: float
    limit: float
    unit: str
    sense: int = 1
    where: str = ""

    @property
    def excess(self) -> float:
        rounding = _ROUNDING_DAYS * (self.unit == "days")
        return np.inf if np.isnan(self.value) else float(self.sense * (self.value - self.limit) - rounding)

    @property
    def bound(self) -> str:
        return f"at {'most' if self.sense > 0 else 'least'} {self.limit:g} {self.unit}".rstrip()

    def __str__(self) -> str:
        return f"{self.name}: {self.value:.6g} {self.unit}{f' ({self.where})' * bool(self.where)}, but {self.bound}"


def object_states(record: Satrec, days: np.ndarray) -> np.ndarray:
    """In km and km/s; NaN where SGP4 reports an error."""
    errors, *vectors = record.sgp4_array(JD_OF_MJD_ZERO + days // 1, days % 1)
    return np.where(errors[:, None], np.nan, np.hstack(vectors))


def _misses(name: str, state: np.ndarray, wanted: np.ndarray) -> Iterator[Check]:
    position, velocity = 1000 * np.linalg.norm((state - wanted).reshape(2, 3), axis=1)
    yield Check(f"Position error {name}", position, POSITION_LIMIT_M, "m")
    yield Check(f"Velocity error {name}", velocity, VELOCITY_LIMIT_M_S, "m/s")


def _lowest_km(states: np.ndarray) -> float:
    """The least altitude over the equator's radius, with a parabola through each dip of these even samples."""
    radii = np.linalg.norm(states[:, :3], axis=1)
    before, at, after = radii[:-2], radii[1:-1], radii[2:]
    dips = (at < before) & (at <= after)
    bottoms = at[dips] - (after - before)[dips] ** 2 / (8 * (before - 2 * at + after)[dips])
    return float(np.append(radii, bottoms).min() - WGS72.radius_m / 1000)


def transfer_checks(events: Sequence[Event], ends: Sequence[np.ndarray], min_altitude_km: float) -> Iterator[Check]:
    """For the rows from a departure to an arrival, and the states of the two objects then."""
    state = ends[0]
    for event, following in itertools.pairwise(events):
        seconds = (following.mjd_utc - event.mjd_utc) * DAY_S
        times = np.linspace(0, max(seconds, 0), int(abs(seconds) / _SAMPLE_S) + 2)
        states = propagated(1000 * (state + np.append(np.zeros(3), event.impulse)), times, WGS72) / 1000
        state = states[-1]
        yield Check("Altitude in a transfer", _lowest_km(states), min_altitude_km, "km", -1)
        yield from _misses("of the table's states", following.state, state)
    yield from _misses("at a rendezvous", state + np.append(np.zeros(3), events[-1].impulse), ends[1])


def _mission_checks(events: Sequence[Event], campaign: Campaign, records: Mapping[int, Satrec]) -> Iterator[Check]:
    craft, limits = campaign.spacecraft, campaign.campaign
    visits = [k for k, event in enumerate(events) if event.kind == "arrive"]
    departures = [k for k, event in enumerate(events) if event.kind == "depart"]
    paired = departures == [k + 1 for k in visits] and visits[:1] == [0] and departures[-1] == len(events) - 1
    paired = paired and all(events[k].object == events[k + 1].object in records for k in visits)
    yield Check("Missions whose rows are out of order", not paired, 0, "")
    if not paired:
        return
    targets = {}
    for k in visits:
        arrival, departure = events[k : k + 2]
        record, stay = records[arrival.object or 0], departure.mjd_utc - arrival.mjd_utc
        targets[k], targets[k + 1] = object_states(record, np.array([arrival.mjd_utc, departure.mjd_utc]))
        yield from _misses("of the table's states", arrival.state_after, targets[k])
        yield from _misses("of the table's states", departure.state, targets[k + 1])
        yield Check("Shortest stay", stay, limits.stay_days[0], "days", -1)
        yield Check("Longest stay", stay, limits.stay_days[1], "days")
    for left, reached in zip(departures, visits[1:], strict=False):
        yield Check("Longest leg", events[reached].mjd_utc - events[left].mjd_utc, limits.max_leg_days, "days")
        for check in transfer_checks(
            events[left : reached + 1], (targets[left], targets[reached]), limits.min_altitude_km
        ):
            yield check._replace(where=f"from {events[left].object} to {events[reached].object}")
    for event, following in itertools.pairwise(events):
        mass = event.mass_kg * np.exp(-1000 * np.linalg.norm(event.impulse) / (craft.isp_s * G0_M_S2))
        error = abs(mass - craft.kit_kg * (following.kind == "depart") - following.mass_kg)
        yield Check("Error in the rocket equation", error, _MASS_LIMIT_KG, "kg")
        yield Check("Time from one row to the next", following.mjd_utc - event.mjd_utc, 0, "days", -1)
    yield Check("First arrival after the window opens", events[0].mjd_utc - limits.window[0], 0, "days", -1)
    yield Check("Last departure before it closes", limits.window[1] - events[-1].mjd_utc, 0, "days", -1)
    yield Check("Final mass", events[-1].mass_kg, craft.dry_mass_kg, "kg", -1)
    if craft.max_propellant_kg:
        propellant = events[0].mass_kg - craft.dry_mass_kg - craft.kit_kg * len(visits)
        yield Check("Propellant", propellant, craft.max_propellant_kg, "kg")


def verify(missions: Sequence[Sequence[Event]], campaign: Campaign, records: Mapping[int, Satrec]) -> list[Check]:
    """The worst case of each check. All must have no `excess` above 0."""
    visited = [event.object for events in missions for event in events if event.kind == "arrive"]
    checks = [
        Check("Objects removed", len(set(visited)), campaign.campaign.removals, "", -1),
        Check("Objects visited twice", len(visited) - len(set(visited)), 0, ""),
        Check("Spacecraft", len(missions), campaign.campaign.missions, ""),
    ]
    if campaign.campaign.keep_order:
        pairs = zip(visited, campaign.catalogue.objects or [], strict=False)
        checks.append(Check("Objects out of order", sum(found != listed for found, listed in pairs), 0, ""))
    for number, events in enumerate(missions, start=1):
        checks += [
            check._replace(where=check.where or f"mission {number}")
            for check in _mission_checks(events, campaign, records)
        ]
    worst: dict[str, Check] = {}
    for check in checks:
        if check.name not in worst or check.excess > worst[check.name].excess:
            worst[check.name] = check
    return list(worst.values())
