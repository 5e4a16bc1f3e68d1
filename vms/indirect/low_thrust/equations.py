"""The maximum principle for low thrust in any element set, after Gonzalo, Bombardelli and Topputo.

In units of μ = 1 and the initial mass, with the propellant as the cost:

    H = λ · (A + B a) + (T / c) min over u of [cost(u) − u × gain],    gain = λ_m + c |Bᵀλ| / m,

where a is the perturbing acceleration. Thrust points along −Bᵀλ. The rest is differentiated by machine.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.astro.element_sets import ElementSet, axes_of, cartesian_of
from vms.astro.forces import two_body
from vms.indirect.low_thrust.smoothing import LAWS
from vms.indirect.shooting.residuals import BoundaryProblem
from vms.integrate.switched import SwitchedSystem
from vms.kernels.machine import compiling
from vms.symbolic import Symbol, constant, flatten, vector
from vms.symbolic.derive import gradient
from vms.symbolic.graph import substitute

# Places in the state.
ELEMENTS, MASS, TIME, COSTATES, MASS_COSTATE, ALL_COSTATES = slice(0, 6), 6, 7, slice(8, 14), 14, slice(8, 15)
# Places in the parameters. The first three enter the equations.
CAP, LOG_WIDTH, PERTURBATION, HASTE, DURATION, DEPARTURE, ARRIVAL = 0, 1, 2, 3, 4, slice(5, 11), slice(11, 17)
PARAMETERS = 17
# Places in the monitors: the cost's slope in each end's phase, up to a positive factor, and in the flight time.
BY_DEPARTURE, BY_ARRIVAL, BY_DURATION = range(3)


@dataclass(frozen=True, eq=False)
class Physics:
    """`perturbation(t, r)` is inertial. `target(t)`, if it moves, is in the equinoctial elements `gauss`."""

    thrust: float
    exhaust: float
    gauss: ElementSet
    perturbation: Callable[[Any, Any], Any]
    target: Callable[[Any], Any] | None


@dataclass(frozen=True)
class Form:
    """One variant of the problem. A free end is any point of its orbit.

    With `free_time`, time costs HASTE × the rated flow. With `chases`, the arrival follows the moving target,
    and the last ARRIVAL parameter is added to its longitude.
    """

    physics: Physics
    elements: ElementSet
    law: str
    by_longitude: bool
    free_departure: bool = False
    free_arrival: bool = False
    free_time: bool = False
    chases: bool = False


class Extremals:
    """The equations of one set and law, in s from 0 to 1. The one unknown constant is the span of time or angle."""

    def __init__(self, physics: Physics, elements: ElementSet, law: str, by_longitude: bool) -> None:
        self.y = y = [Symbol(f"y[{k}]") for k in range(15)]
        self.span, self.parameters = Symbol("span"), [Symbol(f"p[{k}]") for k in range(PARAMETERS)]
        x, costates, mass, p = vector(y[ELEMENTS]), vector(y[COSTATES]), y[MASS], self.parameters
        flags, u, flow = [Symbol("flag"), Symbol("flag")], Symbol("u"), physics.thrust / physics.exhaust

        self.drift = costates @ vector(elements.drift(x, 1.0))
        primer = costates @ vector(elements.matrix(x, 1.0)).reshape(6, 3)
        self.primer = primer @ axes_of(elements, x, 1.0)
        pull = physics.perturbation(y[TIME], cartesian_of(elements, x, 1.0)[:3])
        coasting = self.drift + p[PERTURBATION] * (self.primer @ pull)
        gain = y[MASS_COSTATE] + physics.exhaust * np.linalg.norm(primer) / mass
        chosen = LAWS[law](gain, np.exp(p[LOG_WIDTH]), p[CAP], flags)
        self.throttle, flags = constant(chosen.throttle), flags[: len(chosen.switching)]

        # The throttle minimises H, so it is held fixed while H is differentiated.
        slopes = gradient(coasting - flow * u * gain, [*y[ALL_COSTATES], *y[:TIME]])
        rates = substitute([*slopes[:7], constant(1), *(-slope for slope in slopes[7:])], {u: self.throttle})
        pace = self.span / rates[elements.longitude or 0] if by_longitude else self.span
        self.system = SwitchedSystem(
            [pace * rate for rate in rates], chosen.switching, y, flags, [self.span, *p[:HASTE]]
        )
        signs = {flag: g > 0 for flag, g in zip(flags, chosen.switching, strict=True)}
        self.hamiltonian = substitute([coasting + flow * (chosen.level + p[HASTE])], signs)[0]


@functools.lru_cache(maxsize=32)
def _extremals(physics: Physics, elements: ElementSet, law: str, by_longitude: bool) -> Extremals:
    with compiling():
        return Extremals(physics, elements, law, by_longitude)


def extremals_of(form: Form) -> Extremals:
    return _extremals(form.physics, form.elements, form.law, form.by_longitude)


def _on_orbit(form: Form, x: Any, given: Any) -> list[Any]:
    """Five conditions that put x on the orbit of the elements `given`."""
    gauss: Any = form.physics.gauss
    if form.elements is not gauss:
        x, given = (gauss.from_cartesian(cartesian_of(form.elements, own, 1.0), 1.0) for own in (x, given))
    return flatten((x - given)[:5])


def _chase(form: Form, own: Extremals) -> tuple[list[Any], Any]:
    """The conditions for meeting the moving target, and λ · (the target's rate)."""
    physics, x, time = form.physics, vector(own.y[ELEMENTS]), own.y[TIME]
    assert physics.target is not None
    target = physics.target(time) + np.eye(6)[5] * own.parameters[ARRIVAL][5]
    there = cartesian_of(physics.gauss, target, 1.0)
    pull = vector([gradient(speed, [time])[0] for speed in there[3:]]) - two_body(there[:3], 1.0)
    misses = x - target if form.elements is physics.gauss else cartesian_of(form.elements, x, 1.0) - there
    return flatten(misses), own.drift + own.primer @ pull


@functools.lru_cache(maxsize=64)
def boundary_problem(form: Form) -> BoundaryProblem:
    """A free phase needs λ · A = 0, and a free time H = λ · (the target's rate)."""
    with compiling():
        own = extremals_of(form)
        y, p, x = own.y, own.parameters, vector(own.y[ELEMENTS])

        def end(free: bool, given: slice) -> list[Any]:
            return [*_on_orbit(form, x, vector(p[given])), own.drift] if free else flatten(x - vector(p[given]))

        arrival, carried = _chase(form, own) if form.chases else (end(form.free_arrival, ARRIVAL), 0)
        by_duration = own.hamiltonian - carried
        closing = [*arrival, y[MASS_COSTATE], by_duration if form.free_time else y[TIME] - p[DURATION]]
        finals = [Symbol(f"final[{k}]") for k in range(len(y))]
        *closing, by_arrival, by_duration = substitute(
            [*closing, -own.drift, by_duration], dict(zip(y, finals, strict=True))
        )
        conditions = [*end(form.free_departure, DEPARTURE), y[MASS] - 1, y[TIME], *closing]
        return BoundaryProblem(
            own.system, conditions, [own.drift, by_arrival, by_duration], finals, [own.span], p, ALL_COSTATES
        )
