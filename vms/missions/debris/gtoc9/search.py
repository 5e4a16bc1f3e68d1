"""The planner under the competition's rules."""

from __future__ import annotations

import dataclasses

from vms._workers import MOST_PROCESSES, Where, workers
from vms.missions.debris.gtoc9.catalogue import Catalogue
from vms.missions.debris.gtoc9.constants import RULES
from vms.missions.debris.jobs import Report
from vms.missions.debris.planner import Planner
from vms.missions.debris.schedule import Schedule


def _within_propellant(schedule: Schedule) -> Schedule:
    """A mission that needs too much propellant leaves debris behind, from whichever end saves more."""
    while RULES.propellant_kg(costs := schedule.estimates_m_s) > RULES.max_propellant_kg:
        kept = slice(1, None) if costs[0] > costs[-1] else slice(-1)
        parts = {name: getattr(schedule, name)[kept] for name in ("debris", "arrivals", "departures", "estimates_m_s")}
        schedule = dataclasses.replace(schedule, **parts)
    return schedule


def search(
    catalogue: Catalogue, seconds: float, seed: int, report: Report, where: Where = None
) -> tuple[list[Schedule], bool]:
    """The best plan, and whether Ctrl-C cut the search short."""
    rules = RULES._replace(removals=len(catalogue.ids))
    planner, interrupted = Planner(catalogue, rules, seed, report, "MEUR"), False
    try:
        with workers(where, MOST_PROCESSES) as pool:
            planner.search(pool, seconds)
    except KeyboardInterrupt:
        if not planner.best:
            raise
        interrupted = True
    return [*map(_within_propellant, planner.best)], interrupted
