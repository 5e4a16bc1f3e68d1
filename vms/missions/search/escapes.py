"""A tour that begins or ends beside a third body, where shapes and elements about the centre mean little.

Its dates are sought with the body itself as that end, and no third bodies. The leg beside the body is then solved as
a mission of its own, whose search tries several escapes.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vms import astro
from vms.missions.formulation.events import ARRIVAL, DEPARTURE, Itinerary
from vms.missions.formulation.path import SampledPath, ends_and_path_of
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import neighbour
from vms.missions.search.direct import DirectSearch
from vms.missions.search.log import SearchLog
from vms.missions.spec.schema import End, changed


def _neighbours(scenario: Scenario) -> dict[int, str]:
    """The third body beside each end that has one."""
    times_s = 0.0, scenario.duration_s
    near = {end: neighbour(scenario, times_s[end], scenario.ends[end][:3]) for end in (DEPARTURE, ARRIVAL)}
    return {end: found[0] for end, found in near.items() if found}


def without_third_bodies(scenario: Scenario) -> Scenario:
    ends = {("departure", "arrival")[end]: dict(End(body=body)) for end, body in _neighbours(scenario).items()}
    mission = changed(scenario.mission, forces={"third_bodies": []}, limits={"min_altitude_km": {}}, **ends)
    return Scenario(mission, checked=False)


def _solved_alone(scenario: Scenario, path: SampledPath, states: np.ndarray, log: SearchLog) -> SampledPath:
    """The least fuel between two states, with the times and the first mass of `path`."""
    first, last = (dict(End(position_km=row[:3], velocity_km_s=row[3:])) for row in states.tolist())
    start_s, end_s = path.times_s[[0, -1]].tolist()
    mission = changed(
        scenario.mission.model_copy(update={"waypoints": [], "objective": "fuel"}),
        spacecraft={"mass_kg": float(path.rows[0, 6]), "dry_mass_kg": None},
        departure={**first, "date": scenario.start_mjd + start_s / astro.DAY_S, "excess_km_s": None},
        arrival={**last, "flight_days": (end_s - start_s) / astro.DAY_S},
    )
    leg = Scenario(mission, checked=False)
    leg.motion = dataclasses.replace(leg.motion, thruster=scenario.motion.thruster)
    found = ends_and_path_of(*DirectSearch(leg, None, log).coarse(None))[1]
    return SampledPath(found.times_s + start_s, found.rows)


def with_escapes(itinerary: Itinerary, paths: list[SampledPath], log: SearchLog) -> list[SampledPath]:
    """The paths, with each that has an end beside a third body solved again. The departure's date is fixed."""
    scenario, paths = itinerary.scenario.with_ends(paths[-1].times_s[-1]), list(paths)
    for end in _neighbours(scenario):
        states = paths[-end].rows[[0, -1], :6]
        states[end] = scenario.ends[end]
        paths[-end] = _solved_alone(scenario, paths[-end], states, log)
    return paths
