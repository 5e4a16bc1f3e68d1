"""Conversions among Cartesian states and orbital elements.

Classical: (a, e, i, Ω, ω, true anomaly), with a < 0 on a hyperbola. Where the node is undefined Ω = 0, and
where the periapsis is undefined ω = 0. Modified equinoctial: (p, f, g, h, k, L), singular only at i = π.
Angles that come from a Cartesian state lie in [0, 2π).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vms._errors import model_error
from vms.symbolic import is_symbolic, vector
from vms.symbolic.types import Scalar, Vector

# Below this, an eccentricity or the sine of an inclination is rounding noise, and gives no direction.
_NIL = 1e-14
_TURN = 2 * np.pi


def _sized(value: Vector, size: int, what: str) -> np.ndarray:
    array = vector(value)
    if array.shape != (size,):
        raise model_error(f"The {what} must have {size} components; got shape {array.shape}.")
    return array


def three(value: Vector, what: str) -> np.ndarray:
    """A vector of three numbers or expressions."""
    return _sized(value, 3, what)


def six(value: Vector, what: str) -> np.ndarray:
    """A vector of six numbers or expressions."""
    return _sized(value, 6, what)


def _choose(condition: Any, a: Any, b: Any) -> Scalar:
    return np.where(condition, a, b) if is_symbolic(condition) else (a if condition else b)


def _wrapped(angle: Scalar) -> Scalar:
    """In [0, 2π), with what is 0 to rounding kept at 0."""
    turned = angle - _TURN * np.floor(angle / _TURN + _NIL)
    return turned if is_symbolic(turned) else max(turned, 0.0)


def _orbit_vectors(position: Vector, velocity: Vector, mu: Scalar) -> tuple[np.ndarray, np.ndarray, np.ndarray, Scalar]:
    """The position, the orbit's unit normal, its eccentricity vector and its semi-latus rectum."""
    r, v = three(position, "position"), three(velocity, "velocity")
    momentum = np.cross(r, v)
    if not is_symbolic(momentum) and not momentum @ momentum > 0:
        raise model_error("The state has no orbital plane: its position and velocity are parallel, zero or not finite.")
    eccentricity = np.cross(v, momentum) / mu - r / np.linalg.norm(r)
    return r, momentum / np.linalg.norm(momentum), eccentricity, momentum @ momentum / mu


def cartesian_to_classical(position: Vector, velocity: Vector, mu: Scalar) -> np.ndarray:
    """The classical elements of a state.

    Args:
        position: Shape (3,), in an inertial frame.
        velocity: Shape (3,).
        mu: The centre's gravitational parameter, in the same units of length and time.

    Returns:
        (a, e, i, Ω, ω, true anomaly), with angles in [0, 2π) and a < 0 on a hyperbola. Where the node is undefined
        Ω = 0, and where the periapsis is undefined ω = 0.

    Raises:
        ModelError: If a shape is wrong, or the position and velocity span no plane.

    Example:
        >>> astro.cartesian_to_classical([1, 0, 0], [0, 1.2, 0], mu=1)[:2].round(4)
        array([1.7857, 0.44  ])
    """
    r, normal, eccentricity, p = _orbit_vectors(position, velocity, mu)
    sine, e = np.hypot(normal[0], normal[1]), np.linalg.norm(eccentricity)
    node = _choose(sine > _NIL, np.arctan2(normal[0], -normal[1]), 0.0)
    to_node = vector([np.cos(node), np.sin(node), 0.0])
    ahead = np.cross(normal, to_node)
    argument = _choose(e > _NIL, np.arctan2(eccentricity @ ahead, eccentricity @ to_node), 0.0)
    anomaly = np.arctan2(r @ ahead, r @ to_node) - argument
    return vector([p / (1 - e**2), e, np.arctan2(sine, normal[2]), *map(_wrapped, (node, argument, anomaly))])


def on_conic(
    p: Scalar, f: Scalar, g: Scalar, angle: Scalar, first: np.ndarray, second: np.ndarray, mu: Scalar
) -> tuple[np.ndarray, np.ndarray]:
    """The state at `angle` from the axis `first`, where (f, g) is the eccentricity vector on the two axes."""
    cos, sin = np.cos(angle), np.sin(angle)
    w = 1 + f * cos + g * sin
    if not is_symbolic([p, w]) and not (p > 0 and w > 0):
        raise model_error(
            "These elements describe no point: an ellipse needs a > 0, a hyperbola a < 0 and an anomaly "
            "between its asymptotes."
        )
    return (first * cos + second * sin) * (p / w), (second * (f + cos) - first * (g + sin)) * np.sqrt(mu / p)


def classical_to_cartesian(elements: Vector, mu: Scalar) -> tuple[np.ndarray, np.ndarray]:
    """The state that classical elements describe.

    Args:
        elements: (a, e, i, Ω, ω, true anomaly), in radians, with a < 0 on a hyperbola.
        mu: The centre's gravitational parameter, in the same units of length and time.

    Returns:
        The position and the velocity, each of shape (3,).

    Raises:
        ModelError: If there are not six elements, or they describe no point of a conic.

    Example:
        >>> position, velocity = astro.classical_to_cartesian([7000, 0.1, 0, 0, 0, 0], mu=398600.4418)
        >>> print(position[0].round(3), velocity[1].round(3))
        6300.0 8.342
    """
    a, e, i, node, argument, anomaly = six(elements, "classical elements")
    to_node = vector([np.cos(node), np.sin(node), 0.0])
    ahead = vector([-np.cos(i) * np.sin(node), np.cos(i) * np.cos(node), np.sin(i)])
    return on_conic(a * (1 - e**2), e * np.cos(argument), e * np.sin(argument), argument + anomaly, to_node, ahead, mu)


def equinoctial_axes(h: Scalar, k: Scalar) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two axes in the orbit's plane, and its normal."""
    scale = 1 / (1 + h * h + k * k)
    return (
        vector([1 + h * h - k * k, 2 * h * k, -2 * k]) * scale,
        vector([2 * h * k, 1 - h * h + k * k, 2 * h]) * scale,
        vector([2 * k, -2 * h, 1 - h * h - k * k]) * scale,
    )


def cartesian_to_equinoctial(position: Vector, velocity: Vector, mu: Scalar) -> np.ndarray:
    """The modified equinoctial elements of a state.

    Args:
        position: Shape (3,), in an inertial frame.
        velocity: Shape (3,).
        mu: The centre's gravitational parameter, in the same units of length and time.

    Returns:
        (p, f, g, h, k, L), with L in [0, 2π). `classical_to_equinoctial` defines them.

    Raises:
        ModelError: If a shape is wrong, the state spans no plane, or its orbit is retrograde and equatorial.

    Example:
        >>> astro.cartesian_to_equinoctial([1, 0, 0], [0, 1.2, 0], mu=1)[:2].round(4)
        array([1.44, 0.44])
    """
    r, normal, eccentricity, p = _orbit_vectors(position, velocity, mu)
    if not is_symbolic(normal) and 1 + normal[2] < _NIL:
        raise model_error("Equinoctial elements are singular on a retrograde equatorial orbit. Use another set.")
    h, k = -normal[1] / (1 + normal[2]), normal[0] / (1 + normal[2])
    first, second, _ = equinoctial_axes(h, k)
    return vector([p, eccentricity @ first, eccentricity @ second, h, k, _wrapped(np.arctan2(r @ second, r @ first))])


def equinoctial_to_cartesian(elements: Vector, mu: Scalar) -> tuple[np.ndarray, np.ndarray]:
    """The state that modified equinoctial elements describe.

    Args:
        elements: (p, f, g, h, k, L), with L in radians.
        mu: The centre's gravitational parameter, in the same units of length and time.

    Returns:
        The position and the velocity, each of shape (3,).

    Raises:
        ModelError: If there are not six elements, or they describe no point of a conic.

    Example:
        >>> position, velocity = astro.equinoctial_to_cartesian([7000, 0, 0, 0, 0, 0], mu=398600.4418)
        >>> print(position[0], velocity[1].round(3))
        7000.0 7.546
    """
    p, f, g, h, k, longitude = six(elements, "equinoctial elements")
    return on_conic(p, f, g, longitude, *equinoctial_axes(h, k)[:2], mu)


def classical_to_equinoctial(elements: Vector) -> np.ndarray:
    """Modified equinoctial elements from classical ones.

    p = a (1 − e²), (f, g) = e (cos, sin)(Ω + ω), (h, k) = tan(i / 2) (cos, sin) Ω, and L = Ω + ω + true anomaly.

    Args:
        elements: (a, e, i, Ω, ω, true anomaly), in radians, with a < 0 on a hyperbola.

    Returns:
        (p, f, g, h, k, L). L is the plain sum, so whole turns are kept.

    Raises:
        ModelError: If there are not six elements.

    Example:
        >>> astro.classical_to_equinoctial([2, 0.5, 0, 0, 0, 7])
        array([1.5, 0.5, 0. , 0. , 0. , 7. ])
    """
    a, e, i, node, argument, anomaly = six(elements, "classical elements")
    periapsis, tilt = node + argument, np.tan(i / 2)
    in_plane = [a * (1 - e**2), e * np.cos(periapsis), e * np.sin(periapsis)]
    return vector([*in_plane, tilt * np.cos(node), tilt * np.sin(node), periapsis + anomaly])


def equinoctial_to_classical(elements: Vector) -> np.ndarray:
    """Classical elements from modified equinoctial ones.

    Args:
        elements: (p, f, g, h, k, L), with L in radians.

    Returns:
        (a, e, i, Ω, ω, true anomaly), with the angles in [0, 2π).

    Raises:
        ModelError: If there are not six elements.

    Example:
        >>> astro.equinoctial_to_classical([1.5, 0.5, 0, 0, 0, 1])
        array([2. , 0.5, 0. , 0. , 0. , 1. ])
    """
    p, f, g, h, k, longitude = six(elements, "equinoctial elements")
    e, tilt = np.hypot(f, g), np.hypot(h, k)
    node = _choose(tilt > _NIL, np.arctan2(k, h), 0.0)
    periapsis = _choose(e > _NIL, np.arctan2(g, f), node)
    angles = map(_wrapped, (node, periapsis - node, longitude - periapsis))
    return vector([p / (1 - e**2), e, 2 * np.arctan(tilt), *angles])


def _check_eccentricity(e: Scalar) -> None:
    if not is_symbolic(e) and not (0 <= e < np.inf and e != 1):
        raise model_error(f"The eccentricity must be at least 0, and not exactly 1; got {e}.")


def mean_anomaly(true: Scalar, e: Scalar) -> Scalar:
    """The mean anomaly at a true anomaly, on an ellipse or a hyperbola.

    Args:
        true: The true anomaly, in radians.
        e: The eccentricity. A symbol is taken to be below 1.

    Returns:
        The mean anomaly, in radians. On an ellipse, whole turns are kept.

    Raises:
        ModelError: If the eccentricity is negative, or exactly 1.

    Example:
        >>> print(astro.mean_anomaly(np.pi / 2, e=0.5).round(4))
        0.6142
    """
    _check_eccentricity(e)
    if not is_symbolic(e) and e > 1:
        hyperbolic = 2 * np.arctanh(np.sqrt((e - 1) / (e + 1)) * np.tan(true / 2))
        return e * np.sinh(hyperbolic) - hyperbolic
    beta = e / (1 + np.sqrt(1 - e**2))
    eccentric = true - 2 * np.arctan2(beta * np.sin(true), 1 + beta * np.cos(true))
    return eccentric - e * np.sin(eccentric)


def true_anomaly(mean: Scalar, e: Scalar) -> Scalar:
    """The true anomaly at a mean anomaly, by Halley's method on Kepler's equation.

    Args:
        mean: The mean anomaly, in radians.
        e: The eccentricity. A symbol is taken to be below 1.

    Returns:
        The true anomaly, in radians. On an ellipse, whole turns are kept.

    Raises:
        ModelError: If the eccentricity is negative, or exactly 1.

    Example:
        >>> print(astro.true_anomaly(0.6142, e=0.5).round(3))
        1.571
    """
    _check_eccentricity(e)
    hyperbolic = not is_symbolic(e) and e > 1
    turns = 0.0 if hyperbolic else _TURN * np.floor(mean / _TURN + 0.5)
    mean = mean - turns
    # Danby's starting values, from which the iteration always converges.
    angle = np.sign(mean) * np.log(2 * abs(mean) / e + 1.8) if hyperbolic else mean + 0.85 * e * np.sign(mean)
    # An expression grows with each iteration, so it gets as few as its eccentricity needs.
    few = not is_symbolic(e) and e < 0.1
    for _ in range((3 if few else 10) if is_symbolic([mean, e]) else 30):
        bend = e * (np.sinh(angle) if hyperbolic else np.sin(angle))
        slope = e * np.cosh(angle) - 1 if hyperbolic else 1 - e * np.cos(angle)
        miss = (bend - angle if hyperbolic else angle - bend) - mean
        angle = angle - miss / (slope - 0.5 * miss * bend / slope)
    if hyperbolic:
        return 2 * np.arctan(np.sqrt((e + 1) / (e - 1)) * np.tanh(angle / 2))
    beta = e / (1 + np.sqrt(1 - e**2))
    return turns + angle + 2 * np.arctan2(beta * np.sin(angle), 1 - beta * np.cos(angle))
