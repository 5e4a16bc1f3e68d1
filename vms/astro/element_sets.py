"""Element sets in Gonzalo's form, dx/dt = A(x) + B(x) a, where a is any acceleration but the centre's."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms._errors import choices, model_error
from vms.astro import elements
from vms.astro.forces import two_body
from vms.symbolic import vector
from vms.symbolic.types import Scalar, Vector

Formula = Callable[[Any, Any], Any]


@dataclass(frozen=True, eq=False)
class ElementSet:
    """Six coordinates of an orbit, which move by dx/dt = A(x) + B(x) a under a perturbing acceleration a.

    This is equation 1 of Gonzalo, Bombardelli and Topputo. Each formula takes `(x, mu)` and is written with NumPy.
    When the set is first used, vms checks the formulas against one another.

    Args:
        name: Its name in messages.
        drift: A, the six rates of Keplerian motion.
        matrix: B, of shape (6, 3).
        to_cartesian: The position and velocity, as six numbers or two vectors.
        axes: The directions of B's columns, as the rows of a matrix. By default radial, transverse and normal.
        from_cartesian: The inverse map, from six Cartesian components. By default it is found numerically.
        longitude: The index of an angle that grows along the orbit, if one can replace time.
        singular: Where the set fails, for messages.

    Example:
        >>> cartesian = astro.ElementSet(
        ...     "position and velocity",
        ...     drift=lambda x, mu: [*x[3:], *astro.two_body(x[:3], mu)],
        ...     matrix=lambda x, mu: np.eye(6, 3, -3),
        ...     to_cartesian=lambda x, mu: x,
        ...     axes=lambda x, mu: np.eye(3),
        ... )
    """

    name: str
    drift: Formula
    matrix: Formula
    to_cartesian: Formula
    _: dataclasses.KW_ONLY
    axes: Formula | None = None
    from_cartesian: Formula | None = None
    longitude: int | None = None
    singular: str = "where its map to Cartesian coordinates has no inverse"

    def cartesian(self, x: np.ndarray, mu: Scalar) -> np.ndarray:
        """The position and the velocity as one vector.

        Args:
            x: Six elements, as numbers or expressions.
            mu: The centre's gravitational parameter.

        Returns:
            Shape (6,).

        Example:
            >>> astro.element_set("equinoctial").cartesian(np.array([1, 0, 0, 0, 0, 0]), mu=1) + 0
            array([1., 0., 0., 0., 1., 0.])
        """
        return vector(np.hstack([np.ravel(part) for part in self.to_cartesian(x, mu)]))

    def rotation(self, x: np.ndarray, mu: Scalar) -> np.ndarray:
        """The matrix that takes an inertial acceleration to the components that B multiplies.

        Args:
            x: Six elements, as numbers or expressions.
            mu: The centre's gravitational parameter.

        Returns:
            Shape (3, 3).

        Example:
            >>> np.allclose(cartesian.rotation(np.ones(6), mu=1), np.eye(3))
            True
        """
        if self.axes:
            return vector(self.axes(x, mu))
        state = self.cartesian(x, mu)
        radial, normal = (part / np.linalg.norm(part) for part in (state[:3], np.cross(state[:3], state[3:])))
        return vector([radial, np.cross(normal, radial), normal])


def _turning(rate: Scalar) -> list[Scalar]:
    return [0, 0, 0, 0, 0, rate]


def _equinoctial_matrix(x: np.ndarray, mu: Scalar) -> np.ndarray:
    p, f, g, h, k, longitude = x
    cos, sin = np.cos(longitude), np.sin(longitude)
    inverse, root = 1 / (1 + f * cos + g * sin), np.sqrt(p / mu)
    out, spread = (h * sin - k * cos) * inverse, (1 + h * h + k * k) * inverse / 2
    rows = [
        [0, 2 * p * inverse, 0],
        [sin, cos + (cos + f) * inverse, -g * out],
        [-cos, sin + (sin + g) * inverse, f * out],
        [0, 0, spread * cos],
        [0, 0, spread * sin],
        [0, 0, out],
    ]
    return vector(rows) * root


def _equinoctial_axes(x: np.ndarray, mu: Scalar) -> np.ndarray:
    first, second, normal = elements.equinoctial_axes(x[3], x[4])
    cos, sin = np.cos(x[5]), np.sin(x[5])
    return vector([first * cos + second * sin, second * cos - first * sin, normal])


def _equinoctial_from_cartesian(state: np.ndarray, mu: Scalar) -> np.ndarray:
    return elements.cartesian_to_equinoctial(state[:3], state[3:], mu)


def _classical_matrix(x: np.ndarray, mu: Scalar) -> np.ndarray:
    a, e, i, _, argument, anomaly = x
    p, cos, sin = a * (1 - e**2), np.cos(anomaly), np.sin(anomaly)
    r = p / (1 + e * cos)
    node = r * np.sin(argument + anomaly) / np.sin(i)
    rows = [
        [2 * a**2 * e * sin, 2 * a**2 * p / r, 0],
        [p * sin, (p + r) * cos + r * e, 0],
        [0, 0, r * np.cos(argument + anomaly)],
        [0, 0, node],
        [-p * cos / e, (p + r) * sin / e, -node * np.cos(i)],
        [p * cos / e, -(p + r) * sin / e, 0],
    ]
    return vector(rows) / np.sqrt(mu * p)


def _momentum_plane(h: Scalar, h_x: Scalar, h_y: Scalar) -> tuple[np.ndarray, np.ndarray]:
    """The two axes from which the h-e set measures its eccentricity and angle."""
    q, h_z = np.sqrt(h * h - h_y * h_y), np.sqrt(h * h - h_x * h_x - h_y * h_y)
    return vector([h_z, 0, -h_x]) / q, vector([-h_x * h_y, q * q, -h_y * h_z]) / (h * q)


def _momentum_matrix(x: np.ndarray, mu: Scalar) -> np.ndarray:
    h, h_x, h_y, e_x, e_y, angle = x
    cos, sin = np.cos(angle), np.sin(angle)
    q, h_z = np.sqrt(h * h - h_y * h_y), np.sqrt(h * h - h_x * h_x - h_y * h_y)
    w, slope = 1 + e_x * cos + e_y * sin, e_x * sin - e_y * cos
    twist = h_y * sin / (w * q)
    rows = [
        [0, h / w, 0],
        [0, h_x / w, (h * h_z * sin + h_x * h_y * cos) / (w * q)],
        [0, h_y / w, -q * cos / w],
        [sin, 2 * cos + slope * sin / w, e_y * twist],
        [-cos, 2 * sin - slope * cos / w, -e_x * twist],
        [0, 0, -twist],
    ]
    return vector(rows) * (h / mu)


def _momentum_from_cartesian(state: np.ndarray, mu: Scalar) -> Vector:
    r, momentum = state[:3], np.cross(state[:3], state[3:])
    h, eccentricity = np.linalg.norm(momentum), np.cross(state[3:], momentum) / mu - r / np.linalg.norm(r)
    first, second = _momentum_plane(h, momentum[0], momentum[1])
    return [h, *momentum[:2], eccentricity @ first, eccentricity @ second, np.arctan2(r @ second, r @ first)]


def _spherical_axes(x: Vector, mu: Scalar) -> np.ndarray:
    cos, sin, level, rise = np.cos(x[1]), np.sin(x[1]), np.cos(x[2]), np.sin(x[2])
    return vector([[cos * level, sin * level, rise], [-sin, cos, 0], [-cos * rise, -sin * rise, level]])


def _spherical_drift(x: np.ndarray, mu: Scalar) -> Vector:
    r, _, elevation, up, east, north = x
    turning = [east**2 + north**2 - mu / r, east * (north * np.tan(elevation) - up)]
    turning.append(-up * north - east**2 * np.tan(elevation))
    return [up, east / (r * np.cos(elevation)), north / r, *(term / r for term in turning)]


def _spherical_from_cartesian(state: np.ndarray, mu: Scalar) -> Vector:
    r = np.linalg.norm(state[:3])
    place: list[Scalar] = [r, np.arctan2(state[1], state[0]), np.arcsin(state[2] / r)]
    return [*place, *_spherical_axes(place, mu) @ state[3:]]


EQUINOCTIAL = ElementSet(
    "equinoctial",
    lambda x, mu: _turning(np.sqrt(mu * x[0]) * ((1 + x[1] * np.cos(x[5]) + x[2] * np.sin(x[5])) / x[0]) ** 2),
    _equinoctial_matrix,
    elements.equinoctial_to_cartesian,
    axes=_equinoctial_axes,
    from_cartesian=_equinoctial_from_cartesian,
    longitude=5,
    singular="on a retrograde equatorial orbit",
)

_HALF_TURN = np.array([1, -1, -1] * 2)
# The same elements about the opposite pole, for retrograde orbits.
RETROGRADE = dataclasses.replace(
    EQUINOCTIAL,
    to_cartesian=lambda x, mu: EQUINOCTIAL.cartesian(x, mu) * _HALF_TURN,
    axes=lambda x, mu: _equinoctial_axes(x, mu) * _HALF_TURN[:3],
    from_cartesian=lambda state, mu: _equinoctial_from_cartesian(state * _HALF_TURN, mu),
    singular="on a prograde equatorial orbit",
)

CARTESIAN = ElementSet(
    "cartesian",
    lambda x, mu: [*x[3:], *two_body(x[:3], mu)],
    lambda x, mu: np.eye(6, 3, -3),
    lambda x, mu: x,
    axes=lambda x, mu: np.eye(3),
    from_cartesian=lambda state, mu: state,
)

_SETS = (
    CARTESIAN,
    EQUINOCTIAL,
    ElementSet(
        "classical",
        lambda x, mu: _turning(np.sqrt(mu) * (x[0] * (1 - x[1] ** 2)) ** -1.5 * (1 + x[1] * np.cos(x[5])) ** 2),
        _classical_matrix,
        elements.classical_to_cartesian,
        from_cartesian=lambda state, mu: elements.cartesian_to_classical(state[:3], state[3:], mu),
        singular="on circular, parabolic and equatorial orbits",
    ),
    ElementSet(
        "h-e",
        lambda x, mu: _turning((mu * (1 + x[3] * np.cos(x[5]) + x[4] * np.sin(x[5]))) ** 2 / x[0] ** 3),
        _momentum_matrix,
        lambda x, mu: elements.on_conic(x[0] ** 2 / mu, x[3], x[4], x[5], *_momentum_plane(x[0], x[1], x[2]), mu),
        from_cartesian=_momentum_from_cartesian,
        longitude=5,
        singular="on polar and retrograde orbits",
    ),
    ElementSet(
        "spherical",
        _spherical_drift,
        lambda x, mu: np.eye(6, 3, -3),
        lambda x, mu: [x[0] * _spherical_axes(x, mu)[0], x[3:] @ _spherical_axes(x, mu)],
        axes=_spherical_axes,
        from_cartesian=_spherical_from_cartesian,
        singular="over the poles",
    ),
)


def element_set(name: str | ElementSet) -> ElementSet:
    """One of the built-in element sets.

    Args:
        name: "cartesian"; "equinoctial" (p, f, g, h, k, L); "classical" (a, e, i, Ω, ω, true anomaly); "h-e"
            (h, h_x, h_y, e_x, e_y, φ); or "spherical" (r, azimuth, elevation, and the speeds up, east and north).
            "retrograde-equinoctial" has the equinoctial elements on axes that are turned half a turn about x. An
            `ElementSet` is returned as it is.

    Returns:
        The `ElementSet`.

    Raises:
        ModelError: If there is no such set.

    Example:
        >>> astro.element_set("equinoctial").matrix([1, 0, 0, 0, 0, 0], 1)[0]  # dp/dt by each acceleration
        array([0., 2., 0.])
    """
    sets = {known.name: known for known in _SETS} | {"retrograde-equinoctial": RETROGRADE}
    if isinstance(name, ElementSet):
        return name
    if not isinstance(name, str) or name.lower() not in sets:
        raise model_error(f"Unknown element set {name!r}. {choices(name, sets)}", "")
    return sets[name.lower()]
