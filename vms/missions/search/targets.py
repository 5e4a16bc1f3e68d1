"""Ranks the objects of a file as targets: all of them by their orbits, and the most promising by a scan."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import erfa
import numpy as np

from vms import ModelError, astro
from vms._deadline import OutOfTime, completed_in_time, deadline, until
from vms._errors import blaming, without_line
from vms._workers import Where, failure_text, workers
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.date_grid import Settings
from vms.missions.guesses.survey import Survey, places, survey
from vms.missions.spec.schema import End, Mission, changed
from vms.missions.spec.target_files import state_keys, track_of

# With fewer targets, starting the processes takes longer than they save.
_FEWEST_IN_PARALLEL = 8
_JD_OF_MJD_ZERO = 2400000.5
UNSCANNED = "not scanned before the time limit"


@dataclasses.dataclass(frozen=True, eq=False)
class Ranking:
    """`order` lists places in `names`, best first. `best` has the best row of each object that was scanned."""

    names: list[str]
    order: np.ndarray
    orbit_km_s: np.ndarray
    best: dict[int, Survey]
    notes: dict[int, str]
    missions: dict[int, Mission]


def many_targets(mission: Mission) -> astro.ObjectFile | None:
    """The arrival's file, if it holds several objects and none is chosen."""
    arrival = mission.arrival
    if not arrival.file or arrival.object is not None:
        return None
    with blaming("arrival.file"):
        file = astro.ObjectFile(arrival.file)
    return file if len(file.names) > 1 else None


def orbit_delta_v(rows: np.ndarray, state: np.ndarray, mu: float) -> np.ndarray:
    """Edelbaum's Δv to each row of a catalogue, with a term for the eccentricity. It ignores the phase."""
    a, e, *angles, _ = astro.cartesian_to_classical(state[:3], state[3:], mu)

    def vectors(e: np.ndarray, i: np.ndarray, node: np.ndarray, argument: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        normal = np.stack([np.sin(i) * np.sin(node), -np.sin(i) * np.cos(node), np.cos(i)], axis=-1)
        return normal, e * np.exp(1j * (node + argument))

    (normal, shape), (normals, shapes) = vectors(e, *angles), vectors(rows[:, 1], *np.radians(rows[:, 2:5].T))
    first, last = np.sqrt(mu / abs(a)), np.sqrt(mu * abs(1 - rows[:, 1]) / (rows[:, 0] * astro.AU_KM))
    tilt = np.minimum(np.arccos(np.clip(normals @ normal, -1, 1)), 2)
    stretch = 0.65 * (first + last) / 2 * abs(shapes - shape)
    return np.sqrt(abs(first**2 + last**2 - 2 * first * last * np.cos(np.pi / 2 * tilt)) + stretch**2)


def _satellite_rows(satellites: list[Any], date_mjd: float) -> np.ndarray:
    """Mean elements as the rows of a catalogue, with node and perigee carried to one date at their secular rates."""
    rows = np.full((len(satellites), 5), np.nan)
    for row, satellite in zip(rows, satellites, strict=True):
        if satellite is not None:
            minutes = (date_mjd + _JD_OF_MJD_ZERO - satellite.jdsatepoch - satellite.jdsatepochF) * 1440
            node, perigee = satellite.nodeo + satellite.nodedot * minutes, satellite.argpo + satellite.argpdot * minutes
            perigee_au = (1 + satellite.altp) * satellite.radiusearthkm / astro.AU_KM
            row[:] = perigee_au, satellite.ecco, *np.degrees([satellite.inclo, node, perigee])
    return rows


def _best_row(mission: Mission, settings: Settings) -> dict[str, np.ndarray] | str:
    """The arrays of a survey, cut to its best row, or why there is none."""
    try:
        found = survey(Scenario(mission, checked=False), settings)
    except ModelError as error:
        if not str(error).startswith("arrival."):
            raise
        return without_line(error)
    if not found.complete:
        raise OutOfTime
    best = found.ranked()[:1]
    arrays = {name: value[best] for name, value in vars(found).items() if isinstance(value, np.ndarray)}
    return arrays if len(best) else "no transfer was found at these dates"


def ranking(
    mission: Mission, targets: astro.ObjectFile, settings: Settings, report: Callable[[str], None], where: Where
) -> Ranking:
    leaves = mission.departure.window or mission.departure.date
    # A stand-in for the target, so that faults of the rest of the mission are found first.
    base = Scenario(
        changed(mission, arrival={key: getattr(mission.departure, key) for key in End.model_fields}), checked=False
    )
    names, notes = targets.names, dict(targets.faults)
    keys: dict[int, dict[str, object]] = {}
    date_mjd, center = float(np.mean(leaves or 0)), "earth" if targets.satellites else "sun"
    rows = _satellite_rows(targets.satellites, date_mjd) if targets.satellites else targets.elements
    if rows is None:
        orbit_km_s, order = np.full(len(names), np.nan), np.arange(len(names))
        keys = {k: {"object": name} for k, name in enumerate(names)}
    elif mission.forces.center != center:
        raise ModelError(
            f'forces.center: this catalogue is ranked about the {center.title()}. Use center = "{center}".'
        )
    else:
        state = places(base, "departure", np.zeros(1))[0][0]
        if targets.satellites:
            # Mean elements refer to the equator of date, which has precessed by a third of a degree since 2000.
            state = (state.reshape(2, 3) @ erfa.pmat76(_JD_OF_MJD_ZERO, date_mjd).T).ravel()
        orbit_km_s = orbit_delta_v(rows, state, astro.body(center).mu_km3_s2)
        if targets.satellites and mission.departure.file == mission.arrival.file:
            k = names.index(track_of(mission.departure, center, date_mjd, date_mjd).name)
            orbit_km_s[k], notes[k] = np.nan, "the mission departs from it"
        order = np.argsort(orbit_km_s, kind="stable")
        for k in order[: settings.shortlist].tolist():
            if k not in notes:
                found_state = targets.osculating_state(date_mjd, place=k)
                keys[k] = state_keys(*found_state) if found_state else {"object": names[k]}
    missions = {k: changed(mission, arrival=arrival) for k, arrival in keys.items()}
    best: dict[int, Survey] = {}
    where = 1 if where is None and len(missions) < _FEWEST_IN_PARALLEL else where
    with contextlib.suppress(OutOfTime), workers(where, len(missions)) as pool:
        futures = {
            pool.submit(until, deadline(), _best_row, candidate, settings): k for k, candidate in missions.items()
        }
        for done, future in enumerate(completed_in_time(futures), start=1):
            report(f"targets scanned: {done} of {len(missions)}")
            if isinstance(error := future.exception(), ModelError):
                raise error
            if isinstance(found := failure_text(error) if error else future.result(), str):
                notes[futures[future]] = found
            else:
                best[futures[future]] = Survey(base, settings, **found)
    notes |= {k: UNSCANNED for k in missions if k not in best and k not in notes}
    scanned = sorted(best, key=lambda k: (*best[k].merit(0), k))
    return Ranking(
        names,
        np.append(np.array(scanned, dtype=int), order[~np.isin(order, scanned)]),
        orbit_km_s,
        best,
        notes,
        missions,
    )
