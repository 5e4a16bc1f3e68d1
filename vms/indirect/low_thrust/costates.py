"""Guesses of the seven initial costates, the elements' and the mass's, as in Ayyanathan's chapters 4 and 6."""

from __future__ import annotations

import numpy as np

from vms.astro.charts import Chart
from vms.indirect.low_thrust.equations import Physics


def on_hypersphere(fractions: np.ndarray) -> np.ndarray:
    """Seven numbers in [0, 1] become a unit vector of eight; dividing by the cost's multiplier gives the costates.

    See equations 4.8 to 4.15.
    """
    first, second, third = np.pi / 2 * fractions[:3]
    rises, turns = np.pi * (fractions[3:5] - 0.5), 2 * np.pi * fractions[5:]
    units = np.column_stack([np.cos(rises) * np.cos(turns), np.cos(rises) * np.sin(turns), np.sin(rises)])
    return np.append(np.cos(second) * units * [[np.cos(third)], [np.sin(third)]], np.sin(second)) / np.tan(first)


def from_steering(
    physics: Physics, state: np.ndarray, primer: float, mass_costate: float, throttle: float,
    steering: tuple[float, float, float, float] = (0, 0, 0, 0), gain_rate: float = 0.0,
) -> np.ndarray:  # fmt: skip
    """The adjoint control transformation: Cartesian costates at unit mass, from how the thrust starts out.

    `primer` is |λ_v|. `steering` is the angle from the velocity in the orbit's plane, its rate, the angle out
    of the plane, and its rate. λ_v = −|λ_v| û, and λ_r = −dλ_v/dt (equations 4.17 to 4.22).
    """
    r, v = state[:3], state[3:]
    angle, angle_rate, rise, rise_rate = steering
    momentum, (thrust, exhaust) = np.cross(r, v), physics.thruster(0.0, state, 1.0)
    along, normal = v / np.linalg.norm(v), momentum / np.linalg.norm(momentum)
    axes = np.array([along, np.cross(normal, along), normal])
    level = np.array([np.cos(angle), np.sin(angle), 0]) @ axes
    direction = np.cos(rise) * level + np.sin(rise) * normal
    acceleration = -r / np.linalg.norm(r) ** 3 + physics.perturbation(0.0, state, 1.0) + throttle * thrust * direction
    along_rate = (acceleration - along * (along @ acceleration)) / np.linalg.norm(v)
    torque = np.cross(r, acceleration) / np.linalg.norm(momentum)
    spin = np.cross(along, along_rate) - along * (torque @ axes[1]) + angle_rate * normal
    turning = np.cross(spin, direction) + rise_rate * (np.cos(rise) * normal - np.sin(rise) * level)
    # In the gain's rate, the terms from the mass and from its costate cancel.
    return np.concatenate([gain_rate / exhaust * direction + primer * turning, -primer * direction, [mass_costate]])


def drawn(
    kind: str, random: np.random.Generator, physics: Physics, chart: Chart, x: np.ndarray, raises: bool
) -> np.ndarray:
    """Costates of the set of `chart` at x, sized so that the gain is of order 1.

    "act" and "mact" thrust along the velocity, or against it unless the transfer `raises` the orbit. They differ
    only in name: the Cartesian costates are mapped whenever the set is another (equation 6.9).
    """
    if kind == "hypersphere":
        return on_hypersphere(random.uniform(size=7)) / np.append(np.full(6, physics.exhaust), 1)
    mass_costate = 0.5 * random.uniform()
    if kind == "random":
        return np.append(random.uniform(-1, 1, 6) / physics.exhaust, mass_costate)
    primer, steering = random.uniform() / physics.exhaust, (0.0 if raises else np.pi, 0.0, 0.0, 0.0)
    cartesian = from_steering(physics, chart.cartesian(x[None])[0][0], primer, mass_costate, 0.5, steering)
    return np.append(chart.costates_from_cartesian(x[None], cartesian[None, :6])[0], mass_costate)
