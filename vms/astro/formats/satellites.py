"""Earth satellites as SGP4 element sets, from TLE and OMM files."""

from __future__ import annotations

import math
import re
import warnings
from typing import NamedTuple

import numpy as np
from sgp4.alpha5 import from_alpha5
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from vms._errors import ModelError
from vms.astro.dates import JD_OF_MJD_ZERO, iso_date, tdb_from, tdb_less_tt_days
from vms.astro.formats.catalogue import MOST_OBJECTS
from vms.astro.formats.names import find
from vms.astro.formats.reference_frames import to_icrf
from vms.astro.formats.tracks import Stretch, Track

STALE_DAYS = 14
_SGP4_EPOCH_MJD = 33281
_LAST_ALPHA5 = 339_999
_MINUTES_A_DAY = 1440
_DECAY_SAMPLES = 5000
_NUMBER = re.compile(r"[0-9]{1,9}|[A-HJ-NP-Z][0-9]{4}")


class MeanElements(NamedTuple):
    """In a TLE's units. `half_rate` is n'/2 and `sixth_acceleration` n''/6, which SGP4 keeps but does not use."""

    epoch_mjd_utc: float
    revolutions_a_day: float
    e: float
    i_deg: float
    node_deg: float
    perigee_deg: float
    anomaly_deg: float
    bstar: float
    half_rate: float
    sixth_acceleration: float


def catalogue_number(text: str) -> int | None:
    """From digits, or from Alpha-5, in which A0000 is 100000."""
    if not _NUMBER.fullmatch(text := text.strip().upper()):
        return None
    return int(text) if text.isdigit() else from_alpha5(text)


def _satellite(number: int | None, elements: MeanElements) -> Satrec:
    epoch, motion, e, i, node, perigee, anomaly, bstar, rate, acceleration = elements
    if not (0 < motion < 20 and 0 <= e < 1 and 0 <= i <= 180 and max(map(abs, (node, perigee, anomaly))) <= 360):
        raise ModelError(
            "its elements describe no Earth orbit, which needs under 20 revolutions a day, e from 0 to 1, "
            "i from 0 to 180° and other angles within 360°"
        )
    satellite, per_minute = Satrec(), 2 * math.pi / _MINUTES_A_DAY
    satellite.sgp4init(
        WGS72, "i", number if number and number <= _LAST_ALPHA5 else 0, epoch - _SGP4_EPOCH_MJD, bstar,
        rate * per_minute / _MINUTES_A_DAY, acceleration * per_minute / _MINUTES_A_DAY**2, e, math.radians(perigee),
        math.radians(i), math.radians(anomaly), motion * per_minute, math.radians(node),
    )  # fmt: skip
    if satellite.error:
        raise ModelError(f"SGP4 fails at its epoch: {SGP4_ERRORS[satellite.error]}")
    return satellite


def _epoch_mjd_utc(satellite: Satrec) -> float:
    return satellite.jdsatepoch - JD_OF_MJD_ZERO + satellite.jdsatepochF


class Satellites:
    """One entry for each object, with its latest element set, and one for each faulty record."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.names: list[str] = []
        self.latest: list[Satrec | None] = []
        self.faults: dict[int, str] = {}
        self._numbers: list[int | None] = []
        self._designators: list[str] = []
        self._sets: dict[int, list[Satrec]] = {}
        self._place_of: dict[int | str, int] = {}

    def add(self, name: str, number: int | None, designator: str, place: str, elements: MeanElements | str) -> None:
        """`elements` may be the record's fault instead."""
        name = f"{name} ({number})" if name and number is not None else name or str(place if number is None else number)
        try:
            if isinstance(elements, str):
                raise ModelError(elements)
            satellite = _satellite(number, elements)
        except ModelError as error:
            k = self._new_entry(name, number, designator)
            self.faults[k] = f"{self.source}, {place}, {name}: {str(error).rstrip('.')}."
            return
        # Without a number, only the designator tells one piece of debris from the next.
        key = number or f"{name} {designator or place}"
        if key not in self._place_of:
            self._place_of[key] = self._new_entry(name, number, designator)
        k = self._place_of[key]
        self._sets.setdefault(k, []).append(satellite)
        if self.latest[k] is None or _epoch_mjd_utc(satellite) >= _epoch_mjd_utc(self.latest[k]):
            self.latest[k] = satellite

    def _new_entry(self, name: str, number: int | None, designator: str) -> int:
        if len(self.names) == MOST_OBJECTS:
            raise ModelError(f"{self.source} is over the limit of {MOST_OBJECTS:,} objects. Split it.")
        self.names.append(name)
        self.latest.append(None)
        self._numbers.append(number)
        self._designators.append(designator)
        return len(self.names) - 1

    def checked(self) -> Satellites:
        if len(self.faults) == len(self.names):
            raise ModelError(self.faults.get(0, f"{self.source} holds no element sets. Download it again."))
        return self

    def _place(self, wanted: str | int | None) -> int:
        number = catalogue_number(str(wanted))
        if number is not None and number in self._numbers:
            return self._place_of.get(number, self._numbers.index(number))
        if number is not None and str(wanted).strip().isdigit():
            hint = f" It may be in a faulty record, such as: {next(iter(self.faults.values()))}" if self.faults else ""
            raise ModelError(f"{self.source} has no object with the catalogue number {number}.{hint}")
        # A faulty record does not hide a sound one of the same object.
        usable = [k for k, own in enumerate(self._numbers) if k in self._sets or own not in self._place_of]
        names, designators = ([column[k] for k in usable] for column in (self.names, self._designators))
        return usable[find(wanted, names, self.source, designators)]

    def track(self, wanted: str | int | None, first_mjd: float, last_mjd: float) -> Track:
        """From the element set nearest to the first date. It ends early if the object decays."""
        k = self._place(wanted)
        if k in self.faults:
            raise ModelError(self.faults[k])
        name, satellite = self.names[k], min(self._sets[k], key=lambda one: abs(_epoch_mjd_utc(one) - first_mjd))
        epoch = float(tdb_from(_epoch_mjd_utc(satellite), "UTC"))

        def propagated(days: np.ndarray) -> tuple[np.ndarray, ...]:
            return satellite.sgp4_array(np.full(len(days), satellite.jdsatepoch), satellite.jdsatepochF + days)

        def failure(date: float, code: int) -> ModelError:
            return ModelError(
                f"SGP4 cannot follow {name} of {self.source} from its epoch, {iso_date(epoch)[:10]}, to "
                f"{iso_date(date)[:10]}: it has decayed, or its elements no longer hold ({SGP4_ERRORS[code]}). "
                "Change the dates, or download an element set nearer to them."
            )

        def states(dates: np.ndarray, source: str | None) -> np.ndarray:
            # Elapsed TT, so that the object does not jump at a leap second.
            codes, *vectors = propagated(dates - epoch - tdb_less_tt_days(dates) + tdb_less_tt_days(epoch))
            for bad in np.flatnonzero(codes)[:1]:
                raise failure(dates[bad], codes[bad])
            return to_icrf("TEME", dates, np.hstack(vectors))

        # Long after a decay SGP4 gives states again, with no error, so the whole way from the epoch is searched.
        span = [first_mjd, last_mjd]
        for side, sense in enumerate((-1, 1)):
            days = np.linspace(0, sense * max(sense * (span[side] - epoch), 0), _DECAY_SAMPLES)
            codes = propagated(days)[0]
            for bad in np.flatnonzero(codes)[:1]:
                span[side] = epoch + float(days[bad - 1])
                if span[0] > span[1]:
                    raise failure(epoch + days[bad], codes[bad])
        if (age_days := abs(first_mjd - epoch)) > STALE_DAYS:
            warnings.warn(
                f"The element set of {name} in {self.source} is stale: its epoch, {iso_date(epoch)[:10]}, is "
                f"{age_days:.0f} days from {iso_date(first_mjd)[:10]}. Its plane still holds roughly, but not its "
                "place along the orbit. Solve again with a fresh one before flying.",
                stacklevel=3,
            )
        return Track(name, self.source, [Stretch(span[0], span[1], "earth", states)])
