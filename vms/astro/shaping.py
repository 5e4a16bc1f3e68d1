"""Novak and Vasile's spherical shaping: a closed-form path between two states, and the thrust that it needs."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline

from vms._errors import ConvergenceError, model_error
from vms.astro import shaping_loops as loops
from vms.astro.elements import three
from vms.astro.lambert_arcs import check_flight

MAX_REVOLUTIONS = 1000
# Over less, the shaping functions can hardly be told apart.
_LEAST_ANGLE_RAD = 0.05
_PANELS_PER_RAD = 200


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def mean_poles(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For rows of states, the direction midway between the two orbits' normals."""
    return _unit(sum(_unit(np.cross(states[:, :3], states[:, 3:])) for states in (starts, ends)))  # type: ignore[arg-type]


def _local_axes(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """Rows e_r, e_θ and e_φ."""
    cos, sin, c, s = np.cos(theta), np.sin(theta), np.cos(phi), np.sin(phi)
    return np.stack([c * cos, c * sin, s, -sin, cos, 0 * c, -s * cos, -s * sin, c], axis=-1).reshape(*phi.shape, 3, 3)


def _basis(theta: np.ndarray) -> np.ndarray:
    """The seven functions of the inverse radius and two derivatives, as [..., derivative, function]."""
    cos, sin, one, nil = np.cos(theta), np.sin(theta), np.ones_like(theta), np.zeros_like(theta)
    rows = (
        (one, theta, theta**2, cos, theta * cos, sin, theta * sin),
        (nil, one, 2 * theta, -sin, cos - theta * sin, cos, sin + theta * cos),
        (nil, nil, 2 * one, -cos, -2 * sin - theta * cos, -sin, 2 * cos - theta * sin),
    )
    return np.stack([np.stack(row, axis=-1) for row in rows], axis=-2)


class Shapes:
    """One shape for each row of states. `delta_v_km_s` is infinite where none takes the flight time.

    The equator of the spherical coordinates lies midway between the two orbits, so the frame does not matter.
    """

    def __init__(self, starts: np.ndarray, ends: np.ndarray, flights_s: np.ndarray, mu: float, turns: int) -> None:
        self.length_km = np.linalg.norm(starts[:, :3], axis=1)
        self.speed_km_s = np.sqrt(mu / self.length_km)
        self.time_s = self.length_km / self.speed_km_s
        with np.errstate(all="ignore"):
            base, free = self._meet_ends(np.stack([starts, ends], axis=1), turns)
        found = np.tile([np.nan, np.inf, np.inf], (len(starts), 1))
        work = np.empty((8, loops.node_count(self.angles.max())))
        loops.fitted(base, free, self.waves, self.angles, flights_s / self.time_s, work, found)
        self.radial = base + found[:, :1] * free
        self.delta_v_km_s, self.peak_km_s2 = found[:, 1] * self.speed_km_s, found[:, 2] * self.speed_km_s / self.time_s

    def _meet_ends(self, states: np.ndarray, turns: int) -> tuple[np.ndarray, np.ndarray]:
        """The ten end conditions are linear. They leave the inverse radius as base + a₂ × free."""
        pole = mean_poles(states[:, 0], states[:, 1])
        ahead = _unit(np.cross(pole, states[:, 0, :3]))
        self.axes = np.stack([np.cross(ahead, pole), ahead, pole], axis=1)
        r = states[..., :3] @ self.axes.mT / self.length_km[:, None, None]
        v = states[..., 3:] @ self.axes.mT / self.speed_km_s[:, None, None]
        angles = np.arctan2(r[:, 1, 1], r[:, 1, 0]) % (2 * np.pi) + 2 * np.pi * turns
        u = 1 / np.linalg.norm(r, axis=2)
        theta, phi = np.column_stack([0 * angles, angles]), np.arcsin(r[..., 2] * u)
        outward, forward, upward = np.moveaxis((_local_axes(theta, phi) @ v[..., None])[..., 0], -1, 0)
        rate = forward * u / np.cos(phi)
        usable = (angles > _LEAST_ANGLE_RAD) & (rate > 0).all(axis=1)
        self.angles = theta[:, 1] = np.where(usable, angles, 1.0)

        basis, slope = _basis(theta), upward * u / rate
        elevations = np.stack([phi, slope], axis=2).reshape(-1, 4, 1)
        self.waves = np.linalg.solve(basis[:, :, :2, 3:].reshape(-1, 4, 4), elevations)[..., 0]
        self.waves[~usable] = np.nan
        big = np.where(usable[:, None], slope**2 + np.cos(phi) ** 2, 1)
        curve = (basis[:, :, 2, 3:] * self.waves[:, None]).sum(axis=2)
        bend = np.nan_to_num(slope * (curve - np.sin(phi) * np.cos(phi)) / big)
        basis[:, :, 2] += big[..., None] * basis[:, :, 0] - bend[..., None] * basis[:, :, 1]
        matrix = basis.reshape(-1, 6, 7)
        wanted = np.stack([u, -outward * u**2 / rate, u**4 / rate**2], axis=2).reshape(-1, 6)
        solved = np.linalg.solve(np.delete(matrix, 2, axis=2), np.stack([wanted, -matrix[..., 2]], axis=2))
        base, free = (np.ascontiguousarray(np.insert(solved[..., k], 2, k, axis=1)) for k in (0, 1))
        return base, free


class Shape:
    """A path that meets two states exactly. Get one from `spherical_shape`.

    Attributes:
        delta_v_km_s: The integral of its thrust acceleration.
        peak_km_s2: The greatest thrust acceleration.
        flight_s: The flight time.
    """

    def __init__(self, shapes: Shapes, flight_s: float) -> None:
        self._shapes, self.flight_s = shapes, flight_s
        knots = np.linspace(0, shapes.angles[0], int(_PANELS_PER_RAD * (shapes.angles[0] + 1)))
        weights = knots[1] / 2 * loops.WEIGHTS * shapes.time_s[0]
        rows = self._rows(knots[:-1, None] + knots[1] * (1 + loops.NODES) / 2)
        if not np.isfinite(rows).all():
            raise _no_shape()
        pushes = np.linalg.norm(rows[..., 6:], axis=2) * shapes.speed_km_s[0] / shapes.time_s[0]
        self.delta_v_km_s, self.peak_km_s2 = float(((pushes * rows[..., 2]) @ weights).sum()), float(pushes.max())
        times_s = np.append(0, np.cumsum(rows[..., 2] @ weights))
        stretch = flight_s / times_s[-1]
        if abs(stretch - 1) > 1e-5:
            raise _no_shape()  # too sharp a shape for the quadrature that fitted it
        self._angle = CubicHermiteSpline(stretch * times_s, knots, 1 / (self._rows(knots)[:, 2] * shapes.time_s[0]))

    def __repr__(self) -> str:
        return f"<Shape of {self.delta_v_km_s:.6g} km/s>"

    def _rows(self, angles: np.ndarray) -> np.ndarray:
        rows = np.empty((angles.size, loops.COLUMNS))
        loops.sampled(self._shapes.radial[0], self._shapes.waves[0], angles.ravel(), rows)
        return rows.reshape(*angles.shape, -1)

    def sample(self, times_s: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The state and the thrust along the path.

        Args:
            times_s: A number or an array, from 0 at departure to the flight time.

        Returns:
            The position (km), velocity (km/s) and thrust acceleration (km/s²), each of shape `(*times.shape, 3)`.

        Raises:
            ModelError: If a time lies outside the flight.

        Example:
            >>> shape = astro.spherical_shape(([1, 0, 0], [0, 1, 0]), ([-1.5, 0, 0], [0, -0.8165, 0]), 4.4, mu=1)
            >>> positions, velocities, accelerations = shape.sample([0, 4.4])
            >>> positions[:, 0].round(6)
            array([ 1. , -1.5])
        """
        shapes, times = self._shapes, np.array(times_s, dtype=float)
        if not (abs(times / self.flight_s - 0.5) <= 0.5 + 1e-9).all():
            raise model_error(f"A shape is sampled from 0 to its flight time, {self.flight_s:.12g} s.")
        angles = np.array(self._angle(times))
        rows = self._rows(angles)
        axes = _local_axes(angles, rows[..., 1]) @ shapes.axes[0]
        velocity, thrust = ((rows[..., None, k : k + 3] @ axes)[..., 0, :] * shapes.speed_km_s[0] for k in (3, 6))
        return axes[..., 0, :] * rows[..., :1] * shapes.length_km[0], velocity, thrust / shapes.time_s[0]


def _no_shape() -> ConvergenceError:
    return ConvergenceError("No spherical shape joins the two states in that time. Change the time or the revolutions.")


def spherical_shape(
    departure: Iterable[ArrayLike], arrival: Iterable[ArrayLike], flight_s: float, mu: float, revolutions: int = 0
) -> Shape:
    """A low-thrust first guess between two states, by Novak and Vasile's spherical shaping.

    The thrust has no limit and never stops. Section 2.3.1 of Greco's thesis (2017) describes the method.

    Args:
        departure: The position in km and the velocity in km/s, as numbers.
        arrival: The same.
        flight_s: The flight time, which the shape meets.
        mu: The centre's gravitational parameter, in km³/s².
        revolutions: The whole turns on the way, at most 1000.

    Returns:
        A `Shape`.

    Raises:
        ModelError: If an argument is out of range, or a state spans no plane.
        ConvergenceError: If no shape takes the flight time with that many revolutions.

    Example:
        >>> shape = astro.spherical_shape(([1, 0, 0], [0, 1, 0]), ([-1.5, 0, 0], [0, -0.8165, 0]), 4.4, mu=1)
        >>> round(shape.delta_v_km_s, 2)
        0.33
    """
    check_flight(flight_s, mu, revolutions)
    if revolutions > MAX_REVOLUTIONS:
        raise model_error(f"A shape has at most {MAX_REVOLUTIONS} revolutions; got {revolutions}.")
    states = []
    for what, given in (("departure", departure), ("arrival", arrival)):
        flat = np.hstack([*given]).astype(float)
        if not np.linalg.norm(np.cross(three(flat[:3], f"{what} position"), three(flat[3:], f"{what} velocity"))) > 0:
            raise model_error(f"The {what} state must be finite, with a velocity that is not along its position.")
        states.append(flat[None])
    shapes = Shapes(states[0], states[1], np.array([flight_s], dtype=float), mu, revolutions)
    if not np.isfinite(shapes.delta_v_km_s[0]):
        raise _no_shape()
    return Shape(shapes, float(flight_s))
