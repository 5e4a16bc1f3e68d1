"""The search for a plan: short trials find the number of missions, and long ones the campaign."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vms import ModelError
from vms._workers import default_threads
from vms.missions.debris import rules
from vms.missions.debris.annealing import LONGEST_ROUTE, PLANNED_PROPELLANT_KG, Chain
from vms.missions.debris.beam import first_campaign, fits
from vms.missions.debris.catalogue import Catalogue
from vms.missions.debris.estimate import STAY, estimates, orbit_tables
from vms.missions.debris.plans import Schedule

_HOT_MEUR, _COLD_MEUR = 6.0, 0.1
# The budget is turned into moves at this rate, so that a seed repeats. A slower machine cools by the clock instead.
_MOVES_PER_SECOND = 400_000
_MOVES_PER_SLICE = 100_000
_DEBRIS_PER_MISSION = (16, 11, 7, 3)
_TRIAL_SHARE = 0.12


class _Search:
    def __init__(self, catalogue: Catalogue, seed: int, report: Callable[[str], None]) -> None:
        self.tables, self.seed, self.report, self.size = orbit_tables(catalogue), seed, report, len(catalogue.ids)
        self.chains: list[Chain] = []
        self.threads = default_threads()

    def possible(self, counts: list[int]) -> list[int]:
        return [n for n in counts if self.size / LONGEST_ROUTE <= n <= self.size and fits(self.size, n)]

    @property
    def best(self) -> Chain:
        return min(self.chains, key=lambda chain: chain.cost_meur)

    def anneal(self, stage: str, counts: list[int], seconds: float, deadline: float) -> None:
        starts = {count: first_campaign(self.tables, count) for count in set(counts)}
        chains = [
            Chain(self.tables, starts[count], [self.seed, len(self.chains) + k]) for k, count in enumerate(counts)
        ]
        self.chains += chains
        moves = seconds * _MOVES_PER_SECOND / np.ceil(len(chains) / self.threads)
        slices, began, done = max(int(moves / _MOVES_PER_SLICE), 30), time.monotonic(), 0.0
        with ThreadPoolExecutor(self.threads) as pool:
            while done < 1 and chains:
                temperature = _HOT_MEUR * (_COLD_MEUR / _HOT_MEUR) ** done
                list(pool.map(Chain.run, chains, [temperature] * len(chains), [int(moves / slices)] * len(chains)))
                late = (time.monotonic() - began) / max(deadline - began, 1e-3)
                done = max(done + 1 / slices, late if late > done + 0.1 or late > 1 else 0)
                self.report(f"{stage}: {min(done, 1):.0%}, best estimate {self.best.cost_meur:.1f} MEUR")

    def schedules(self, catalogue: Catalogue) -> list[Schedule]:
        """A mission that needs too much propellant leaves debris behind, from whichever end saves more."""
        found = []
        for number, (debris, days) in enumerate(self.best.campaign, start=1):
            costs = estimates(self.tables, debris[:-1], debris[1:], days[1:], np.diff(days) - STAY)
            while (
                rules.launch_mass_kg(costs) - rules.DRY_KG - rules.PACKAGE_KG * len(debris)
                > 1.02 * PLANNED_PROPELLANT_KG
            ):
                kept = slice(1, None) if costs[0] > costs[-1] else slice(-1)
                debris, days, costs = debris[kept], days[kept], costs[kept]
            arrivals = rules.FIRST_DAY + days
            found.append(
                Schedule(
                    number, [catalogue.ids[k] for k in debris], arrivals, arrivals + STAY, estimates_m_s=tuple(costs)
                )
            )
        return found


def search(
    catalogue: Catalogue, seconds: float, seed: int, report: Callable[[str], None]
) -> tuple[list[Schedule], bool]:
    """The best plan, and whether Ctrl-C cut the search short."""
    annealing, deadline = _Search(catalogue, seed, report), time.monotonic() + seconds
    first = annealing.possible(sorted({max(round(annealing.size / share), 1) for share in _DEBRIS_PER_MISSION}))
    if not first:
        raise ModelError(
            f"The search cannot fit {annealing.size} debris into the competition's years. Use about 250 or fewer."
        )
    trial = _TRIAL_SHARE * seconds
    try:
        annealing.anneal("first trials", first, trial, time.monotonic() + 1.5 * trial)
        count = len(annealing.best.campaign)
        annealing.anneal(
            "second trials",
            annealing.possible([count - 2, count - 1, count, count + 1]),
            trial,
            time.monotonic() + 1.5 * trial,
        )
        counts = annealing.possible([len(annealing.best.campaign)]) or first[:1]
        annealing.anneal("annealing", counts * annealing.threads, 0.9 * (seconds - 2 * trial), deadline)
    except KeyboardInterrupt:
        if not annealing.chains:
            raise
        return annealing.schedules(catalogue), True
    return annealing.schedules(catalogue), False
