"""The maximum principle for low thrust in any element set, after Gonzalo, Bombardelli and Topputo.

In units of μ = 1 and the initial mass, with the propellant as the cost (their equations 12 and 17):

    H = λ · (A + B a) + (T / c) min over u of [cost(u) − u × gain],    gain = λ_m + c |Bᵀλ| / m,

where a is the perturbing acceleration, and T and c are the thruster's thrust and exhaust speed. Thrust points along
−Bᵀλ (equation 8). The rates of the states and costates are the derivatives of H (equations 6 and 7).
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.astro.element_sets import ElementSet
from vms.astro.forces import two_body
from vms.indirect.low_thrust.smoothing import LAWS
from vms.indirect.shooting.two_point import BoundaryProblem
from vms.integrate.switched import SwitchedSystem, flags_for, switching_function
from vms.kernels.machine import compiling
from vms.symbolic import Expr, Symbol, constant, flatten, vector
from vms.symbolic.derive import gradient
from vms.symbolic.graph import substitute
from vms.symbolic.types import Scalar

# Places in the state.
ELEMENTS, MASS, TIME, COSTATES, MASS_COSTATE, ALL_COSTATES = slice(0, 6), 6, 7, slice(8, 14), 14, slice(8, 15)
# Places in the parameters. The first three enter the equations, and so does the fourth if there is a shadow.
MAX_THROTTLE, LOG_WIDTH, PERTURBATION, LOG_SHADOW_EDGE, TIME_WEIGHT, DURATION, FINAL_MASS = range(7)
DEPARTURE, ARRIVAL = slice(7, 13), slice(13, 19)
PARAMETERS = 19
# Thrust stops this far outside the penumbra, which is more than another tool's Sun or rounding would move it.
SHADOW_MARGIN_RAD = 2e-6
# Places in the monitors: the cost's slope in each end's phase, up to a positive factor, and in the flight time.
BY_DEPARTURE, BY_ARRIVAL, BY_DURATION = range(3)


@dataclass(frozen=True, eq=False)
class Physics:
    """A spacecraft's motion in these units. `thrust` and `exhaust` are the thruster's ratings.

    `perturbation` and `thruster` take the time, the Cartesian state and the mass. The one gives an inertial
    acceleration, and the other T and c. Unless the throttle `costs_propellant`, its cost is counted at the rated
    flow, whatever the thruster gives. `target(t)`, if it moves, is in the elements `equinoctial`, which each end's
    `conditions` take too. `sunlight` takes the time and the position, and is negative in shadow.
    """

    thrust: float
    exhaust: float
    equinoctial: ElementSet
    perturbation: Callable[[Scalar, np.ndarray, Scalar], np.ndarray]
    thruster: Callable[[Scalar, np.ndarray, Scalar], tuple[Scalar, Scalar]]
    costs_propellant: bool
    target: Callable[[Scalar], np.ndarray] | None
    sunlight: Callable[[Scalar, np.ndarray], Scalar] | None = None
    conditions: tuple[Callable[[np.ndarray], np.ndarray] | None, ...] = (None, None)


@dataclass(frozen=True)
class ProblemForm:
    """One variant of the problem. A free end is any point of its orbit, or any that meets its conditions.

    With `free_time`, time costs TIME_WEIGHT × the rated flow. With a `moving_target`, the last ARRIVAL parameter is
    added to its longitude. With a `given_mass`, the flight lasts until the mass is FINAL_MASS.
    """

    physics: Physics
    elements: ElementSet
    law: str
    by_longitude: bool
    free_departure: bool = False
    free_arrival: bool = False
    free_time: bool = False
    moving_target: bool = False
    given_mass: bool = False


class Equations:
    """The equations of one set and law, in s from 0 to 1. The one unknown constant is the span of time or angle."""

    def __init__(self, physics: Physics, elements: ElementSet, law: str, by_longitude: bool) -> None:
        self.y = y = [Symbol(f"y[{k}]") for k in range(15)]
        self.span, self.parameters = Symbol("span"), [Symbol(f"p[{k}]") for k in range(PARAMETERS)]
        x, costates, mass, p = vector(y[ELEMENTS]), vector(y[COSTATES]), y[MASS], self.parameters
        flags, u, cost = [Symbol("flag"), Symbol("flag")], Symbol("u"), Symbol("cost")
        state, rated_flow = (y[TIME], elements.cartesian(x, 1.0), mass), physics.thrust / physics.exhaust

        self.drift = costates @ vector(elements.drift(x, 1.0))
        primer = costates @ vector(elements.matrix(x, 1.0)).reshape(6, 3)
        self.primer = primer @ elements.rotation(x, 1.0)
        coasting = self.drift + p[PERTURBATION] * (self.primer @ physics.perturbation(*state))
        (thrust, exhaust), lit = physics.thruster(*state), 1.0
        if physics.sunlight:
            # The thrust fades out before the shadow. The costates' jump at its edge is then integrated, not imposed.
            outside = physics.sunlight(y[TIME], state[1][:3]) - SHADOW_MARGIN_RAD
            edge = np.clip(outside / np.exp(p[LOG_SHADOW_EDGE]), 0, 1)
            lit = edge**2 * (3 - 2 * edge)
        gain, flow_share = y[MASS_COSTATE] + exhaust * np.linalg.norm(primer) / mass, thrust / exhaust / rated_flow
        weight, gain = (lit * flow_share, gain) if physics.costs_propellant else (lit, flow_share * gain)
        chosen = LAWS[law](gain, np.exp(p[LOG_WIDTH]), p[MAX_THROTTLE], flags)
        throttle, flags = constant(chosen.throttle), flags[: len(chosen.switching)]
        self.throttle, corners = throttle * lit, flags_for(flatten([thrust, exhaust, lit]))

        # The throttle minimises H, so it and its cost are held fixed while H is differentiated.
        flow = rated_flow * weight
        slopes = gradient(coasting - flow * u * gain + flow * cost, [*y[ALL_COSTATES], *y[:TIME]])
        optimal = {u: throttle, cost: constant(chosen.level + throttle * gain)}
        rates = substitute([*slopes[:7], constant(1), *(-slope for slope in slopes[7:])], optimal)
        rates, switching = substitute(rates, corners), [*chosen.switching, *map(switching_function, corners)]
        sundman = self.span / rates[elements.longitude or 0] if by_longitude else self.span
        inputs = [self.span, *p[: TIME_WEIGHT if physics.sunlight else LOG_SHADOW_EDGE]]
        self.system = SwitchedSystem(
            [sundman * rate for rate in rates], switching, y, [*flags, *corners.values()], inputs
        )
        signs = {flag: g > 0 for flag, g in zip(flags, chosen.switching, strict=True)}
        self.hamiltonian = substitute([coasting + rated_flow * (weight * chosen.level + p[TIME_WEIGHT])], signs)[0]


@functools.lru_cache(maxsize=32)
def _equations(physics: Physics, elements: ElementSet, law: str, by_longitude: bool) -> Equations:
    with compiling():
        return Equations(physics, elements, law, by_longitude)


def equations_of(form: ProblemForm) -> Equations:
    return _equations(form.physics, form.elements, form.law, form.by_longitude)


def _on_orbit(form: ProblemForm, x: np.ndarray, given: np.ndarray) -> list[Expr]:
    """Five conditions that put x on the orbit of the elements `given`."""
    equinoctial: Any = form.physics.equinoctial
    if form.elements is not equinoctial:
        x, given = (equinoctial.from_cartesian(form.elements.cartesian(point, 1.0), 1.0) for point in (x, given))
    return flatten((x - given)[:5])


def _transversal(form: ProblemForm, y: list[Symbol], conditions: Callable[[np.ndarray], np.ndarray]) -> list[Expr]:
    """Six conditions: the given ones hold, and the costates are normal to the surface on which they do.

    The costates' part along the surface is orthogonal to the conditions' gradients, so one sum holds both.
    """
    x, costates, equinoctial = vector(y[ELEMENTS]), vector(y[COSTATES]), form.physics.equinoctial
    if form.elements is not equinoctial and equinoctial.from_cartesian:
        x = equinoctial.from_cartesian(form.elements.cartesian(x, 1.0), 1.0)
    residuals = conditions(x)
    slopes = vector([gradient(residual, y[ELEMENTS]) for residual in flatten(residuals)])
    return flatten(costates + (residuals - np.linalg.solve(slopes @ slopes.T, slopes @ costates)) @ slopes)


def _moving_target_conditions(form: ProblemForm, equations: Equations) -> tuple[list[Expr], Expr]:
    """The conditions for meeting the moving target, and λ · (the target's rate)."""
    physics, x, time = form.physics, vector(equations.y[ELEMENTS]), equations.y[TIME]
    assert physics.target is not None
    target = physics.target(time) + np.eye(6)[5] * equations.parameters[ARRIVAL][5]
    there = physics.equinoctial.cartesian(target, 1.0)
    acceleration = vector([gradient(speed, [time])[0] for speed in there[3:]]) - two_body(there[:3], 1.0)
    misses = x - target if form.elements is physics.equinoctial else form.elements.cartesian(x, 1.0) - there
    return flatten(misses), equations.drift + equations.primer @ acceleration


@functools.lru_cache(maxsize=64)
def boundary_problem(form: ProblemForm) -> BoundaryProblem:
    """A free phase needs λ · A = 0, and a free time H = λ · (the target's rate)."""
    with compiling():
        equations = equations_of(form)
        y, p, x = equations.y, equations.parameters, vector(equations.y[ELEMENTS])

        def end(free: bool, given: slice) -> list[Expr]:
            if free and (conditions := form.physics.conditions[given == ARRIVAL]):
                return _transversal(form, y, conditions)
            return [*_on_orbit(form, x, vector(p[given])), equations.drift] if free else flatten(x - vector(p[given]))

        arrival, carried = (
            _moving_target_conditions(form, equations) if form.moving_target else (end(form.free_arrival, ARRIVAL), 0)
        )
        by_duration = equations.hamiltonian - carried
        length = y[MASS] - p[FINAL_MASS] if form.given_mass else y[TIME] - p[DURATION]
        closing = [*arrival, y[MASS_COSTATE], by_duration if form.free_time else length]
        finals = [Symbol(f"final[{k}]") for k in range(len(y))]
        *closing, by_arrival, by_duration = substitute(
            [*closing, -equations.drift, by_duration], dict(zip(y, finals, strict=True))
        )
        conditions = [*end(form.free_departure, DEPARTURE), y[MASS] - 1, y[TIME], *closing]
        return BoundaryProblem(
            equations.system,
            conditions,
            [equations.drift, by_arrival, by_duration],
            finals,
            [equations.span],
            p,
            ALL_COSTATES,
        )
