"""Legs of a patched-conic flight and the events that join them, as parts of an ordinary Problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

import vms
from vms import Free, Scalar, Vector, astro, is_symbolic
from vms._errors import model_error
from vms.astro import Body
from vms.missions.formulation.patched_conics import Planet, join_by_flyby, limit_excess, meet
from vms.missions.formulation.phases import VELOCITY_TOLERANCE_KM_S, CartesianPhase, at_end
from vms.missions.physics.environment import Environment
from vms.missions.physics.motion import COAST, Motion, Propulsion
from vms.missions.physics.thrusters import Thruster

Range = tuple[float, float]


def _check_positive(**values: object) -> None:
    for name, value in values.items():
        if not is_symbolic(value) and not (isinstance(value, int | float | np.number) and value > 0):
            raise model_error(f"{name} must be a positive number or an expression; got {value!r}.")


def _mass_ratio(delta_v_km_s: Scalar, isp_s: Scalar) -> Scalar:
    return np.exp(-1000 * delta_v_km_s / (isp_s * astro.G0_M_S2))


@dataclass(frozen=True)
class Parking:
    """An orbit about a planet, left or entered by one impulse at its periapsis.

    Args:
        mu: The planet's gravitational parameter, in km³/s².
        periapsis_km: The radius of the periapsis.
        isp_s: The specific impulse of the engine that gives the impulse.
        apoapsis_km: The radius of the apoapsis. By default the orbit is circular.

    Raises:
        ModelError: If a value is not positive, or the apoapsis is below the periapsis.

    Example:
        >>> import numpy as np
        >>> from vms import missions
        >>> low_orbit = missions.Parking(mu=398600.44, periapsis_km=6678, isp_s=320)
        >>> print(f"{low_orbit.mass_ratio(np.array([3.0, 0, 0])):.3f}")
        0.317
    """

    mu: float
    periapsis_km: float
    isp_s: float
    apoapsis_km: float | None = None

    def __post_init__(self) -> None:
        _check_positive(mu=self.mu, periapsis_km=self.periapsis_km, isp_s=self.isp_s)
        if self.apoapsis_km is not None and not self.apoapsis_km >= self.periapsis_km:
            raise model_error("A parking orbit's apoapsis_km must be at least its periapsis_km.")

    def mass_ratio(self, excess_km_s: np.ndarray) -> Scalar:
        """The mass after the impulse over that before it, by the rocket equation.

        Args:
            excess_km_s: The hyperbolic excess velocity, of shape (3,), as numbers or symbols.

        Returns:
            The ratio, from 0 to 1.

        Example:
            >>> print(f"{low_orbit.mass_ratio(np.zeros(3)):.3f}")
            0.361
        """
        escape = 2 * self.mu / self.periapsis_km
        parked = np.sqrt(escape - 2 * self.mu / (self.periapsis_km + (self.apoapsis_km or self.periapsis_km)))
        return _mass_ratio(np.sqrt(excess_km_s @ excess_km_s + escape) - parked, self.isp_s)


class Leg:
    """A phase of a `vms.Problem` with the states position_km, velocity_km_s and mass_kg, in seconds.

    Its methods state the events of a patched-conic trajectory. A body is a state, (position in km, velocity in
    km/s), or a function of the time that gives one and is written with NumPy. The engine is one of these:

    - None: the leg is a coast.
    - `thrust_n` with `isp_s`: the controls are throttle and direction. Either value may be a variable.
    - `power_w` with `isp_s` as (least, most): isp_s is a control too.
    - `power_w` alone: the one control is the vector thrust_n, and the specific impulse is unbounded.

    Args:
        problem: The problem that gains the phase.
        name: The phase's name.
        start_s: The time at which the leg starts: a number, or `vms.free(...)`.
        end_s: The same for its end.
        mu: The centre's gravitational parameter, in km³/s².
        guess: A function of the time that gives (position, velocity, mass), and may add (throttle, direction).
        thrust_n: The greatest thrust.
        isp_s: The specific impulse, or its range.
        power_w: The power of the jet.
        acceleration: A function of the leg that gives any other acceleration, in km/s². It may declare controls
            and limits on `leg.phase`.

    Attributes:
        phase: The phase.
        position: The state position_km, of shape (3,).
        velocity: The state velocity_km_s, of shape (3,).
        mass: The state mass_kg.
        thrust: The thrust vector, in N.
        throttle: The control throttle, or None if the engine has none.

    Raises:
        ModelError: If the times, the guess or the engine have none of these forms.

    Example:
        A quarter of a circular orbit, to a point 10 km higher:

        >>> import numpy as np, vms
        >>> from vms import missions
        >>> mu, radius_km = 398600.44, 7000.0
        >>> rate = np.sqrt(mu / radius_km**3)
        >>> def circle(time_s):
        ...     cos, sin = np.cos(rate * time_s), np.sin(rate * time_s)
        ...     return radius_km * np.array([cos, sin, 0]), radius_km * rate * np.array([-sin, cos, 0]), 100
        >>> problem, end_s = vms.Problem("raise"), np.pi / 2 / rate
        >>> leg = missions.Leg(problem, "burn", 0, end_s, mu, circle, power_w=1e4)
        >>> leg.depart(circle(0)[:2], mass_kg=100)
        >>> problem.maximize(leg.arrive([0, 7010, 0, 0, 0, 0], excess_km_s=np.inf))
        >>> print(f"{100 - vms.solve(problem).objective:.2f} kg of propellant")
        0.04 kg of propellant
    """

    def __init__(
        self, problem: vms.Problem, name: str, start_s: float | Free, end_s: float | Free, mu: Scalar,
        guess: Callable[[float], Sequence[ArrayLike]], *, thrust_n: Scalar | None = None,
        isp_s: Scalar | Range | None = None, power_w: Scalar | None = None,
        acceleration: Callable[[Leg], Vector] | None = None,
    ) -> None:  # fmt: skip
        self.phase = problem.phase(name, start_s, end_s)
        limits: list[Any] = [getattr(time_s, "guess", time_s) for time_s in (start_s, end_s)]
        if is_symbolic(limits) or not callable(guess):
            raise model_error(
                "A leg needs times that are numbers or vms.free(...), and a guess that is a function of time."
            )
        rows = np.array([np.hstack(guess(time_s)) for time_s in np.linspace(limits[0], limits[1], 9)], dtype=float)
        if rows.shape[1] not in (7, 11):
            raise model_error(
                "A leg's guess gives a position, a velocity and a mass, and may add a throttle and a direction."
            )

        def full_row(time_s: float) -> np.ndarray:
            row = np.hstack(guess(time_s))
            return row if len(row) > 7 else np.hstack([row, 0.5, 0.5 * row[3:6] / np.linalg.norm(row[3:6])])

        mass = float(np.abs(rows[:, 6]).max()), False
        self._leg = leg = CartesianPhase(problem, self.phase, lambda part: lambda t: full_row(t)[part], rows, mass)
        self.position, self.velocity, self.mass = leg.position, leg.velocity, leg.mass
        motion = Motion(Environment(Body("center", cast(float, mu), np.nan, np.nan)))
        propulsion = self._engine(motion.environment, thrust_n, isp_s, power_w, limits[1] - limits[0])
        self.throttle, self.thrust = getattr(leg, "throttle", None), propulsion.direction * propulsion.thrust_n
        leg.declare_dynamics(motion, propulsion, vms.array(acceleration(self)) if acceleration else 0.0)

    def _engine(
        self, environment: Environment, thrust_n: Any, isp_s: Any, power_w: Any, duration_s: float
    ) -> Propulsion:
        """The three values are the user's, not yet checked."""
        leg, ranged = self._leg, isinstance(isp_s, list | tuple)
        if thrust_n is None and power_w is None and isp_s is None:
            return COAST
        if (thrust_n is None) == (power_w is None) or (thrust_n is not None and (isp_s is None or ranged)):
            raise model_error("A leg's engine is thrust_n with one isp_s, or power_w with or without isp_s.")
        _check_positive(**({"thrust_n": thrust_n} if power_w is None else {"power_w": power_w}))
        if isp_s is None:
            typical_n = 100 * leg.typical_kg * leg.speed_km_s / duration_s
            throttle, direction = leg.guess(7), leg.guess(slice(8, 11))
            thrust = self.phase.control(
                "thrust_n",
                size=3,
                guess=lambda time_s: typical_n * throttle(time_s) * direction(time_s),
                scale=typical_n,
            )
            return Propulsion(1.0, thrust, thrust @ thrust / (2 * power_w))
        for value in isp_s if ranged else [isp_s]:
            _check_positive(isp_s=value)
        isp_s = self.phase.control("isp_s", bounds=isp_s) if ranged else isp_s
        thruster = Thruster(thrust_n if power_w is None else 2 * power_w / (isp_s * astro.G0_M_S2), isp_s)
        return leg.declare_controls(Motion(environment, thruster=thruster))

    def _encounter(
        self, end: int, body: Planet, excess_km_s: float | None, parking: Parking | None, phasing_s: Range | None
    ) -> Scalar:
        """Returns the ratio of the masses across the parking orbit's impulse."""
        body_km_s = meet(self._leg, end, body, phasing_s)
        if excess_km_s is None:
            excess_km_s = np.inf if parking else 0.0
        if not excess_km_s >= 0:
            raise model_error(f"excess_km_s must be 0 or more; got {excess_km_s!r}.")
        limit_excess(self._leg, end, body_km_s, excess_km_s)
        return parking.mass_ratio(at_end(self.velocity, end) - body_km_s) if parking else 1.0

    def depart(
        self, body: Planet, mass_kg: Scalar, *, excess_km_s: float | None = None, parking: Parking | None = None,
        phasing_s: Range | None = None,
    ) -> None:  # fmt: skip
        """Start the leg at a body, by default with the body's velocity.

        Args:
            body: A state, or a function of the time that gives one.
            mass_kg: The mass at the start or, with `parking`, on the parking orbit.
            excess_km_s: The greatest hyperbolic excess speed, which is free of cost without `parking`.
            parking: The orbit that is left by an impulse, which is paid for out of `mass_kg`.
            phasing_s: The (least, most) time by which the solver may move the body along its path.

        Raises:
            ModelError: If the body is not six numbers, or the excess speed is negative.

        Example:
            >>> problem = vms.Problem()
            >>> first = missions.Leg(problem, "first", 0, 600, mu, circle)
            >>> first.depart(circle(0)[:2], mass_kg=100, excess_km_s=0.5)
        """
        ratio = self._encounter(0, body, excess_km_s, parking, phasing_s)
        self._leg.require_equal(self.mass.initial, mass_kg * ratio, self._leg.typical_kg)

    def arrive(
        self, body: Planet, *, excess_km_s: float | None = None, parking: Parking | None = None,
        phasing_s: Range | None = None,
    ) -> Scalar:  # fmt: skip
        """End the leg at a body, by default in a rendezvous.

        Args:
            body: A state, or a function of the time that gives one.
            excess_km_s: The greatest hyperbolic excess speed; `np.inf` for an intercept.
            parking: The orbit that is entered by an impulse.
            phasing_s: The (least, most) time by which the solver may move the body along its path.

        Returns:
            The mass that is delivered, in kg, as an expression.

        Raises:
            ModelError: If the body is not six numbers, or the excess speed is negative.

        Example:
            >>> problem = vms.Problem()
            >>> first = missions.Leg(problem, "first", 0, 600, mu, circle)
            >>> problem.maximize(first.arrive(circle(600)[:2]))
        """
        return self.mass.final * self._encounter(1, body, excess_km_s, parking, phasing_s)

    def impulse(self, later: Leg, isp_s: Scalar, guess_km_s: ArrayLike) -> np.ndarray:
        """Join the next leg through an impulse, which must not vanish.

        Args:
            later: The next leg.
            isp_s: The specific impulse.
            guess_km_s: A guess of the impulse, of shape (3,).

        Returns:
            The impulse in km/s, a variable of shape (3,).

        Raises:
            ModelError: If the specific impulse is not positive, or the guess is zero.

        Example:
            >>> problem = vms.Problem()
            >>> first = missions.Leg(problem, "first", 0, 600, mu, circle)
            >>> second = missions.Leg(problem, "second", 600, 1200, mu, circle)
            >>> first.impulse(second, isp_s=300, guess_km_s=[0, 0.1, 0]).shape
            (3,)
        """
        _check_positive(isp_s=isp_s)
        if not np.any(guess_km_s):
            raise model_error("An impulse needs a guess that is not zero, where its size has a corner.")
        leg, size = self._leg, float(np.linalg.norm(guess_km_s))
        change = leg.problem.variable(f"{self.phase.name}_impulse_km_s", guess_km_s, size=3, scale=size)
        leg.problem.link(self.phase, later.phase, skip=["velocity_km_s", "mass_kg"])
        after_km_s = at_end(self.velocity, 1) + change
        leg.require_equal(at_end(later.velocity, 0), after_km_s, leg.speed_km_s, VELOCITY_TOLERANCE_KM_S)
        after_kg = self.mass.final * _mass_ratio(np.linalg.norm(change), isp_s)
        leg.require_equal(later.mass.initial, after_kg, leg.typical_kg)
        return change

    def flyby(
        self, later: Leg, body: Planet, mu: Scalar | None = None, min_radius_km: Scalar | None = None, *,
        phasing_s: Range | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        """Join the next leg through a gravity assist, which takes an instant.

        Args:
            later: The next leg.
            body: A state, or a function of the time that gives one.
            mu: The planet's gravitational parameter, in km³/s². Without it, the flyby may turn by any angle.
            min_radius_km: The least distance from the planet's centre.
            phasing_s: The (least, most) time by which the solver may move the body along its path.

        Returns:
            The hyperbolic excess velocities before and after, in km/s, as expressions.

        Raises:
            ModelError: If only one of `mu` and `min_radius_km` is given, or either is not positive.

        Example:
            >>> problem = vms.Problem()
            >>> first = missions.Leg(problem, "first", 0, 600, mu, circle)
            >>> second = missions.Leg(problem, "second", 600, 1200, mu, circle)
            >>> before, after = first.flyby(second, [5600, 4200, 0, -4, 5, 0], mu=5.0, min_radius_km=50)
            >>> after.shape
            (3,)
        """
        if (mu is None) != (min_radius_km is None):
            raise model_error("A flyby with a least height needs both mu and min_radius_km.")
        if mu is not None:
            _check_positive(mu=mu, min_radius_km=min_radius_km)
        return join_by_flyby(self._leg, later._leg, body, mu, min_radius_km, phasing_s)
