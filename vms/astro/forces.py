"""Gravitational accelerations, in any consistent units. Positions are relative to the central body."""

from __future__ import annotations

import numpy as np

from vms.astro.elements import three
from vms.symbolic.types import Scalar, Vector


def two_body(position: Vector, mu: Scalar) -> np.ndarray:
    """The centre's gravity as a point mass: −μ r / ‖r‖³.

    Args:
        position: r, from the centre, of shape (3,).
        mu: The centre's gravitational parameter.

    Returns:
        The acceleration, of shape (3,), in the units of the arguments.

    Raises:
        ModelError: If a position does not have three components.

    Example:
        >>> astro.two_body([1, 2, 2], mu=27)
        array([-1., -2., -2.])
    """
    r = three(position, "position")
    return r * (-mu / np.linalg.norm(r) ** 3)


def j2(position: Vector, mu: Scalar, radius: Scalar, coefficient: Scalar, pole: Vector | None = None) -> np.ndarray:
    """The oblateness term alone: −3/2 J₂ μ R² / ‖r‖⁵ × (r (1 − 5 z² / ‖r‖²) + 2 z ẑ).

    Args:
        position: r, from the centre, of shape (3,).
        mu: The centre's gravitational parameter.
        radius: Its equatorial radius, R.
        coefficient: J₂.
        pole: The unit vector ẑ, such as `pole_of` gives, along which z is measured. By default the third axis.

    Returns:
        The acceleration, of shape (3,), in the units of the arguments.

    Raises:
        ModelError: If a position does not have three components.

    Example:
        >>> earth = astro.body("earth")
        >>> print(f"{astro.j2([7000, 0, 0], earth.mu_km3_s2, earth.radius_km, earth.j2)[0]:.3e} km/s²")
        -1.097e-05 km/s²
    """
    r = three(position, "position")
    squared = r @ r
    strength = -1.5 * coefficient * mu * radius**2 / squared**2.5
    if pole is None:
        return r * (np.array([1, 1, 3]) - 5 * r[2] ** 2 / squared) * strength
    axis = three(pole, "pole")
    z = r @ axis
    return (r * (1 - 5 * z**2 / squared) + axis * (2 * z)) * strength


def third_body(position: Vector, body_position: Vector, mu: Scalar) -> np.ndarray:
    """A body's pull on the spacecraft less its pull on the centre: −μ (d / ‖d‖³ + s / ‖s‖³), with d = r − s.

    Args:
        position: r, from the centre, of shape (3,).
        body_position: s, from the centre, of shape (3,).
        mu: The third body's gravitational parameter.

    Returns:
        The acceleration, of shape (3,), in the units of the arguments.

    Raises:
        ModelError: If a position does not have three components.

    Example:
        >>> print(astro.third_body([1, 0, 0], [2, 0, 0], mu=1)[0])
        0.75
    """
    s = three(body_position, "body position")
    return two_body(three(position, "position") - s, mu) + two_body(s, mu)


def zonal(position: Vector, mu: Scalar, radius: Scalar, coefficients: Vector) -> np.ndarray:
    """The pull of the zonal harmonics: the gradient of −(μ / r) Σ Jₙ (R / r)ⁿ Pₙ(z / r).

    Args:
        position: r, from the centre, of shape (3,). The pole is along z.
        mu: The centre's gravitational parameter.
        radius: Its equatorial radius, R.
        coefficients: J₂, J₃ and so on.

    Returns:
        The acceleration, of shape (3,), in the units of the arguments.

    Raises:
        ModelError: If a position does not have three components.

    Example:
        >>> np.allclose(astro.zonal([1, 2, 2], 1, 1, [1e-3]), astro.j2([1, 2, 2], 1, 1, 1e-3))
        True
    """
    r = three(position, "position")
    inverse = 1 / np.linalg.norm(r)
    sine, ratio = r[2] * inverse, radius * inverse
    before, legendre, slope, power = 1.0, sine, 1.0, ratio
    outward = polar = 0.0
    for n, coefficient in enumerate(coefficients, start=2):
        slope, power = n * legendre + sine * slope, power * ratio
        before, legendre = legendre, ((2 * n - 1) * sine * legendre - (n - 1) * before) / n
        outward += coefficient * power * ((n + 1) * legendre + sine * slope)
        polar += coefficient * power * slope
    return (r * (outward * inverse) - np.array([0.0, 0.0, 1.0]) * polar) * (mu * inverse**2)
