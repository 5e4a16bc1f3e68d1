"""What one solve of the averaged problem is given, and what it finds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vms.averaging.mean_rates import TURN
from vms.averaging.steering import COST, FACTOR
from vms.direct.solvers import runs


@dataclass(frozen=True, eq=False)
class Settings:
    """What changes between solves of one NLP.

    `start` is the mean departure, or None if it has free elements. `shift` is added to the arrival's residuals, and
    one that is NaN frees its residual. `periapses` are the least radii at the points. `most_cost` and `durations`
    bound the final cost and time. With `nearest_to`, the objective is the distance from that optimum, whose
    costates are kept. Otherwise it is the final value of the state that it `minimises`, with a price on the
    throttle's factor.
    """

    start: np.ndarray | None
    revolutions: tuple[float, float]
    shift: np.ndarray
    periapses: np.ndarray
    first_longitude: float
    most_cost: float
    durations: tuple[float, float]
    minimises: int = COST
    factor_price: float = 0.0
    greatest_factor: float = 1.0
    nearest_to: Optimum | None = None


@dataclass(frozen=True, eq=False)
class Optimum:
    """`merit` is the scaled cost with the price of any excess thrust, and `thrust_worth` its slope in the thrust.

    `costates` are at the middles of the intervals, for the cost in its units.
    """

    settings: Settings
    points: np.ndarray
    revolutions: float
    merit: float
    costates: np.ndarray
    thrust_worth: float
    iterate: runs.Iterate

    @property
    def suffices(self) -> bool:
        """Whether the thrust that there is will do."""
        return bool(self.points[0, FACTOR] < 1 + 1e-7)

    @property
    def last_longitude(self) -> float:
        return self.settings.first_longitude + TURN * self.revolutions
