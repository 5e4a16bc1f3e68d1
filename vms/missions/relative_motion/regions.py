"""Where a chaser may be. A margin is the distance to the boundary in metres, and is negative on the wrong side.

The optimiser sees only tangent planes, normal · r ≥ distance. `distances_m` gives those that go with some normals.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


def unit(vectors: ArrayLike) -> np.ndarray:
    return np.asarray(vectors) / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """normal · r ≥ distance."""

    normal: np.ndarray
    distance_m: float

    def margin_m(self, positions_m: np.ndarray) -> np.ndarray:
        return positions_m @ self.normal - self.distance_m

    def gradient(self, positions_m: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.normal, positions_m.shape)

    def distances_m(self, normals: np.ndarray) -> np.ndarray:
        return np.full(len(normals), self.distance_m)


@dataclass(frozen=True, eq=False)
class Cone:
    """The inside of a circular cone."""

    apex_m: np.ndarray
    axis: np.ndarray
    half_angle: float

    @property
    def frame(self) -> np.ndarray:
        """Rows: the axis, then two directions across it. The first of those is as near to y as it can be."""
        reference = np.eye(3)[1 if abs(self.axis[1]) < 0.99 else 0]
        across = unit(reference - (reference @ self.axis) * self.axis)
        return np.array([self.axis, across, np.cross(self.axis, across)])

    def margin_m(self, positions_m: np.ndarray) -> np.ndarray:
        return np.sum(self.gradient(positions_m) * (positions_m - self.apex_m), axis=-1)

    def distances_m(self, normals: np.ndarray) -> np.ndarray:
        return normals @ self.apex_m

    def gradient(self, positions_m: np.ndarray) -> np.ndarray:
        outwards = unit((positions_m - self.apex_m) @ self.frame[1:].T) @ self.frame[1:]
        return np.sin(self.half_angle) * self.axis - np.cos(self.half_angle) * outwards

    def pyramid(self) -> list[HalfSpace]:
        """The faces of the square pyramid around it."""
        sides = np.vstack([self.frame[1:], -self.frame[1:]])
        normals = np.sin(self.half_angle) * self.axis - np.cos(self.half_angle) * sides
        return [HalfSpace(normal, float(normal @ self.apex_m)) for normal in normals]


@dataclass(frozen=True)
class Sphere:
    """The outside of a sphere about the target. It alone is not convex."""

    radius_m: float

    def margin_m(self, positions_m: np.ndarray) -> np.ndarray:
        return np.linalg.norm(positions_m, axis=-1) - self.radius_m

    def gradient(self, positions_m: np.ndarray) -> np.ndarray:
        return unit(positions_m)

    def distances_m(self, normals: np.ndarray) -> np.ndarray:
        return np.full(len(normals), self.radius_m)

    def tangent_normals(self, positions_m: np.ndarray, side: np.ndarray) -> np.ndarray:
        """Those at the nearest points of the surface. A position deep inside goes to the surface towards `side`.

        The nearest points of a path through the middle would lie on opposite sides, and ask it to jump across.
        """
        along, squares = positions_m @ side, np.sum(positions_m**2, axis=-1)
        way_m = np.sqrt(np.maximum(along**2 + self.radius_m**2 - squares, 0)) - along
        return self.gradient(positions_m + np.where(squares < (0.9 * self.radius_m) ** 2, way_m, 0)[..., None] * side)


Region = HalfSpace | Cone | Sphere
