"""From a campaign to its verified manoeuvres: search, solve every transfer, and search again if one fails."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vms import ConvergenceError
from vms._workers import MOST_PROCESSES, Where, Workers, workers
from vms.missions.debris.campaign.checkpoint import Checkpoint
from vms.missions.debris.campaign.manoeuvres import Event, events_of, table_text
from vms.missions.debris.campaign.selection import Selection
from vms.missions.debris.campaign.spec import Campaign
from vms.missions.debris.campaign.verification import Check, transfer_checks, verify
from vms.missions.debris.jobs import Report, finished_jobs
from vms.missions.debris.objects import Objects
from vms.missions.debris.planner import Planner
from vms.missions.debris.rules import Rules
from vms.missions.debris.schedule import Leg, Schedule
from vms.missions.debris.transfers import IMPULSE, TIME, TransferSolver, mission_rows

_ATTEMPTS, _MENDING_ROUNDS = 4, 3
# Solving the transfers saves a few percent on their prices, so a plan that needs more than this is given up.
_HOPELESS = 1.15


@dataclass(frozen=True, eq=False)
class SolvedCampaign:
    """`schedules` have the solved Δv, and `table` is the text of manoeuvres.csv, which `events` and `checks` are of."""

    campaign: Campaign
    selection: Selection
    candidates: Objects
    schedules: list[Schedule]
    table: str
    events: list[list[Event]]
    checks: list[Check]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.excess > 0]

    @property
    def notes(self) -> list[str]:
        visits = {event.object: event.mjd_utc for events in self.events for event in events if event.object is not None}
        return [*self.selection.notes, *filter(None, [self.selection.staleness(visits)])]


def _transfer(objects: Objects, rules: Rules, leg: Leg, min_altitude_km: float) -> np.ndarray | None:
    """The transfer's rows, if one is found that passes the independent check."""
    solver = TransferSolver(objects, rules)
    if (burns := solver.solve(leg)) is None:
        return None
    rows = solver.transfer_rows(leg, burns)
    rows[[0, -1], TIME] = leg.departure, leg.arrival
    ends = objects.state(leg.origin, leg.departure) / 1000, objects.state(leg.target, leg.arrival) / 1000
    checks = transfer_checks(events_of(table_text([rows]))[0], ends, min_altitude_km)
    return rows if all(check.excess <= 0 for check in checks) else None


def _delta_v_m_s(rows: np.ndarray | None) -> float:
    return math.inf if rows is None else float(np.linalg.norm(rows[:, IMPULSE], axis=1).sum())


class CampaignSolver:
    """All that it has found stays in `checkpoint`, from which a later run in the same folder goes on."""

    def __init__(self, campaign: Campaign, selection: Selection, folder: Path, seed: int, report: Report) -> None:
        self.campaign, self.selection, self.rules, self.report = campaign, selection, campaign.rules, report
        self.planner = Planner(selection.usable, self.rules, seed, report, "kg")
        candidates = selection.usable.subset(self.planner.objects.ids)
        self.checkpoint = Checkpoint(folder, self.planner, candidates.rows)
        self.resumed = self.checkpoint.restore()
        self.planner.on_round = self.checkpoint.save

    def _solve_transfers(self, pool: Workers, legs: list[Leg]) -> None:
        transfers, objects, altitude_km = (
            self.checkpoint.transfers,
            self.planner.objects,
            self.campaign.campaign.min_altitude_km,
        )
        new = sorted((leg for leg in legs if leg not in transfers), key=lambda leg: leg.departure - leg.arrival)
        jobs = [functools.partial(_transfer, objects.subset([*leg[:2]]), self.rules, leg, altitude_km) for leg in new]
        found = {leg: _delta_v_m_s(transfers[leg]) for leg in legs if leg in transfers}
        self.report(f"transfers: {len(found)} of {len(legs)} solved")
        for place, rows in finished_jobs(pool, jobs):
            found[new[place]] = _delta_v_m_s(rows)
            if rows is not None:
                transfers[new[place]] = rows
                self.checkpoint.save()
            self.report(f"transfers: {len(found)} of {len(legs)} solved")
        self.planner.record(found)
        self.checkpoint.save()

    def _with_solved(self, schedule: Schedule) -> Schedule:
        known = zip(schedule.legs, schedule.estimates_m_s, strict=True)
        return dataclasses.replace(schedule, estimates_m_s=tuple(self.planner.solved.get(*pair) for pair in known))

    def _obstacle(self, schedules: list[Schedule], allowance: float) -> str:
        """The limit that this plan breaks, and what to do; or nothing. `allowance` multiplies the propellant's."""
        rules, limits = self.rules, self.campaign.campaign
        if (count := sum(len(schedule.debris) for schedule in schedules)) < rules.removals:
            return (
                f"campaign.window stops it: the best plan found fits {count} of the {rules.removals} removals. "
                "Widen the window, lower stay_days, or raise missions."
            )
        for schedule in schedules:
            for leg, delta_v in zip(schedule.legs, schedule.estimates_m_s, strict=True):
                if delta_v == math.inf:
                    is_long = leg.arrival - leg.departure > 0.9 * limits.max_leg_days
                    return (
                        f"campaign.{'max_leg_days' if is_long else 'window'} stops it: no transfer was found from "
                        f"{leg.origin} to {leg.target} in {leg.arrival - leg.departure:.3g} days that stays above "
                        f"{limits.min_altitude_km:g} km. Allow more days, lower min_altitude_km, raise missions, or "
                        "offer objects whose planes are nearer."
                    )
        worst = max(schedules, key=lambda schedule: rules.propellant_kg(schedule.estimates_m_s))
        if (needed_kg := rules.propellant_kg(worst.estimates_m_s)) > allowance * rules.max_propellant_kg:
            return (
                f"spacecraft.max_propellant_kg stops it: the best plan found needs {needed_kg:.1f} kg for the "
                f"{sum(worst.estimates_m_s):.0f} m/s of mission {worst.number}, but the limit is "
                f"{rules.max_propellant_kg:g} kg. Raise it or missions, lower removals, or allow more days."
            )
        return ""

    def _verified(self, schedules: list[Schedule]) -> SolvedCampaign:
        self.report("verifying")
        objects, tables = self.planner.objects, []
        for one in schedules:
            ends = (one.debris[0], one.arrivals[0]), (one.debris[-1], one.departures[-1])
            tables.append(
                mission_rows(objects, self.rules, [self.checkpoint.transfers[leg] for leg in one.legs], *ends)
            )
        events = events_of(table := table_text(tables))
        checks = verify(events, self.campaign, self.selection.records)
        return SolvedCampaign(self.campaign, self.selection, objects, schedules, table, events, checks)

    def solve(self, search_s: float, where: Where = None) -> SolvedCampaign:
        """Raises ConvergenceError, with the limit that stops it, if no plan can be flown."""
        with workers(where, MOST_PROCESSES) as pool:
            self.planner.search(pool, search_s)
            for attempt in range(_ATTEMPTS):
                self.planner.feed_back(pool, _MENDING_ROUNDS if attempt else 1)
                schedules = [*map(self._with_solved, self.planner.best)]
                if not (obstacle := self._obstacle(schedules, _HOPELESS)):
                    self._solve_transfers(pool, [leg for schedule in schedules for leg in schedule.legs])
                    schedules = [*map(self._with_solved, schedules)]
                    if not (obstacle := self._obstacle(schedules, 1.0)):
                        return self._verified(schedules)
        raise ConvergenceError(obstacle)
