"""The objects of a catalogue that a campaign can visit, and why the others are left out."""

from __future__ import annotations

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sgp4.api import Satrec

from vms import ModelError, astro
from vms._errors import blaming
from vms.missions.debris.campaign.satellites import WGS72, Satellites, element_rows
from vms.missions.debris.campaign.spec import ALTITUDE_MARGIN_KM, Campaign, Catalogue
from vms.missions.debris.mean_elements import PERIGEE_SWING

STALE_DAYS = 14
# The estimate and the first guess are for near-circular orbits.
MAX_ECCENTRICITY = 0.2
_REENTRY_KM = 120.0
_DATES, _BATCH, _MOST_NAMED = 48, 2000, 5
_NUMBER = re.compile(r"(?:^|\()(\d+)\)?$")


@dataclass(frozen=True, eq=False)
class Selection:
    """`records` are the file's own, by catalogue number. `left_out` has the numbers for each reason."""

    usable: Satellites
    names: dict[int, str]
    records: dict[int, Satrec]
    faults: list[str]
    left_out: dict[str, list[int]]

    @property
    def notes(self) -> list[str]:
        notes = [f"Skipped: {fault}" for fault in self.faults[:_MOST_NAMED]]
        if len(self.faults) > _MOST_NAMED:
            notes.append(f"Skipped: {len(self.faults) - _MOST_NAMED} more faulty records.")
        return notes + [f"Left out: {_counted(numbers, reason)}." for reason, numbers in self.left_out.items()]

    def staleness(self, days: dict[int, float]) -> str:
        """A warning, if any of these objects' element sets is old on the day given for it."""
        ages = [abs(day - self.usable.rows[self.usable.index[number], 0]) for number, day in days.items()]
        if not (stale := sum(age > STALE_DAYS for age in ages)):
            return ""
        return (
            f"The element sets of {stale} of the {len(ages)} chosen objects are stale, by up to {max(ages):.0f} days "
            "at the visit. Their planes hold roughly, but not their places along the orbit. The plan sizes "
            "the mission: solve each leg again on fresh element sets before flying it."
        )


def _counted(numbers: list[int], reason: str) -> str:
    named = ", ".join(map(str, numbers[:_MOST_NAMED])) + ", ..." * (len(numbers) > _MOST_NAMED)
    return f"{len(numbers)} object{'s' * (len(numbers) > 1)} that would {reason} ({named})"


def _read(catalogue: Catalogue) -> astro.ObjectFile:
    if catalogue.file:
        with blaming("catalogue.file"):
            return astro.ObjectFile(catalogue.file)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "text")).write_text(catalogue.text or "", encoding="utf-8")
        try:
            file = astro.ObjectFile(path)
        except ModelError as error:
            raise ModelError(str(error).replace(str(path), "catalogue.text")) from None
    file.faults = {k: fault.replace(str(path), "catalogue.text") for k, fault in file.faults.items()}
    return file


def _wanted(catalogue: Catalogue, names: dict[int, str], faults: list[str], keeps_order: bool) -> list[int]:
    if catalogue.objects:
        if missing := [number for number in catalogue.objects if number not in names]:
            why = "".join(f" {fault}" for fault in faults if re.search(rf"\b{missing[0]}\)?: ", fault))
            raise ModelError(
                f"catalogue.objects: the catalogue has no sound record of {', '.join(map(str, missing))}. "
                f"Check the numbers.{why}"
            )
        return catalogue.objects if keeps_order else sorted(set(catalogue.objects))
    part = (catalogue.name_contains or "").casefold()
    if not (found := sorted(number for number, name in names.items() if part in name.casefold())):
        examples = ", ".join(map(repr, list(dict.fromkeys(names.values()))[:_MOST_NAMED]))
        raise ModelError(f"catalogue.name_contains: no name has {catalogue.name_contains!r}. Some are {examples}.")
    return found


def _reasons(satellites: Satellites, campaign: Campaign) -> dict[str, np.ndarray]:
    """For each reason to leave an object out, whether it applies."""
    (first, last), epochs = campaign.campaign.window, satellites.rows[:, 0]
    # Long after a decay SGP4 gives states again, with no error, so the way from the epochs is sampled too.
    before = np.linspace(min(epochs.min(), first), first, _DATES // 2)
    days = np.append(before, np.linspace(first, last, _DATES))
    with np.errstate(all="ignore"):
        a, e_x, e_y, _, _ = np.moveaxis(satellites.mean_elements(days), -1, 0)
    e = np.hypot(e_x, e_y)
    perigees_km = (a * (1 - e) - 1) * WGS72.radius_m / 1000
    margin_km = ALTITUDE_MARGIN_KM + PERIGEE_SWING * WGS72.radius_m / 1000
    matters = (days >= first) | (days >= epochs[:, None])
    # Drag only lowers an orbit, and a negative B* raises it slowly. SGP4's polynomials run away after a decay.
    sound = (perigees_km > _REENTRY_KM) & (a < 1.2 * a[np.arange(len(a)), matters.argmax(axis=1), None])
    return {
        "decay before the window ends": (matters & ~sound).any(axis=1),
        f"come within {margin_km:.0f} km of min_altitude_km, or below it": (
            perigees_km[:, -_DATES:] < campaign.campaign.min_altitude_km + margin_km
        ).any(axis=1),
        f"have an eccentricity over {MAX_ECCENTRICITY}": (e[:, -_DATES:] > MAX_ECCENTRICITY).any(axis=1),
    }


def select(campaign: Campaign) -> Selection:
    """Raises ModelError, with the limit that is to blame, if too few objects remain."""
    file = _read(campaign.catalogue)
    if file.satellites is None:
        raise ModelError("catalogue: it holds no SGP4 element sets. Give a TLE or OMM file.")
    names, records, faults = {}, {}, list(file.faults.values())
    for name, record in zip(file.names, file.satellites, strict=True):
        if record is not None and (found := _NUMBER.search(name)):
            names[int(found[1])], records[int(found[1])] = name[: found.start()].strip(), record
        elif record is not None:
            faults.append(f"{name} has no catalogue number. Add its NORAD_CAT_ID.")
    if not names:
        raise ModelError(f"catalogue: {faults[0]}")
    wanted = _wanted(campaign.catalogue, names, faults, campaign.campaign.keep_order)
    satellites = Satellites(wanted, element_rows([records[number] for number in wanted]))
    usable: list[int] = []
    left_out: dict[str, list[int]] = {}
    for start in range(0, len(wanted), _BATCH):
        numbers = np.array(wanted[start : start + _BATCH])
        kept = np.ones(len(numbers), bool)
        for reason, applies in _reasons(satellites.subset(numbers.tolist()), campaign).items():
            if (kept & applies).any():
                left_out.setdefault(reason, []).extend(numbers[kept & applies].tolist())
            kept &= ~applies
        usable += numbers[kept].tolist()
    if len(usable) < campaign.campaign.removals:
        why = "".join(f" Left out: {_counted(numbers, reason)}." for reason, numbers in left_out.items())
        raise ModelError(
            f"campaign.removals: {campaign.campaign.removals} are asked for, but only {len(usable)} objects can be "
            f"visited.{why}{f' Faulty records: {len(faults)}.' * bool(faults)} Lower removals, or offer more objects."
        )
    return Selection(satellites.subset(usable), names, records, faults, left_out)
