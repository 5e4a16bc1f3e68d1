"""The public statement of a low-thrust transfer, and its solvers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vms import astro
from vms._deadline import OutOfTime, limit_reached, time_limit
from vms._errors import ConvergenceError, choices, model_error
from vms.indirect.low_thrust.solver import Attempt, LowThrustSolver
from vms.indirect.low_thrust.statement import Samples, Statement
from vms.indirect.options import Indirect
from vms.model.arguments import numbers_of, positive_of
from vms.solution.progress import Watcher

_OBJECTIVES = "fuel", "energy", "time"


@dataclass(frozen=True, eq=False, kw_only=True)
class LowThrust(Statement):
    """A low-thrust transfer under forces and a thruster of your own, for the solvers that mission files use.

    Times are seconds since departure. The functions are written with NumPy, as equations are.

    Args:
        mu: The centre's gravitational parameter, in km³/s².
        mass_kg: The initial mass.
        thrust_n: The rated thrust.
        isp_s: The rated specific impulse.
        departure: The position in km and the velocity in km/s, as six numbers.
        arrival: The same.
        flight_s: The flight time, or its guess.
        angle_rad: The true longitude that is swept on the way, with its whole turns, or its guess.
        objective: "fuel", "energy" or "time".
        flight_range_s: The shortest and the longest flight, if the time is free.
        on_orbit: For each end, whether any point of its orbit will do.
        revolutions: The whole turns, if they are fixed.
        equinoctial: The equinoctial `astro.ElementSet` that is regular for the transfer.
        target: If the arrival moves, a function of the time that gives those elements, with a cumulative longitude.
        perturbation: A function of (time_s, position_km, velocity_km_s, mass_kg) that gives an acceleration in km/s².
        thruster: A function of the same that gives the greatest thrust in N and the exhaust speed in m/s.

    Raises:
        ModelError: If a number is out of its range, or the objective is unknown.

    Example:
        >>> low, high = [7000, 0, 0, 0, 7.546053, 0], [-7100, 0, 0, 0, -7.492724, 0]
        >>> transfer = vms.LowThrust(
        ...     mu=398600.44, mass_kg=100, thrust_n=1, isp_s=1500, departure=low, arrival=high, flight_s=8835,
        ...     angle_rad=3 * np.pi, on_orbit=(False, True),
        ... )
    """

    def __post_init__(self) -> None:
        for name in ("mu", "mass_kg", "thrust_n", "isp_s", "flight_s"):
            positive_of(getattr(self, name), 1, f"LowThrust: {name}")
        for name in ("departure", "arrival"):
            object.__setattr__(self, name, numbers_of(getattr(self, name), 6, f"LowThrust: {name}"))
        if self.objective not in _OBJECTIVES:
            raise model_error(
                f"LowThrust: unknown objective {self.objective!r}. {choices(self.objective, _OBJECTIVES)}"
            )

    def solve(
        self, method: Indirect | None = None, guess: Sequence[np.ndarray] | None = None, *,
        elements: str | astro.ElementSet = "equinoctial", search: Callable[[Attempt], object] | None = None,
        progress: Watcher | None = None,
    ) -> Samples:  # fmt: skip
        """Find an extremal of the maximum principle, by homotopies that need no guess.

        Args:
            method: The settings.
            guess: Rising times, with rows of the seven states and of their costates, to start from.
            elements: The coordinates to solve in.
            search: A function that is given `attempt(angle_rad, flight_s)`, and calls it for each count of
                revolutions that it wants tried. That returns a cost, or infinity. The best is then finished.
            progress: A function, such as `print`, that is called at each iteration.

        Returns:
            `Samples` of the trajectory.

        Raises:
            ModelError: If the elements are singular on the way.
            ConvergenceError: If no extremal is found. Its `solution` has the samples of the last one, if any.

        Example:
            >>> print(f"{transfer.solve().states[-1, -1, 6]:.2f} kg")
            99.64 kg
        """
        options = method or Indirect()
        solver = LowThrustSolver(self, options, astro.element_set(elements), progress)
        try:
            with time_limit(options.time_limit_s):
                return solver.solve(guess, search or (lambda attempt: attempt(self.angle_rad, self.flight_s)))
        except OutOfTime as stop:
            if options.time_limit_s is None:
                raise
            raise ConvergenceError(limit_reached(options.time_limit_s), stop.solution) from None
