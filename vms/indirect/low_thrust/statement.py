"""What a low-thrust transfer asks for, and the samples of its answer, in km, s, kg and N."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from vms._errors import ConvergenceError
from vms.astro.element_sets import EQUINOCTIAL, ElementSet
from vms.symbolic.types import Scalar

Conditions = Callable[[np.ndarray], np.ndarray]

_MANY_PIECES = 2000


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
    sunlight: Callable[[Scalar, np.ndarray], Scalar] | None = None
    conditions: tuple[Conditions | None, Conditions | None] = (None, None)
    dry_mass_kg: float = 0.0
    min_radius_km: float = 0.0


class ThrustShortfall(ConvergenceError):
    """The flight time could be met with about `thrust_needed_n`."""

    def __init__(self, message: str, thrust_needed_n: float, solution: Samples | None = None) -> None:
        super().__init__(message, solution)
        self.thrust_needed_n = thrust_needed_n


@dataclass(frozen=True, eq=False)
class Samples:
    """A trajectory in the form that `Solution.from_samples` takes, and can be given as its `source`.

    Attributes:
        times_s: Of shape (pieces, nodes).
        states: The position, the velocity and the mass, in a last axis.
        controls: The throttle, and the inertial direction of thrust.
        costates: Those of the states. The cost is minus the final mass, or else is in seconds.
        message: "solved", or what the answer lacks.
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

    def as_guess(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, states and costates as rows: of a long trajectory, only at each piece's ends and middle."""
        # Near its singularity a set's angles swing quickly, and can be followed only through close rows.
        pieces, count = self.times_s.shape
        nodes = [0, count // 2, -1] if pieces > _MANY_PIECES else [*range(count)]
        times_s, rows = np.unique(self.times_s[:, nodes], return_index=True)
        return times_s, self.states[:, nodes].reshape(-1, 7)[rows], self.costates[:, nodes].reshape(-1, 7)[rows]
