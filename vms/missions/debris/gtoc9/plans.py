"""A campaign's plan: which debris each mission visits, and when."""

from __future__ import annotations

import itertools
import json
import math
import os
from typing import Any

import numpy as np

from vms import ModelError
from vms._files import atomic_writer
from vms._text import read_text
from vms.missions.debris.gtoc9.catalogue import Catalogue
from vms.missions.debris.gtoc9.constants import (
    RULES,
)
from vms.missions.debris.gtoc9.tables import LARGEST_FILE_BYTES
from vms.missions.debris.rules import MARGIN_DAYS
from vms.missions.debris.schedule import Schedule

# Published epochs are rounded, so a rule that is broken by less than this is mended.
_ROUNDING_DAYS = 0.05
_SHORTEST_TRANSFER_DAYS = 0.02


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _numbers(entry: dict[str, Any], key: str, place: str, count: int | None = None) -> list[Any]:
    values = entry.get(key)
    if (
        not isinstance(values, list)
        or not all(map(_is_number, values))
        or len(values) != (len(values) or 1 if count is None else count)
    ):
        wanted = "one or more" if count is None else count
        raise ModelError(f"{place}: {key} must be a list of {wanted} numbers; got {values!r:.80}.")
    return values


def _schedule(entry: Any, number: int, place: str, catalogue: Catalogue, seen: dict[int, int]) -> Schedule:
    if not isinstance(entry, dict) or not _is_number(entry.get("start_mjd2000")):
        raise ModelError(f"{place} needs start_mjd2000, a number, with debris, rendezvous_days and transfer_days.")
    debris = _numbers(entry, "debris", place)
    for k, identifier in enumerate(debris):
        if identifier not in catalogue.index:
            raise ModelError(f"{place}, debris[{k}]: {identifier} is not in the catalogue.")
        if identifier in seen:
            raise ModelError(
                f"{place}, debris[{k}]: {identifier} is already removed by mission {seen[identifier]}. "
                "Keep one of the two."
            )
        seen[identifier] = number
    stays = np.array(_numbers(entry, "rendezvous_days", place, len(debris)), dtype=float)
    transfers = np.array(_numbers(entry, "transfer_days", place, len(debris) - 1), dtype=float)
    for key, broken, rule in (
        ("rendezvous_days", stays < RULES.min_stay_days - _ROUNDING_DAYS, "a stay lasts at least 5 days"),
        (
            "transfer_days",
            transfers < _SHORTEST_TRANSFER_DAYS,
            f"a transfer takes at least {_SHORTEST_TRANSFER_DAYS} days",
        ),
        (
            "transfer_days",
            stays[:-1] + transfers > RULES.max_gap_days + _ROUNDING_DAYS,
            "with the stay before it, a transfer takes at most 30 days",
        ),
    ):
        for k in np.flatnonzero(broken).tolist():
            raise ModelError(f"{place}, {key}[{k}]: {entry[key][k]} is impossible, since {rule}.")
    arrivals = entry["start_mjd2000"] + np.append(0, np.cumsum(stays[:-1] + transfers))
    estimates: Any = entry.get("leg_dv_ms")
    usable = isinstance(estimates, list) and len(estimates) == len(transfers) and all(map(_is_number, estimates))
    return Schedule(
        number,
        [int(visited) for visited in debris],
        arrivals,
        arrivals + stays,
        estimates_m_s=tuple(estimates) if usable else (),
    )


def _rounded_to_rules(schedule: Schedule, window: tuple[float, float]) -> Schedule:
    """Move epochs by the little that it takes to keep the rules exactly."""
    stay, gap = RULES.min_stay_days + MARGIN_DAYS, RULES.max_gap_days - MARGIN_DAYS
    arrivals = schedule.arrivals.copy()
    arrivals[-1] = min(arrivals[-1], window[1] - stay)
    arrivals[0] = max(arrivals[0], window[0])
    for k in range(1, len(arrivals)):
        arrivals[k] = min(arrivals[k], arrivals[k - 1] + gap)
    departures = np.append(np.maximum(schedule.departures, arrivals + stay)[:-1], arrivals[-1] + stay)
    if (departures[:-1] >= arrivals[1:]).any() or departures[-1] > window[1] + MARGIN_DAYS / 2:
        raise ModelError(f"Mission {schedule.number} has no room for its stays of 5 days. Lengthen its transfers.")
    return Schedule(schedule.number, schedule.debris, arrivals, departures, window, schedule.estimates_m_s)


def read_plan(path: str | os.PathLike[str], catalogue: Catalogue) -> list[Schedule]:
    """The missions in the file's order, each with the window that its neighbours leave it."""
    try:
        content = json.loads(read_text(path, LARGEST_FILE_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ModelError(f"{path} is not valid JSON: {error}.") from None
    entries = content.get("missions") if isinstance(content, dict) else None
    if not isinstance(entries, list) or not entries:
        raise ModelError(f'{path} needs "missions", a list of one or more.')
    seen: dict[int, int] = {}
    schedules = [
        _schedule(entry, k, f"{path}, mission {k}", catalogue, seen) for k, entry in enumerate(entries, start=1)
    ]
    ordered, edges = sorted(schedules, key=lambda schedule: schedule.arrivals[0]), [RULES.first_day + MARGIN_DAYS]
    for schedule in (ordered[0], ordered[-1]):
        if (
            schedule.arrivals[0] < RULES.first_day - _ROUNDING_DAYS
            or schedule.departures[-1] > RULES.last_day + _ROUNDING_DAYS
        ):
            raise ModelError(
                f"{path}, mission {schedule.number}: it runs from {schedule.arrivals[0]:.2f} to "
                f"{schedule.departures[-1]:.2f}, but all must lie from {RULES.first_day:g} to {RULES.last_day:g}. "
                "Change start_mjd2000."
            )
    for earlier, later in itertools.pairwise(ordered):
        gap = later.arrivals[0] - earlier.departures[-1]
        if gap < RULES.days_between_missions - _ROUNDING_DAYS:
            raise ModelError(
                f"{path}, mission {later.number}: it starts {gap:.2f} days after mission {earlier.number} ends, "
                "but 30 must pass. Change start_mjd2000."
            )
        middle, half = later.arrivals[0] - gap / 2, RULES.days_between_missions / 2 + MARGIN_DAYS
        edges += [middle - half, middle + half]
    edges.append(RULES.last_day - MARGIN_DAYS)
    rounded = [_rounded_to_rules(schedule, (edges[2 * k], edges[2 * k + 1])) for k, schedule in enumerate(ordered)]
    return sorted(rounded, key=lambda schedule: schedule.number)


def write_plan(path: str | os.PathLike[str], schedules: list[Schedule]) -> None:
    entries = [
        {
            "start_mjd2000": float(schedule.arrivals[0]),
            "debris": schedule.debris,
            "rendezvous_days": (schedule.departures - schedule.arrivals).tolist(),
            "transfer_days": (schedule.arrivals[1:] - schedule.departures[:-1]).tolist(),
            "leg_dv_ms": [round(estimate, 1) for estimate in schedule.estimates_m_s],
        }
        for schedule in schedules
    ]
    with atomic_writer(path) as file:
        file.write(('{"missions": [\n' + ",\n".join(map(json.dumps, entries)) + "\n]}\n").encode())
