"""One transfer, and one whole mission, under the full dynamics."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Sequence

import numpy as np

import vms
from vms import Scalar, astro
from vms.missions.debris import rules
from vms.missions.debris.catalogue import Catalogue
from vms.missions.debris.checker import DEBRIS, IMPULSE, MANOEUVRE, MASS
from vms.missions.debris.drift_orbit import Drift
from vms.missions.debris.plans import MARGIN_DAYS, Schedule
from vms.missions.impulses.coasts import Burns, CoastDynamics, ElementsAt, ImpulsiveTransfer
from vms.missions.impulses.problem import TRUST_RAD, ImpulsiveProblem, total
from vms.missions.impulses.refinement import PERIAPSIS_MARGIN, TransferLimits, feasible, improved
from vms.missions.impulses.rendezvous import rendezvous_of

_MU, _RADIUS_KM = rules.MU_M3_S2 / 1e9, rules.RADIUS_M / 1000
# The unit of time, and 0.2 m/s in the unit of speed.
_DAYS = float(np.sqrt(_RADIUS_KM**3 / _MU) / rules.DAY_S)
_SMOOTHING = 0.2e-3 / np.sqrt(_MU / _RADIUS_KM)
_LEAST_PERIAPSIS = (rules.LEAST_PERIAPSIS_M + 1) / rules.RADIUS_M
_TRANSFER_ROUNDS, _TRANSFER_ITERATIONS = 2, 40
_MISSION_ROUNDS, _MISSION_ITERATIONS = 2, 60
_LEAST_SAVING_KG = 0.01
# Keeps the last mass above the dry one through rounding.
_SPARE_KG = 1e-9


@functools.cache
def _dynamics(retrograde: bool) -> CoastDynamics:
    equinoctial = astro.element_set("retrograde-equinoctial" if retrograde else "equinoctial")
    return CoastDynamics(_MU, _RADIUS_KM, equinoctial, lambda time_s, r: astro.j2(r, _MU, _RADIUS_KM, rules.J2))


class Refinement:
    """Transfer k leads from debris k to k + 1. Its times count from its planned departure."""

    def __init__(self, catalogue: Catalogue, schedule: Schedule) -> None:
        self.catalogue, self.schedule = catalogue, schedule
        self.dynamics = _dynamics(bool(np.cos(catalogue.rows[:, 4]).mean() < 0))

    def _time(self, k: int, day: float) -> float:
        return float((day - self.schedule.departures[k]) / _DAYS)

    def _objects(self, k: int) -> tuple[ElementsAt, ElementsAt]:
        def elements(debris: int, time: Scalar) -> np.ndarray:
            return self.dynamics.elements(
                self.catalogue.state(debris, self.schedule.departures[k], time * _DAYS) / 1000
            )

        first, second = self.schedule.debris[k : k + 2]
        return functools.partial(elements, first), functools.partial(elements, second)

    def leg(self, k: int, burns: Burns) -> ImpulsiveTransfer:
        return self.dynamics.leg(*self._objects(k), burns)

    def transfer(self, k: int) -> Burns | None:
        """Between the planned arrivals, which keeps it apart from its neighbours. None if none is feasible."""
        schedule = self.schedule
        end = self._time(k, schedule.arrivals[k + 1])
        earliest = self._time(k, schedule.arrivals[k] + rules.LEAST_STAY_DAYS + MARGIN_DAYS)
        start = min(max(earliest, -TRUST_RAD), 0), min(TRUST_RAD, end / 4)
        most = rules.MOST_MANOEUVRES + 2
        limits = TransferLimits(
            start, (end, end), most, _LEAST_PERIAPSIS, _SMOOTHING, _TRANSFER_ROUNDS, _TRANSFER_ITERATIONS
        )
        failures = vms.ConvergenceError, vms.ModelError, np.linalg.LinAlgError
        with contextlib.suppress(*failures), np.errstate(all="ignore"):
            for guess in Drift(self.dynamics, *self._objects(k), np.array([0, end])).guesses():
                with contextlib.suppress(*failures):
                    leg = self.dynamics.targeted(*self._objects(k), guess) or self.leg(k, guess)
                    if best := improved(self.dynamics, leg, limits)[0]:
                        return best.burns
        return None

    def launch_mass_kg(self, burns: Sequence[Burns]) -> float:
        return rules.launch_mass_kg(transfer.sizes.sum() * self.dynamics.speed_km_s * 1000 for transfer in burns)

    def whole(self, legs: Sequence[ImpulsiveTransfer]) -> ImpulsiveProblem:
        """The mission as one problem with free epochs. Each transfer is weighed by its effect on the launch mass."""
        schedule, stay = self.schedule, rules.LEAST_STAY_DAYS + MARGIN_DAYS
        size = total(legs) / sum(len(leg.burns.times) for leg in legs)
        nlp = ImpulsiveProblem(
            self.dynamics, max(size, 10 * _SMOOTHING), _SMOOTHING, _LEAST_PERIAPSIS * (1 + PERIAPSIS_MARGIN)
        )
        burns = [leg.burns for leg in legs]
        masses = [self.launch_mass_kg(burns[k:]) - rules.PACKAGE_KG for k in range(len(legs))]
        weights = masses * np.exp(
            np.cumsum([0, *(transfer.sizes.sum() for transfer in burns[:-1])])
            * self.dynamics.speed_km_s
            * 1000
            / rules.EXHAUST_M_S
        )
        epochs = []
        for k, leg in enumerate(legs):
            first, last = leg.burns.times[[0, -1]]
            reach = min(TRUST_RAD, (last - first) / 4)
            start = max(first - reach, min(self._time(k, schedule.window[0] + stay), first)), first + reach
            end = last - reach, min(last + reach, max(self._time(k, schedule.window[1] - stay), last))
            epochs.append(nlp.add(leg, start, end, weights[k] / weights.mean()))
        gap = rules.MOST_DAYS_BETWEEN_ARRIVALS - MARGIN_DAYS
        nlp.problem.constrain(epochs[0][1] - epochs[0][0] <= (gap - stay) / _DAYS, scale=1)
        for k, ((_, arrived), (left, reached)) in enumerate(itertools.pairwise(epochs)):
            offset = self._time(k, schedule.departures[k + 1])
            nlp.problem.constrain(
                [left - arrived >= stay / _DAYS - offset, reached - arrived <= gap / _DAYS - offset], scale=1
            )
        return nlp

    def mission(self, burns: Sequence[Burns]) -> list[Burns] | None:
        """All transfers at once. None unless every one is then feasible.

        A solve that stops short of the optimum, with no feasible gain, gets a second round from where it stopped.
        """
        legs = [self.leg(k, transfer) for k, transfer in enumerate(burns)]
        nlp, solution, propagated = self.whole(legs), None, None
        wanted_kg = self.launch_mass_kg(burns) - _LEAST_SAVING_KG
        for _ in range(_MISSION_ROUNDS):
            solution = nlp.solve(_MISSION_ITERATIONS, guess=solution)
            found = [
                feasible(self.dynamics, leg, solved, _SMOOTHING, _LEAST_PERIAPSIS)
                for leg, solved in zip(legs, nlp.burns(solution), strict=True)
            ]
            propagated = [leg.burns for leg in found if leg] if all(found) else propagated
            if solution.converged or (propagated and self.launch_mass_kg(propagated) < wanted_kg):
                break
        return propagated

    def rows(self, burns: Sequence[Burns]) -> np.ndarray:
        """The lines of the competition's file."""
        schedule, stay, rows = self.schedule, rules.LEAST_STAY_DAYS + MARGIN_DAYS / 2, []

        def resting(debris: int, day: float) -> list[float]:
            return [day, *self.catalogue.state(debris, day), 0, 0, 0, 0, debris]

        for k, transfer in enumerate(burns):
            propagated = rendezvous_of(self.dynamics, self.leg(k, transfer))
            ids = [schedule.debris[k], *[MANOEUVRE] * (len(transfer.times) - 2), schedule.debris[k + 1]]
            columns = (
                schedule.departures[k] + transfer.times * _DAYS,
                propagated.states * 1000,
                0 * transfer.times,
                propagated.impulses_km_s * 1000,
                ids,
            )
            rows += np.column_stack(columns).tolist()
        rows.insert(0, resting(schedule.debris[0], rows[0][0] - stay if rows else schedule.arrivals[0]))
        table = np.array([*rows, resting(schedule.debris[-1], rows[-1][0] + stay)])
        table[-1, MASS] = rules.DRY_KG + _SPARE_KG
        for k in range(len(table) - 2, -1, -1):
            leaves = table[k + 1, DEBRIS] == table[k, DEBRIS] != MANOEUVRE
            table[k, MASS] = (table[k + 1, MASS] + rules.PACKAGE_KG * leaves) * np.exp(
                np.linalg.norm(table[k, IMPULSE]) / rules.EXHAUST_M_S
            )
        return table
