"""Checks mission files against every rule of the competition, and scores them.

It takes only the catalogue's numbers. The debris' states and the coasts are worked out apart from the optimiser's code.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from vms.astro import DAY_S
from vms.missions.debris.gtoc9.catalogue import Catalogue
from vms.missions.debris.gtoc9.constants import (
    GRAVITY,
    MASS_TOLERANCE_KG,
    MOST_LINES,
    POSITION_TOLERANCE_M,
    RULES,
    VELOCITY_TOLERANCE_M_S,
)
from vms.missions.debris.gtoc9.tables import read_rows
from vms.missions.debris.taylor import propagated
from vms.missions.debris.transfers import DEBRIS, IMPULSE, MANOEUVRE, MASS, STATE, TIME

COLUMNS = ("t", "x", "y", "z", "vx", "vy", "vz", "m", "dvx", "dvy", "dvz", "id")

# Row, rule, what is measured, its margin, and the margin's unit. A margin below zero breaks the rule.
Measure = tuple[int, int, str, float, str]


@dataclass(frozen=True)
class Violation:
    """`margin` is negative, in `unit`; None where there is nothing to measure."""

    file: str
    line: int
    rule: int
    what: str
    margin: float | None
    unit: str

    def __str__(self) -> str:
        margin = "" if self.margin is None else f"; margin {self.margin:.6g} {self.unit}".rstrip()
        return f"{self.file}, line {self.line}: rule {self.rule}: {self.what}{margin}"


@dataclass(frozen=True, eq=False)
class MissionFile:
    """`rows` have the COLUMNS, and `lines` their places in the file."""

    name: str
    lines: Sequence[int]
    rows: np.ndarray

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> MissionFile:
        lines, rows = zip(*read_rows(path, COLUMNS), strict=True)
        return cls(str(path), lines, np.array(rows))

    @property
    def visits(self) -> list[list[int]]:
        """The rows of each run of lines with one debris's id."""
        runs = itertools.groupby(range(len(self.rows)), key=lambda k: self.rows[k, DEBRIS])
        return [list(run) for debris, run in runs if debris != MANOEUVRE]

    @property
    def debris(self) -> list[int]:
        return [int(self.rows[visit[0], DEBRIS]) for visit in self.visits]

    @property
    def transfers_m_s(self) -> np.ndarray:
        sizes = np.linalg.norm(self.rows[:, IMPULSE], axis=1)
        return np.array([sizes[left[-1] : reached[0] + 1].sum() for left, reached in itertools.pairwise(self.visits)])

    @property
    def launch_mass_kg(self) -> float:
        return float(self.rows[0, MASS])


def debris_state(orbit: np.ndarray, day: float) -> np.ndarray:
    """In m and m/s, from a row of the catalogue, by the formulas of the competition's statement."""
    _, epoch, a, e, i, node, argument, mean = orbit
    motion, seconds = np.sqrt(GRAVITY.mu_m3_s2 / a**3), (day - epoch) * DAY_S
    turn = GRAVITY.j2 * (GRAVITY.radius_m / (a * (1 - e * e))) ** 2 * motion * seconds
    angles = node - 1.5 * turn * np.cos(i), i, argument + 0.75 * turn * (5 * np.cos(i) ** 2 - 1)
    mean = (mean + motion * seconds) % (2 * np.pi)
    if not np.isfinite(mean):
        return np.full(6, np.nan)
    eccentric = brentq(lambda anomaly: anomaly - e * np.sin(anomaly) - mean, mean - 1, mean + 1, xtol=1e-15)
    cos, sin, b = np.cos(eccentric), np.sin(eccentric), a * np.sqrt(1 - e * e)
    in_plane = [[a * (cos - e), b * sin, 0], np.array([-a * sin, b * cos, 0]) * motion / (1 - e * cos)]
    return Rotation.from_euler("ZXZ", angles).apply(in_plane).ravel()


def _after_impulses(rows: np.ndarray) -> np.ndarray:
    return rows[:, STATE] + np.pad(rows[:, IMPULSE], ((0, 0), (3, 0)))


def _matches(row: int, rule: int, state: np.ndarray, wanted: np.ndarray, source: str) -> Iterator[Measure]:
    position, velocity = np.linalg.norm((state - wanted).reshape(2, 3), axis=1)
    yield row, rule, f"the position must be within 100 m of {source}", POSITION_TOLERANCE_M - position, "m"
    yield row, rule, f"the velocity must be within 1 m/s of {source}", VELOCITY_TOLERANCE_M_S - velocity, "m/s"


def _layout(mission: MissionFile, catalogue: Catalogue) -> Iterator[Measure]:
    rows, last = mission.rows, len(mission.rows) - 1
    yield min(last, MOST_LINES), 2, "a file has at most 856 lines", MOST_LINES - len(rows), "lines"
    for k, time in enumerate(rows[:, TIME]):
        yield k, 1, "the time must lie from 23467 to 26419", min(time - RULES.first_day, RULES.last_day - time), "days"
        if k and time <= rows[k - 1, TIME]:
            yield (
                k,
                1,
                "the time must be later than the line before",
                min(time - rows[k - 1, TIME], -0.0) or np.nan,
                "days",
            )
    for k in dict.fromkeys((0, last)):
        if rows[k, DEBRIS] == MANOEUVRE:
            yield k, 2, "a file must start and end at a debris", np.nan, ""
        yield k, 2, "the first and last impulses must be zero", -float(np.linalg.norm(rows[k, IMPULSE])), "m/s"
    for visit in mission.visits:
        if rows[visit[0], DEBRIS] not in catalogue.index:
            yield visit[0], 2, f"debris {rows[visit[0], DEBRIS]:g} is not in the catalogue", np.nan, ""
        if len(visit) != 2:
            yield visit[0], 2, f"a debris must have two adjacent lines, not {len(visit)}", np.nan, ""


def _visits(mission: MissionFile, catalogue: Catalogue) -> Iterator[Measure]:
    rows, after = mission.rows, _after_impulses(mission.rows)
    for visit in mission.visits:
        debris = rows[visit[0], DEBRIS]
        if len(visit) == 2 and debris in catalogue.index:
            orbit = catalogue.rows[catalogue.index[debris]]
            for k, state in zip(visit, (after[visit[0]], rows[visit[1], STATE]), strict=True):
                yield from _matches(k, 3, state, debris_state(orbit, rows[k, TIME]), f"debris {debris:g}'s")
            stay = rows[visit[1], TIME] - rows[visit[0], TIME]
            yield visit[1], 7, "a stay must last at least 5 days", stay - RULES.min_stay_days, "days"
    for left, reached in itertools.pairwise(mission.visits):
        gap, count = rows[reached[0], TIME] - rows[left[0], TIME], reached[0] - left[-1] - 1
        yield (
            reached[0],
            7,
            "an arrival must follow the last within 30 days",
            RULES.max_gap_days - gap,
            "days",
        )
        yield reached[0], 9, "a transfer has at most 5 deep-space manoeuvres", RULES.max_manoeuvres - count, ""


def _coasts(mission: MissionFile) -> Iterator[Measure]:
    rows, after = mission.rows, _after_impulses(mission.rows)
    staying = {k for visit in mission.visits for k in visit[1:]}
    for k in range(1, min(len(rows), MOST_LINES)):
        days = rows[k, TIME] - rows[k - 1, TIME]
        if k not in staying and 0 < days <= RULES.last_day - RULES.first_day:
            yield from _matches(
                k, 4, rows[k, STATE], propagated(after[k - 1], days * DAY_S, GRAVITY), "the flight under J2"
            )
        mass = rows[k - 1, MASS] * np.exp(-np.linalg.norm(rows[k - 1, IMPULSE]) / RULES.exhaust_m_s)
        error = abs(rows[k, MASS] - mass + RULES.kit_kg * (k in staying))
        yield k, 5, "the mass must follow from the line before", MASS_TOLERANCE_KG - error, "kg"
    propellant = mission.launch_mass_kg - RULES.dry_kg - RULES.kit_kg * len(mission.visits)
    yield len(rows) - 1, 6, "the last mass must be at least 2000 kg", rows[-1, MASS] - RULES.dry_kg, "kg"
    yield 0, 6, "the propellant must be at most 5000 kg", RULES.max_propellant_kg - propellant, "kg"
    for when, states in (("before", rows[:, STATE]), ("after", after)):
        r, v = states[:, :3], states[:, 3:]
        momentum = np.cross(r, v)
        e = np.linalg.norm(np.cross(v, momentum) / GRAVITY.mu_m3_s2 - r / np.linalg.norm(r, axis=1)[:, None], axis=1)
        for k, radius in enumerate((momentum**2).sum(axis=1) / GRAVITY.mu_m3_s2 / (1 + e)):
            yield (
                k,
                8,
                f"the periapsis {when} the impulse must be at least 6600 km",
                radius - RULES.min_periapsis_m,
                "m",
            )


def violations(missions: Sequence[MissionFile], catalogue: Catalogue) -> list[Violation]:
    """By file, and then by line."""
    with np.errstate(all="ignore"):
        measures = [
            (mission, measure)
            for mission in missions
            for measure in (*_layout(mission, catalogue), *_visits(mission, catalogue), *_coasts(mission))
        ]
    removed: dict[float, str] = {}
    for mission in missions:
        for visit, debris in zip(mission.visits, mission.debris, strict=True):
            if debris in removed:
                measures.append(
                    (mission, (visit[0], 10, f"debris {debris} is already removed in {removed[debris]}", np.nan, ""))
                )
            removed.setdefault(debris, f"{mission.name}, line {mission.lines[visit[0]]}")
    for earlier, later in itertools.combinations(sorted(missions, key=lambda mission: mission.rows[0, TIME]), 2):
        margin = later.rows[0, TIME] - earlier.rows[-1, TIME] - RULES.days_between_missions
        measures.append((later, (0, 10, f"30 days must pass after the end of {earlier.name}", margin, "days")))
    places = {id(mission): k for k, mission in enumerate(missions)}
    measures.sort(key=lambda entry: (places[id(entry[0])], entry[1][0]))
    return [
        Violation(mission.name, mission.lines[row], rule, what, float(margin) if np.isfinite(margin) else None, unit)
        for mission, (row, rule, what, margin, unit) in measures
        if not margin >= 0
    ]


def score(missions: Sequence[MissionFile], catalogue: Catalogue) -> dict[str, float]:
    """The debris removed and left, and the costs in MEUR."""
    removed = len({debris for mission in missions for debris in mission.debris} & catalogue.index.keys())
    launches, left = sum(RULES.cost(mission.launch_mass_kg) for mission in missions), len(catalogue.ids) - removed
    return {
        "removed": removed,
        "left": left,
        "launch_cost_meur": launches,
        "cost_meur": launches + RULES.cost_per_miss * left,
    }
