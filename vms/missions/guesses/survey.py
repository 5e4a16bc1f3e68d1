"""Estimates of Δv for one target over many dates, in the field of the centre alone."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms import ModelError, astro
from vms._deadline import seconds_left
from vms._errors import blaming
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.date_grid import Settings, check_size, pairs
from vms.missions.guesses.paths import neighbour
from vms.missions.physics.estimates import TURN
from vms.missions.spec.schema import End

MOST_REVOLUTIONS = 50
_CHUNK = 20_000
_PLACES_ON_AN_ORBIT = 12
# With no shortest flight time given, the share of the longest at which the scan starts.
_SHORTEST_SHARE = 0.02
# Two opportunities differ by this share of a turn in the departure or the arrival, or else in their revolutions.
_APART_TURNS = 0.2


@dataclass(frozen=True, eq=False)
class Survey:
    """A row for each pair of dates, with its best count of revolutions. Δv is infinite where no transfer was found.

    It is not `complete` if a time limit stopped it.
    """

    scenario: Scenario
    settings: Settings
    dates_mjd: np.ndarray
    flight_days: np.ndarray
    revolutions: np.ndarray
    delta_v_km_s: np.ndarray
    peak_km_s2: np.ndarray
    complete: bool = True

    @property
    def final_mass_kg(self) -> np.ndarray:
        return self.scenario.mission.spacecraft.mass_kg * np.exp(-self.delta_v_km_s / self.scenario.exhaust_km_s)

    @property
    def duty(self) -> np.ndarray:
        """The share of the flight for which the engine would have to run."""
        burnt_kg = self.scenario.mission.spacecraft.mass_kg - self.final_mass_kg
        return burnt_kg / self.scenario.flow_kg_s / (self.flight_days * astro.DAY_S)

    def merit(self, rows: Any) -> tuple[Any, ...]:
        """Keys to sort by. Transfers for which the engine is too weak come last."""
        duty, quickest = self.duty[rows], self.scenario.mission.objective == "time"
        return np.where(duty > 1, duty, 0), self.flight_days[rows] * quickest, self.delta_v_km_s[rows]

    def ranked(self) -> np.ndarray:
        """The rows with a transfer, best first."""
        rows = np.flatnonzero(np.isfinite(self.delta_v_km_s))
        return rows[np.lexsort(self.merit(rows)[::-1])]

    def opportunities(self, most: int, apart_turns: float = _APART_TURNS) -> list[int]:
        """The best rows that are well apart."""
        scenario, left, found = self.scenario, self.ranked(), list[int]()
        apart = apart_turns * scenario.period_s / astro.DAY_S
        dates = np.nan_to_num(self.dates_mjd)
        arrivals = dates + self.flight_days
        while len(left) and len(found) < most:
            found.append(k := int(left[0]))
            near = (abs(dates[left] - dates[k]) < apart) & (abs(arrivals[left] - arrivals[k]) < apart)
            left = left[~near | (self.revolutions[left] != self.revolutions[k])]
        return found


def _host(scenario: Scenario, end: End, state: np.ndarray, time_s: float) -> str | None:
    """The third body to which an end is bound. It stands in for that end, whose speed about it cannot be kept."""
    near = neighbour(scenario, time_s, state[:3])
    if near is None or end.body:
        return near and near[0]
    relative = state - scenario.path_of(End(body=near[0]), np.array([time_s]))[0]
    bound = relative[3:] @ relative[3:] < 2 * astro.body(near[0]).mu_km3_s2 / np.linalg.norm(relative[:3])
    return near[0] if bound else None


def places(scenario: Scenario, section: str, times_s: np.ndarray) -> list[np.ndarray]:
    """States of an end at those times: one array, or for a whole orbit one for each of some places on it."""
    end, state = getattr(scenario.mission, section), scenario.ends[section == "arrival"]
    if end.is_orbit:
        angles = TURN * np.arange(_PLACES_ON_AN_ORBIT) / _PLACES_ON_AN_ORBIT
        f, g = (elements := scenario.elements_of(state))[1:3]
        states = [
            scenario.state_of(np.append(elements[:5], angle))
            for angle in angles
            if 1 + f * np.cos(angle) + g * np.sin(angle) > 0
        ]
    elif not end.moves:
        states = [state]
    else:
        unique, rows = np.unique(times_s, return_inverse=True)
        host = _host(scenario, end, state, scenario.duration_s * (section == "arrival"))
        with blaming(f"{section}.{end.key}"):
            return [scenario.path_of(End(body=host) if host else end, unique)[rows]]
    return [np.broadcast_to(state, (len(times_s), 6)) for state in states]


def most_revolutions(scenario: Scenario) -> int:
    return max(int(scenario.longest_s / scenario.period_s + 0.5), 2)


def _counts(scenario: Scenario, settings: Settings) -> range:
    fixed, most = scenario.fixed_revolutions, settings.max_revolutions
    if fixed is not None and most is not None:
        raise ModelError("The mission fixes the revolutions, so max_revolutions has no use. Remove one of the two.")
    counts = (
        range((most_revolutions(scenario) if most is None else most) + 1) if fixed is None else range(fixed, fixed + 1)
    )
    if counts[-1] > MOST_REVOLUTIONS:
        raise ModelError(
            f"A scan takes at most {MOST_REVOLUTIONS} revolutions, but this one would reach {counts[-1]}. "
            "Shorten arrival.flight_days, or set max_revolutions."
        )
    return counts


def survey(scenario: Scenario, settings: Settings, report: Callable[[float], None] = lambda share: None) -> Survey:
    mission, counts = scenario.mission, _counts(scenario, settings)
    first, last = (scenario.start_mjd + delay_s / astro.DAY_S for delay_s in scenario.delays_s)
    flights = (
        (scenario.shortest_s or _SHORTEST_SHARE * scenario.longest_s) / astro.DAY_S,
        scenario.longest_s / astro.DAY_S,
    )
    delays, days = pairs(settings, (0, 0 if np.isnan(first) else last - first), flights)
    check_size(len(days) * len(counts) * _PLACES_ON_AN_ORBIT ** (mission.departure.is_orbit + mission.arrival.is_orbit))
    delays_s = delays * astro.DAY_S + scenario.delays_s[0]
    starts, ends = places(scenario, "departure", delays_s), places(scenario, "arrival", delays_s + days * astro.DAY_S)
    best, revolutions = np.full((2, len(days)), np.inf), np.zeros(len(days), dtype=int)
    for at in range(0, len(days), _CHUNK):
        report(at / len(days))
        part = slice(at, at + _CHUNK)
        for count, start, end in itertools.product(counts, starts, ends):
            if seconds_left() == 0:
                return Survey(scenario, settings, first + delays, days, revolutions, best[0], best[1], complete=False)
            cases = start[part], end[part], days[part] * astro.DAY_S
            found = np.array(astro.estimate_transfers(*cases, scenario.mu, count, settings.estimate))
            better = found[0] < best[0, part]
            best[:, part][:, better], revolutions[part][better] = found[:, better], count
    return Survey(scenario, settings, first + delays, days, revolutions, best[0], best[1])
