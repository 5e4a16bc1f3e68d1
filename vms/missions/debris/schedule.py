"""One mission's objects and dates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Leg(NamedTuple):
    """A transfer between two objects, given by their ids."""

    origin: int
    target: int
    departure: float
    arrival: float


@dataclass(frozen=True, eq=False)
class Schedule:
    """It must start and end within `window`. `estimates_m_s` has the transfers' Δv, or is empty if that is unknown."""

    number: int
    debris: list[int]
    arrivals: np.ndarray
    departures: np.ndarray
    window: tuple[float, float] = (-math.inf, math.inf)
    estimates_m_s: tuple[float, ...] = ()

    @property
    def legs(self) -> list[Leg]:
        return [*map(Leg, self.debris, self.debris[1:], self.departures.tolist(), self.arrivals[1:].tolist())]
