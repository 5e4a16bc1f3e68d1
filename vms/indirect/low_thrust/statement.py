"""What a low-thrust transfer asks for, and the samples of its answer, in km, s, kg and N."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from vms.astro.element_sets import EQUINOCTIAL, ElementSet
from vms.symbolic.types import Scalar


@dataclass(frozen=True, eq=False, kw_only=True)
class Statement:
    """See `vms.LowThrust`."""

    mu: float
    mass_kg: float
    thrust_n: float
    isp_s: float
    departure: np.ndarray
    arrival: np.ndarray
    flight_s: float
    angle_rad: float
    objective: str = "fuel"
    flight_range_s: tuple[float, float] | None = None
    on_orbit: tuple[bool, bool] = (False, False)
    revolutions: int | None = None
    equinoctial: ElementSet = EQUINOCTIAL
    target: Callable[[Scalar], np.ndarray] | None = None
    perturbation: Callable[[Scalar, np.ndarray, np.ndarray, Scalar], np.ndarray] | None = None
    thruster: Callable[[Scalar, np.ndarray, np.ndarray, Scalar], tuple[Scalar, Scalar]] | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """A trajectory in the form that `Solution.from_samples` takes, and can be given as its `source`.

    Attributes:
        times_s: Of shape (pieces, nodes).
        states: The position, the velocity and the mass, in a last axis.
        controls: The throttle, and the inertial direction of thrust.
        costates: Those of the states. The cost is minus the final mass, or else is in seconds.
        message: "solved", or what the answer lacks.
        thrust_needed_n: After a failure, about the thrust with which the flight time could be met, if that is known.
    """

    times_s: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    costates: np.ndarray
    converged: bool = True
    accurate: bool | None = None
    message: str = "solved"
    iterations: int = 0
    timings: dict[str, float] = field(default_factory=dict)
    thrust_needed_n: float | None = None

    def as_guess(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, states and costates as rows, with each time once."""
        times_s, rows = np.unique(self.times_s, return_index=True)
        return times_s, self.states.reshape(-1, 7)[rows], self.costates.reshape(-1, 7)[rows]
