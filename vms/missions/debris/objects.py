"""What the planner and the solver need to know of the objects, whichever model moves them."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from vms import Scalar


class Gravity(NamedTuple):
    """The field in which the spacecraft coasts."""

    mu_m3_s2: float
    radius_m: float
    j2: float

    @property
    def speed_m_s(self) -> float:
        """The unit of speed when the radius and μ are 1."""
        return float(np.sqrt(self.mu_m3_s2 / self.radius_m))

    @property
    def time_s(self) -> float:
        return self.radius_m / self.speed_m_s


class Objects(Protocol):
    """`index` gives an id's place in `ids`."""

    ids: list[int]
    index: dict[int, int]
    gravity: Gravity

    def state(self, debris: int, day: float, days_after: Scalar = 0.0) -> np.ndarray:
        """Position and velocity, in m and m/s."""

    def mean_elements(self, days: np.ndarray) -> np.ndarray:
        """Shape (objects, days, 5): a in Earth radii, e cos ω, e sin ω, i and Ω."""

    def subset(self, ids: list[int]) -> Objects: ...
