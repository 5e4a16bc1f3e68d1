"""The ends of a mission that come from other people's files."""

from __future__ import annotations

import numpy as np

from vms import ModelError, astro
from vms._errors import blaming
from vms.astro.ephemerides import equatorial_states, states_around
from vms.astro.frames import to_equatorial
from vms.formats.catalogue import SmallBody
from vms.formats.recognise import read_object
from vms.formats.tracks import Stretch, Track
from vms.missions.spec.schema import End, Mission, changed


def state_keys(body: SmallBody, near_mjd: float) -> dict[str, object]:
    """The keys of an end that is this body."""
    epoch, state = body.nearest(near_mjd)
    stated = {"epoch": epoch, "position_km": state[:3].tolist(), "velocity_km_s": state[3:].tolist()}
    return {"file": None, "object": None, **stated}


def with_bodies_stated(mission: Mission, sections: tuple[str, ...] = ("departure", "arrival")) -> Mission:
    """Small bodies about the Sun as states with an epoch, so that no catalogue is read twice."""
    departure, days = mission.departure, mission.arrival.flight_days
    leaves = departure.window or departure.date
    for section in sections:
        end = getattr(mission, section)
        if end.file and leaves is not None and mission.forces.center == "sun":
            with blaming(f"{section}.file"):
                found = read_object(end.file, end.object)
            if isinstance(found, SmallBody):
                near_mjd = np.mean(leaves) + np.mean(days or 0) * (section == "arrival")
                mission = changed(mission, **{section: state_keys(found, float(near_mjd))})
    return mission


def track_of(end: End, center: str, first_mjd: float, last_mjd: float) -> Track:
    """A small body is integrated over the given dates. Anything else has the dates that its file has."""
    found = read_object(str(end.file), end.object, center)
    if isinstance(found, Track):
        if end.keplerian:
            raise ModelError(f"{found.name} moves as the file's table says. Remove keplerian.")
        return found
    epoch, state = found.nearest(last_mjd)
    motion = astro.small_body(state[:3], state[3:], epoch, first_mjd, last_mjd, keplerian=end.keplerian)

    def states(dates: np.ndarray) -> np.ndarray:
        about_sun = to_equatorial(np.hstack([motion.position_km(dates), motion.velocity_km_s(dates)]))
        return about_sun + equatorial_states("sun", center, dates)

    return Track(found.name, str(end.file), [Stretch(first_mjd, last_mjd, center, states)])


def continued(track: Track, span: list[float], dates: np.ndarray, center: str, mu: float) -> np.ndarray:
    """Keplerian beyond `span`. That serves only guesses and plots, since the mission's own dates lie within it."""
    states = track.states(np.clip(dates, span[0], span[1]), center)
    for edge, outside in zip(span, (dates < span[0], dates > span[1]), strict=True):
        if outside.any():
            states[outside] = states_around(
                lambda _, x: np.concatenate([x[3:], astro.two_body(x[:3], mu)]),
                states[outside][0],
                (dates[outside] - edge) * astro.DAY_S,
            )
    return states
