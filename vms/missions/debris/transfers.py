"""One transfer under the full dynamics, with its phasing; and a mission's table of manoeuvres."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence

import numpy as np

import vms
from vms import Scalar, astro
from vms.missions.debris.drift_orbit import Drift
from vms.missions.debris.objects import Gravity, Objects
from vms.missions.debris.rules import Rules
from vms.missions.debris.schedule import Leg
from vms.missions.impulses.coasts import Burns, CoastDynamics, ElementsAt, ImpulsiveTransfer
from vms.missions.impulses.refinement import TransferLimits, improved
from vms.missions.impulses.rendezvous import rendezvous_of

# The columns of a table of manoeuvres, in SI units with times in days. State and mass are those before the impulse.
# A visit has two rows, arrival and departure, and the kit is left between them. Other rows have MANOEUVRE for an id.
TIME, STATE, MASS, IMPULSE, DEBRIS = 0, slice(1, 7), 7, slice(8, 11), 11
MANOEUVRE = -1

# The smoothing of an impulse's size, as a share of the transfer's Δv and at most.
_SMOOTHING_SHARE, _LEAST_SMOOTHING_M_S, SMOOTHING_M_S = 2e-3, 0.01, 0.2
_ROUNDS, _ITERATIONS = 2, 40
_FAILURES = vms.ConvergenceError, vms.ModelError, np.linalg.LinAlgError
# Keeps the last mass above the dry one through rounding.
_SPARE_KG = 1e-9


@functools.cache
def _dynamics(gravity: Gravity, retrograde: bool) -> CoastDynamics:
    equinoctial = astro.element_set("retrograde-equinoctial" if retrograde else "equinoctial")
    mu, radius_km = gravity.mu_m3_s2 / 1e9, gravity.radius_m / 1000
    return CoastDynamics(mu, radius_km, equinoctial, lambda time_s, r: astro.j2(r, mu, radius_km, gravity.j2))


class TransferSolver:
    """Works in Earth radii with μ = 1. A transfer's times count from its leg's departure, in units of `unit_days`."""

    def __init__(self, objects: Objects, rules: Rules) -> None:
        self.objects, self.rules, gravity = objects, rules, objects.gravity
        inclinations = objects.mean_elements(np.array([rules.first_day]))[..., 3]
        self.dynamics = _dynamics(gravity, bool(np.cos(inclinations).mean() < 0))
        self.unit_days, self.unit_m_s = gravity.time_s / astro.DAY_S, gravity.speed_m_s
        self.least_periapsis = (rules.min_periapsis_m + 1) / gravity.radius_m

    def _ends(self, leg: Leg) -> tuple[ElementsAt, ElementsAt]:
        def elements(debris: int, time: Scalar) -> np.ndarray:
            return self.dynamics.elements(self.objects.state(debris, leg.departure, time * self.unit_days) / 1000)

        return functools.partial(elements, leg.origin), functools.partial(elements, leg.target)

    def _guesses(self, leg: Leg) -> list[tuple[float, Burns]]:
        times = np.array([0, (leg.arrival - leg.departure) / self.unit_days])
        with contextlib.suppress(*_FAILURES, ValueError), np.errstate(all="ignore"):
            guesses = Drift(self.dynamics, *self._ends(leg), times, self.objects.gravity, self.rules).guesses()
            return [guess for guess in guesses if np.isfinite(guess[0])]
        return []

    def propagated(self, leg: Leg, burns: Burns) -> ImpulsiveTransfer:
        return self.dynamics.leg(*self._ends(leg), burns)

    def delta_v_m_s(self, burns: Burns) -> float:
        return float(burns.sizes.sum() * self.unit_m_s)

    def price_m_s(self, leg: Leg) -> float:
        """The Δv of the first guess, which is phased under the full dynamics. Infinite if there is none."""
        return min((float(price * self.unit_m_s) for price, _ in self._guesses(leg)), default=np.inf)

    def solve(self, leg: Leg, start: tuple[float, float] = (0, 0)) -> Burns | None:
        """The impulses of least Δv, or None if none are feasible. `start` is the range of the departure's time."""
        end, most = (leg.arrival - leg.departure) / self.unit_days, self.rules.max_manoeuvres + 2
        for price, guess in self._guesses(leg):
            smoothing_m_s = np.clip(_SMOOTHING_SHARE * price * self.unit_m_s, _LEAST_SMOOTHING_M_S, SMOOTHING_M_S)
            limits = TransferLimits(
                start, (end, end), most, self.least_periapsis, smoothing_m_s / self.unit_m_s, _ROUNDS, _ITERATIONS
            )
            with contextlib.suppress(*_FAILURES), np.errstate(all="ignore"):
                transfer = self.dynamics.targeted(*self._ends(leg), guess) or self.propagated(leg, guess)
                if best := improved(self.dynamics, transfer, limits)[0]:
                    return best.burns
        return None

    def transfer_rows(self, leg: Leg, burns: Burns) -> np.ndarray:
        """From the departure to the arrival, with the masses at zero."""
        found = rendezvous_of(self.dynamics, self.propagated(leg, burns))
        ids = [leg.origin, *[MANOEUVRE] * (len(burns.times) - 2), leg.target]
        days = leg.departure + burns.times * self.unit_days
        return np.column_stack([days, found.states * 1000, 0 * days, found.impulses_km_s * 1000, ids])


def mission_rows(
    objects: Objects, rules: Rules, transfers: Sequence[np.ndarray], first: tuple[int, float], last: tuple[int, float]
) -> np.ndarray:
    """The transfers' rows between the first arrival and the last departure, each an id and a day. It ends dry."""
    ends = [[day, *objects.state(debris, day), 0, 0, 0, 0, debris] for debris, day in (first, last)]
    table = np.vstack([ends[0], *transfers, ends[1]])
    table[-1, MASS] = rules.dry_kg + _SPARE_KG
    for k in range(len(table) - 2, -1, -1):
        leaves = table[k + 1, DEBRIS] == table[k, DEBRIS] != MANOEUVRE
        ratio = np.exp(np.linalg.norm(table[k, IMPULSE]) / rules.exhaust_m_s)
        table[k, MASS] = (table[k + 1, MASS] + rules.kit_kg * leaves) * ratio
    return table
