"""manoeuvres.csv: a row for each arrival, departure and burn of a campaign."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vms.missions.debris.transfers import DEBRIS, IMPULSE, MANOEUVRE, MASS, STATE, TIME

COLUMNS = (
    "mission", "mjd_utc", "event", "object", "x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s", "mass_kg",
    "dvx_km_s", "dvy_km_s", "dvz_km_s",
)  # fmt: skip


class Event(NamedTuple):
    """A row, in km, km/s and TEME. `kind` is "arrive", "depart" or "burn"; a burn has no `object`."""

    mjd_utc: float
    kind: str
    object: int | None
    state: np.ndarray
    mass_kg: float
    impulse: np.ndarray

    @property
    def state_after(self) -> np.ndarray:
        return self.state + np.append(np.zeros(3), self.impulse)


def table_text(missions: Sequence[np.ndarray]) -> str:
    """From `mission_rows`. Every digit is kept, since a coast of weeks magnifies the last ones."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for number, rows in enumerate(missions, start=1):
        for row, previous in zip(rows, [MANOEUVRE, *rows[:, DEBRIS]], strict=False):
            debris = int(row[DEBRIS])
            event = ["burn", ""] if debris == MANOEUVRE else ["depart" if debris == previous else "arrive", debris]
            numbers = np.hstack([row[STATE] / 1000, row[MASS], row[IMPULSE] / 1000]).tolist()
            writer.writerow([number, float(row[TIME]), *event, *numbers])
    return text.getvalue()


def events_of(text: str) -> list[list[Event]]:
    """Each mission's rows, read back from the table."""
    missions: dict[str, list[Event]] = {}
    for mission, day, kind, debris, *cells in list(csv.reader(io.StringIO(text)))[1:]:
        numbers = np.array(cells, dtype=float)
        event = Event(float(day), kind, int(debris) if debris else None, numbers[:6], float(numbers[6]), numbers[7:])
        missions.setdefault(mission, []).append(event)
    return list(missions.values())
