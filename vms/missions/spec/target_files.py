"""The ends of a mission that come from other people's files."""

from __future__ import annotations

import numpy as np

import vms
from vms import astro
from vms._errors import blaming
from vms.missions.spec.schema import End, Mission, changed


def state_keys(epoch: float, state: np.ndarray) -> dict[str, object]:
    """The keys of an end that has this osculating state."""
    stated = {"epoch": epoch, "position_km": state[:3].tolist(), "velocity_km_s": state[3:].tolist()}
    return {"file": None, "object": None, **stated}


def _as_stated(mission: Mission, end: End, near_mjd: float, key: str) -> dict[str, object]:
    """The keys that replace an end's file, if that gives a state from which the end can be integrated."""
    forces = mission.forces
    with blaming(f"{key}.file"):
        file = astro.ObjectFile(str(end.file))
        found = file.osculating_state(near_mjd, end.object, center=forces.center, source=forces.ephemeris)
    return state_keys(*found) if found else {}


def with_bodies_stated(mission: Mission, sections: tuple[str, ...] = ("departure", "arrival")) -> Mission:
    """Objects as states with an epoch, so that no catalogue is read twice, and an OPM moves by the mission's forces."""
    departure, days = mission.departure, mission.arrival.flight_days
    if (leaves := departure.window or departure.date) is None:
        return mission
    for section in sections:
        if (end := getattr(mission, section)).file:
            near_mjd = float(np.mean(leaves) + np.mean(days or 0) * (section == "arrival"))
            if keys := _as_stated(mission, end, near_mjd, section):
                mission = changed(mission, **{section: keys})
    return mission


def track_of(end: End, center: str, first_mjd: float, last_mjd: float, source: str | None = None) -> astro.Track:
    """`source` is the planetary ephemeris. An object that the file gives as a table has that table's dates."""
    file = astro.ObjectFile(str(end.file))
    return file.track(end.object, center, first_mjd, last_mjd, keplerian=end.keplerian, source=source)


def continued(track: astro.Track, span: list[float], dates: np.ndarray, center: str, mu: float) -> np.ndarray:
    """Keplerian beyond `span`. That serves only guesses and plots, since the mission's own dates lie within it."""
    states = track.states(np.clip(dates, span[0], span[1]), center)
    for edge, sense in zip(span, (-1, 1), strict=True):
        if len(outside := np.flatnonzero(sense * (dates - edge) > 0)[::sense]):
            states[outside] = vms.propagate(
                lambda _, x: np.concatenate([x[3:], astro.two_body(x[:3], mu)]),
                states[outside[0]], 0, (dates[outside] - edge) * astro.DAY_S, order=0, tolerance=1e-14,
            ).state  # fmt: skip
    return states
