"""A mission as a CCSDS OEM, in the ICRF and TDB, with a segment for each stay and each coast."""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Mapping, Sequence
from typing import TextIO

import erfa
import numpy as np
from sgp4.api import Satrec

from vms import astro
from vms.missions.debris.campaign.manoeuvres import Event
from vms.missions.debris.campaign.satellites import JD_OF_MJD_ZERO, WGS72
from vms.missions.debris.campaign.spec import MJD_ZERO
from vms.missions.debris.campaign.verification import object_states
from vms.missions.debris.taylor import propagated

_ROWS_PER_TURN, _FEWEST_ROWS = 24, 8
_DAY_MS = 1000 * astro.DAY_S


def _teme_to_icrf(dates_mjd: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Undo the equation of the equinoxes, nutation and precession (Vallado, section 3.7)."""
    from_icrf = erfa.rz(erfa.eqeq94(JD_OF_MJD_ZERO, dates_mjd), erfa.pnm80(JD_OF_MJD_ZERO, dates_mjd))
    return (states.reshape(-1, 2, 3) @ from_icrf).reshape(-1, 6)


def _tdb_less_utc(days: np.ndarray) -> np.ndarray:
    """In days. A leap second after the first day is passed over, as SGP4 and the table of manoeuvres pass over it."""
    offsets = np.array([astro.mjd(MJD_ZERO + datetime.timedelta(days=day)) - day for day in days.tolist()])
    return offsets - np.round((offsets - offsets[0]) * astro.DAY_S) / astro.DAY_S


def _step_ms(state: np.ndarray) -> float:
    """The time in which the spacecraft turns through one row's angle, at its fastest."""
    mu, momentum = WGS72.mu_m3_s2 / 1e9, np.linalg.norm(np.cross(state[:3], state[3:]))
    e = astro.cartesian_to_classical(state[:3], state[3:], mu)[1]
    return float(1000 * 2 * np.pi / _ROWS_PER_TURN * momentum**3 / (mu * (1 + e)) ** 2)


def write_ephemeris(file: TextIO, name: str, events: Sequence[Event], records: Mapping[int, Satrec]) -> None:
    start = np.floor(events[0].mjd_utc)
    days = np.arange(0, events[-1].mjd_utc - start + 5, 5)
    offsets, segments = _tdb_less_utc(start + days), []
    for event, following in itertools.pairwise(events):
        span = np.array([event.mjd_utc, following.mjd_utc]) - start
        first_ms, last_ms = (span + np.interp(span, days, offsets)) * _DAY_MS
        rows = max(int((last_ms - first_ms) / _step_ms(event.state_after)) + 2, _FEWEST_ROWS)
        times_ms = np.unique(np.linspace(first_ms, last_ms, rows).round().astype(np.int64))
        if len(times_ms) < 2:
            continue
        elapsed = times_ms / _DAY_MS - np.interp(times_ms / _DAY_MS, days, offsets)
        if event.kind == "arrive":
            states = object_states(records[event.object or 0], start + elapsed)
        else:
            states = propagated(1000 * event.state_after, (elapsed - span[0]) * astro.DAY_S, WGS72) / 1000
        segments.append((times_ms, _teme_to_icrf(start + times_ms / _DAY_MS, states)))
    astro.write_oem(file, name, "earth", float(start), segments)
