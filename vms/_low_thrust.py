"""The public statement of a low-thrust transfer, and its solvers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vms import astro
from vms._deadline import OutOfTime, limit_reached, time_limit
from vms._errors import ConvergenceError, choices, model_error
from vms.averaging.solver import solve_averaged
from vms.indirect.low_thrust.solver import Attempt, solve_extremal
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
        sunlight: A function of (time_s, position_km) that is negative where there may be no thrust. Near zero it
            should change by about 1 for each radian of the orbit.
        conditions: For each end that has free elements, a function of the equinoctial ones whose residuals, of order 1,
            must vanish. The end's state is then a guess. Unless the end is `on_orbit`, the last is the anomaly's.
        dry_mass_kg: The least final mass, in a transfer of least time. `solve` heeds it only if its guess rests on it.
        min_radius_km: The least distance from the centre, which `solve_averaged` keeps.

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
        newton_only: bool = False, progress: Watcher | None = None,
    ) -> Samples:  # fmt: skip
        """Find an extremal of the maximum principle, by homotopies that need no guess.

        Args:
            method: The settings.
            guess: Rising times, with rows of the seven states and of their costates, to start from.
            elements: The coordinates to solve in.
            search: A function that is given `attempt(angle_rad, flight_s)`, and calls it for each count of
                revolutions that it wants tried. That returns a cost, or infinity. The best is then finished.
            newton_only: Give up soon if Newton's method does not converge from the guess, and try no continuation.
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
        search = search or (lambda attempt: attempt(self.angle_rad, self.flight_s))
        try:
            with time_limit(options.time_limit_s):
                return solve_extremal(self, options, astro.element_set(elements), progress, guess, search, newton_only)
        except OutOfTime as stop:
            if options.time_limit_s is None:
                raise
            raise ConvergenceError(limit_reached(options.time_limit_s), stop.solution) from None

    def solve_averaged(self, *, progress: Watcher | None = None) -> Samples:
        """For tens to thousands of revolutions: solve the orbit-averaged problem, and follow its steering.

        The trajectory meets its ends and its equations exactly, and has no thrust in shadow. It is near the optimum,
        as a rule by a part of one revolution, and is a good guess for `solve`.

        Args:
            progress: A function, such as `print`, that is called at each iteration.

        Returns:
            `Samples` of the osculating trajectory.

        Raises:
            ConvergenceError: If the thrust does not suffice, or no trajectory is found.

        Example:
            >>> spiral = vms.LowThrust(
            ...     mu=398600.44, mass_kg=100, thrust_n=0.01, isp_s=1500, departure=low, arrival=high, flight_s=5e5,
            ...     angle_rad=500, on_orbit=(False, True), objective="time", flight_range_s=(0, 1e7),
            ... )
            >>> print(f"{spiral.solve_averaged().times_s[-1, -1] / 86400:.1f} days")
            6.2 days
        """
        return solve_averaged(self, progress)
