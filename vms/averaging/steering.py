"""The steering law, and the rates per radian of true longitude that it gives.

Thrust points along w = Bᵀλ, as the maximum principle has it, where B is the matrix of Gauss's equations for the
five slow elements. The five weights λ change slowly, and are the controls of the averaged problem. At its optimum
they are the costates of those elements, but for a negative factor.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from vms.indirect.low_thrust.equations import Physics
from vms.symbolic import vector
from vms.symbolic.types import Scalar

# Places in a point: the state, which has the five slow elements first; the weights; and a factor on the throttle.
SLOW, MASS, TIME, COST, WEIGHTS, FACTOR = slice(0, 5), 5, 6, 7, slice(8, 13), 13
STATES = 8
# The throttle's laws.
LAWS = FULL, SWITCHED, PROPORTIONAL = "full", "switched", "proportional"


def smooth_step(x: Any) -> Any:
    """From 0 at −1 to 1 at 1, with two continuous derivatives."""
    inside = np.clip(x, -1, 1)
    return 0.5 + inside * (15 - inside**2 * (10 - 3 * inside**2)) / 16


def gauss_matrix(physics: Physics, slow: np.ndarray, longitude: Scalar) -> np.ndarray:
    """B for (ln p, f, g, h, k), in units of the circular speed, so that it is of order 1 on any orbit."""
    return vector(physics.equinoctial.matrix(vector([1, *slow[1:], longitude]), 1.0))[:5]


def steering(law: str, primer: np.ndarray, width: Scalar, rounding: float) -> tuple[Scalar, np.ndarray, Scalar, Scalar]:
    """The throttle, the direction, and the two rates of cost for which that law is optimal: propellant and energy.

    With the plain propellant as its cost, a smoothed throttle would gain from chattering between points of the mesh.
    Where the primer vector is shorter than `rounding`, the direction shrinks.
    """
    size = np.sqrt(primer @ primer + rounding**2)
    if law == FULL:
        # Where the thrust reverses, it fades over the width, so that a quadrature can follow it.
        throttle = size / np.sqrt(size**2 + width**2)
        return throttle, primer / size, throttle, 0.0
    if law == PROPORTIONAL:
        # The lesser of the size and 1 / width, with the corner rounded.
        throttle = size / (1 + (size * width) ** 16) ** (1 / 16)
        return throttle, primer / size, 0.0, throttle**2
    switching = (size - 1) / width
    throttle = smooth_step(switching)
    return throttle, primer / size, throttle - width * 5 / 32 * (1 - np.clip(switching, -1, 1) ** 2) ** 3, 0.0


def rates_per_radian(
    physics: Physics, y: np.ndarray, longitude: Scalar, controls: Sequence[Scalar], factor: Scalar
) -> np.ndarray:
    """`controls` are from `steering`, and `factor` scales the throttle.

    The cost is about −ln(mass), or else the energy at the rated flow.
    """
    elements, x, (throttle, direction, burning, energy) = physics.equinoctial, vector([*y[SLOW], longitude]), controls
    state = y[TIME], elements.cartesian(x, 1.0), y[MASS]
    thrust, exhaust = physics.thruster(*state)
    push = direction * (factor * throttle * thrust / y[MASS])
    acceleration = elements.rotation(x, 1.0) @ physics.perturbation(*state) + push
    rates = vector(elements.drift(x, 1.0)) + vector(elements.matrix(x, 1.0)) @ acceleration
    cost = burning * thrust / exhaust / y[MASS] + energy * physics.thrust / physics.exhaust
    return vector([*rates[:5], -factor * throttle * thrust / exhaust, 1, factor * cost]) * (1 / rates[5])
