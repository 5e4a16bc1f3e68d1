"""A mission's transfers one by one, and then as one problem in which every epoch may move."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from vms.missions.debris.gtoc9.catalogue import Catalogue
from vms.missions.debris.gtoc9.constants import RULES
from vms.missions.debris.rules import MARGIN_DAYS
from vms.missions.debris.schedule import Schedule
from vms.missions.debris.transfers import SMOOTHING_M_S, TIME, TransferSolver, mission_rows
from vms.missions.impulses.coasts import Burns, ImpulsiveTransfer
from vms.missions.impulses.problem import TRUST_RAD, ImpulsiveProblem, total
from vms.missions.impulses.refinement import PERIAPSIS_MARGIN, feasible

_ROUNDS, _ITERATIONS = 2, 60
_LEAST_SAVING_KG = 0.01


class WholeMission:
    """Transfer k leads from debris k to k + 1. Its times count from its planned departure."""

    def __init__(self, catalogue: Catalogue, schedule: Schedule) -> None:
        self.catalogue, self.schedule, self.solver = catalogue, schedule, TransferSolver(catalogue, RULES)
        self._smoothing = SMOOTHING_M_S / self.solver.unit_m_s

    def _time(self, k: int, day: float) -> float:
        return float((day - self.schedule.departures[k]) / self.solver.unit_days)

    def leg(self, k: int, burns: Burns) -> ImpulsiveTransfer:
        return self.solver.propagated(self.schedule.legs[k], burns)

    def transfer(self, k: int) -> Burns | None:
        """Between the planned arrivals, which keeps it apart from its neighbours. None if none is feasible."""
        schedule = self.schedule
        earliest = self._time(k, schedule.arrivals[k] + RULES.min_stay_days + MARGIN_DAYS)
        start = min(max(earliest, -TRUST_RAD), 0), min(TRUST_RAD, self._time(k, schedule.arrivals[k + 1]) / 4)
        return self.solver.solve(schedule.legs[k], start)

    def launch_mass_kg(self, burns: Sequence[Burns]) -> float:
        return RULES.launch_mass_kg(map(self.solver.delta_v_m_s, burns))

    def problem(self, legs: Sequence[ImpulsiveTransfer]) -> ImpulsiveProblem:
        """Each transfer is weighed by its effect on the launch mass."""
        schedule, solver, stay = self.schedule, self.solver, RULES.min_stay_days + MARGIN_DAYS
        size = max(total(legs) / sum(len(leg.burns.times) for leg in legs), 10 * self._smoothing)
        nlp = ImpulsiveProblem(solver.dynamics, size, self._smoothing, solver.least_periapsis * (1 + PERIAPSIS_MARGIN))
        burns = [leg.burns for leg in legs]
        masses = [self.launch_mass_kg(burns[k:]) - RULES.kit_kg for k in range(len(legs))]
        weights = masses * np.exp(np.cumsum([0, *map(solver.delta_v_m_s, burns[:-1])]) / RULES.exhaust_m_s)
        epochs = []
        for k, leg in enumerate(legs):
            first, last = leg.burns.times[[0, -1]]
            reach = min(TRUST_RAD, (last - first) / 4)
            start = max(first - reach, min(self._time(k, schedule.window[0] + stay), first)), first + reach
            end = last - reach, min(last + reach, max(self._time(k, schedule.window[1] - stay), last))
            epochs.append(nlp.add(leg, start, end, weights[k] / weights.mean()))
        least, most = stay / solver.unit_days, (RULES.max_gap_days - MARGIN_DAYS) / solver.unit_days
        nlp.problem.constrain(epochs[0][1] - epochs[0][0] <= most - least, scale=1)
        for k, ((_, arrived), (left, reached)) in enumerate(itertools.pairwise(epochs)):
            offset = self._time(k, schedule.departures[k + 1])
            nlp.problem.constrain([left - arrived >= least - offset, reached - arrived <= most - offset], scale=1)
        return nlp

    def solve(self, burns: Sequence[Burns]) -> list[Burns] | None:
        """All transfers at once. None unless every one is then feasible.

        A solve that stops short of the optimum, with no feasible gain, gets a second round from where it stopped.
        """
        legs = [self.leg(k, transfer) for k, transfer in enumerate(burns)]
        nlp, solution, propagated = self.problem(legs), None, None
        wanted_kg = self.launch_mass_kg(burns) - _LEAST_SAVING_KG
        for _ in range(_ROUNDS):
            solution = nlp.solve(_ITERATIONS, guess=solution)
            found = [
                feasible(self.solver.dynamics, leg, solved, self._smoothing, self.solver.least_periapsis)
                for leg, solved in zip(legs, nlp.burns(solution), strict=True)
            ]
            propagated = [leg.burns for leg in found if leg] if all(found) else propagated
            if solution.converged or (propagated and self.launch_mass_kg(propagated) < wanted_kg):
                break
        return propagated

    def rows(self, burns: Sequence[Burns]) -> np.ndarray:
        """The lines of the competition's file."""
        schedule, stay = self.schedule, RULES.min_stay_days + MARGIN_DAYS / 2
        transfers = [*map(self.solver.transfer_rows, schedule.legs, burns)]
        first = transfers[0][0, TIME] - stay if transfers else schedule.arrivals[0]
        last = (transfers[-1][-1, TIME] if transfers else first) + stay
        return mission_rows(self.catalogue, RULES, transfers, (schedule.debris[0], first), (schedule.debris[-1], last))
