"""Legs of a patched-conic flight and the events that join them, as parts of an ordinary Problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import vms
from vms import astro
from vms._errors import model_error
from vms.missions.formulation.phases import (
    LEAST_MASS_SHARE,
    POSITION_TOLERANCE_KM,
    RELATIVE_TOLERANCE,
    VELOCITY_TOLERANCE_KM_S,
)
from vms.symbolic import is_symbolic, vector


def _check_positive(**values: Any) -> None:
    for name, value in values.items():
        if not is_symbolic(value) and not (isinstance(value, int | float | np.number) and value > 0):
            raise model_error(f"{name} must be a positive number or an expression; got {value!r}.")


def _mass_ratio(delta_v_km_s: Any, isp_s: Any) -> Any:
    return np.exp(-1000 * delta_v_km_s / (isp_s * astro.G0_M_S2))


@dataclass(frozen=True)
class Parking:
    """An orbit about a planet, left or entered by one impulse at its periapsis. It is circular by default."""

    mu: float
    periapsis_km: float
    isp_s: float
    apoapsis_km: float | None = None

    def __post_init__(self) -> None:
        _check_positive(mu=self.mu, periapsis_km=self.periapsis_km, isp_s=self.isp_s)
        if self.apoapsis_km is not None and not self.apoapsis_km >= self.periapsis_km:
            raise model_error("A parking orbit's apoapsis_km must be at least its periapsis_km.")

    def mass_ratio(self, excess_km_s: Any) -> Any:
        """For the vector of the hyperbolic excess velocity."""
        escape = 2 * self.mu / self.periapsis_km
        parked = np.sqrt(escape - 2 * self.mu / (self.periapsis_km + (self.apoapsis_km or self.periapsis_km)))
        return _mass_ratio(np.sqrt(excess_km_s @ excess_km_s + escape) - parked, self.isp_s)


class Leg:
    """A phase with the states position_km, velocity_km_s and mass_kg about a centre `mu`, in seconds.

    `guess` is a function of time that gives (position, velocity, mass), and may add (throttle, direction).
    With no engine the leg is a coast. `thrust_n` with `isp_s` gives the controls throttle and direction; either
    may be a variable. `power_w` of the jet, with `isp_s` as (least, most), adds the control isp_s; without `isp_s`
    it gives one unbounded control, thrust_n. `acceleration(leg)` adds any other force, in km/s², and may declare
    controls on `leg.phase`.

    A body is a state or a function of time that gives (position, velocity).
    """

    def __init__(
        self, problem: vms.Problem, name: str, start_s: Any, end_s: Any, mu: Any, guess: Callable[[float], Any], *,
        thrust_n: Any = None, isp_s: Any = None, power_w: Any = None, acceleration: Callable[[Leg], Any] | None = None,
    ) -> None:  # fmt: skip
        self._problem, self.phase = problem, problem.phase(name, start_s, end_s)
        limits = [getattr(own, "guess", own) for own in (start_s, end_s)]
        if is_symbolic(limits) or not callable(guess):
            raise model_error(
                "A leg needs times that are numbers or vms.free(...), and a guess that is a function of time."
            )
        rows = np.array([np.hstack(guess(own)) for own in np.linspace(limits[0], limits[1], 9)], dtype=float)
        if rows.shape[1] not in (7, 11):
            raise model_error(
                "A leg's guess gives a position, a velocity and a mass, and may add a throttle and a direction."
            )
        self._length_km, self._speed_km_s, self._mass_kg = (
            float(np.linalg.norm(own, axis=1).max()) for own in np.split(rows[:, :7], [3, 6], axis=1)
        )

        def row(time_s: float) -> np.ndarray:
            own = np.hstack(guess(time_s))
            return own if len(own) > 7 else np.hstack([own, 0.5, 0.5 * own[3:6] / np.linalg.norm(own[3:6])])

        def state(name: str, part: slice, scale: float, tolerance: float) -> Any:
            tolerance = min(tolerance, RELATIVE_TOLERANCE * scale)
            return self.phase.state(
                name, size=3, guess=lambda time_s: row(time_s)[part], scale=scale, tolerance=tolerance
            )

        self.position = state("position_km", slice(3), self._length_km, POSITION_TOLERANCE_KM)
        self.velocity = state("velocity_km_s", slice(3, 6), self._speed_km_s, VELOCITY_TOLERANCE_KM_S)
        self.mass = self.phase.state(
            "mass_kg", bounds=(LEAST_MASS_SHARE * self._mass_kg, None), guess=lambda time_s: row(time_s)[6],
            scale=self._mass_kg, tolerance=RELATIVE_TOLERANCE * self._mass_kg,
        )  # fmt: skip
        self.throttle: Any = None
        self.thrust, flow_kg_s = self._engine(row, thrust_n, isp_s, power_w, limits[1] - limits[0])
        pull = astro.two_body(self.position, mu) + self.thrust / (1000 * self.mass)
        extra = vector(acceleration(self)) if acceleration else 0
        self.phase.dynamics(position_km=self.velocity, velocity_km_s=pull + extra, mass_kg=-flow_kg_s)

    def _engine(self, row: Any, thrust_n: Any, isp_s: Any, power_w: Any, duration_s: float) -> tuple[Any, Any]:
        """The thrust vector in N, and the flow in kg/s."""
        phase, ranged = self.phase, isinstance(isp_s, list | tuple)
        if thrust_n is None and power_w is None and isp_s is None:
            return np.zeros(3), 0.0
        if (thrust_n is None) == (power_w is None) or (thrust_n is not None and (isp_s is None or ranged)):
            raise model_error("A leg's engine is thrust_n with one isp_s, or power_w with or without isp_s.")
        _check_positive(**({"thrust_n": thrust_n} if power_w is None else {"power_w": power_w}))
        if isp_s is None:
            typical_n = 100 * self._mass_kg * self._speed_km_s / duration_s
            thrust = phase.control(
                "thrust_n", size=3, guess=lambda t: typical_n * row(t)[7] * row(t)[8:], scale=typical_n
            )
            return thrust, thrust @ thrust / (2 * power_w)
        for own in isp_s if ranged else [isp_s]:
            _check_positive(isp_s=own)
        exhaust_m_s = astro.G0_M_S2 * (phase.control("isp_s", bounds=isp_s) if ranged else isp_s)
        self.throttle = phase.control("throttle", bounds=(0, 1), guess=lambda time_s: row(time_s)[7])
        direction = phase.control("direction", size=3, guess=lambda time_s: row(time_s)[8:], scale=1)
        phase.path(direction @ direction <= 1, scale=1, tolerance=2 * RELATIVE_TOLERANCE)
        push_n = self.throttle * (thrust_n if power_w is None else 2 * power_w / exhaust_m_s)
        return direction * push_n, push_n / exhaust_m_s

    def _meet(self, body: Any, end: int, phasing_s: Any = None) -> tuple[Any, Any]:
        """Be at the body. Returns its velocity, and the leg's own."""
        time_s = (self.phase.start, self.phase.end)[end]
        if phasing_s is not None:
            reach = self._length_km / self._speed_km_s
            time_s = time_s + self._problem.variable(
                f"{self.phase.name}_{('start', 'end')[end]}_phasing_s", 0, phasing_s, scale=reach
            )
        state = vector(np.hstack([*(body(time_s) if callable(body) else body)]))
        if state.shape != (6,):
            raise model_error(f"A body has a position and a velocity, six numbers in all; got {state.size}.")
        position, velocity = (own.final if end else own.initial for own in (self.position, self.velocity))
        self._equal(position, state[:3], self._length_km, POSITION_TOLERANCE_KM)
        return state[3:], velocity

    def _equal(self, first: Any, second: Any, scale: float, tolerance: float = np.inf) -> None:
        self._problem.constrain(first == second, scale=scale, tolerance=min(tolerance, RELATIVE_TOLERANCE * scale))

    def _excess(self, body: Any, end: int, excess_km_s: float | None, parking: Parking | None, phasing_s: Any) -> Any:
        """Returns the ratio of the masses across the parking orbit's impulse."""
        theirs, ours = self._meet(body, end, phasing_s)
        if excess_km_s is not None and not excess_km_s >= 0:
            raise model_error(f"excess_km_s must be 0 or more; got {excess_km_s!r}.")
        if excess_km_s == 0 or (excess_km_s is None and parking is None):
            self._equal(ours, theirs, self._speed_km_s, VELOCITY_TOLERANCE_KM_S)
        elif excess_km_s is not None and excess_km_s < np.inf:
            size = excess_km_s * self._speed_km_s
            self._problem.constrain(
                (ours - theirs) @ (ours - theirs) <= excess_km_s**2,
                scale=size,
                tolerance=2 * excess_km_s * VELOCITY_TOLERANCE_KM_S,
            )
        return parking.mass_ratio(ours - theirs) if parking else 1.0

    def depart(
        self,
        body: Any,
        mass_kg: Any,
        *,
        excess_km_s: float | None = None,
        parking: Parking | None = None,
        phasing_s: Any = None,
    ) -> None:
        """Leave a body with at most that excess speed, which is free of cost; by default with none.

        From `parking`, the excess speed is paid for out of `mass_kg`. With `phasing_s`, a (least, most) pair, the
        solver may move the body along its path by that time.
        """
        self._equal(self.mass.initial, mass_kg * self._excess(body, 0, excess_km_s, parking, phasing_s), self._mass_kg)

    def arrive(
        self, body: Any, *, excess_km_s: float | None = None, parking: Parking | None = None, phasing_s: Any = None
    ) -> Any:
        """The mirror of `depart`. Returns the mass that is delivered."""
        return self.mass.final * self._excess(body, 1, excess_km_s, parking, phasing_s)

    def impulse(self, later: Leg, isp_s: Any, guess_km_s: Any) -> Any:
        """Join `later` through an impulse, which must not vanish. Returns its vector, a variable."""
        _check_positive(isp_s=isp_s)
        if not np.any(guess_km_s):
            raise model_error("An impulse needs a guess that is not zero, where its size has a corner.")
        size = float(np.linalg.norm(guess_km_s))
        change = self._problem.variable(f"{self.phase.name}_impulse_km_s", guess_km_s, size=3, scale=size)
        self._problem.link(self.phase, later.phase, skip=["velocity_km_s", "mass_kg"])
        self._equal(later.velocity.initial, self.velocity.final + change, self._speed_km_s, VELOCITY_TOLERANCE_KM_S)
        self._equal(later.mass.initial, self.mass.final * _mass_ratio(np.linalg.norm(change), isp_s), self._mass_kg)
        return change

    def flyby(
        self, later: Leg, body: Any, mu: Any = None, min_radius_km: Any = None, *, phasing_s: Any = None
    ) -> tuple[Any, Any]:
        """Join `later` through a flyby: of free height, or else no nearer than `min_radius_km` to a planet `mu`.

        Returns the excess velocities before and after.
        """
        if (mu is None) != (min_radius_km is None):
            raise model_error("A flyby with a least height needs both mu and min_radius_km.")
        self._problem.link(self.phase, later.phase, skip=["velocity_km_s"])
        theirs, ours = self._meet(body, 1, phasing_s)
        before, after = ours - theirs, later.velocity.initial - theirs
        self._equal(np.linalg.norm(after), np.linalg.norm(before), self._speed_km_s, VELOCITY_TOLERANCE_KM_S)
        if mu is not None:
            _check_positive(mu=mu, min_radius_km=min_radius_km)
            # The chord that the excess velocity turns through is 2 v / e.
            reach = 4 * (before @ before) / (1 + min_radius_km * (before @ before) / mu) ** 2
            size = (0.1 * self._speed_km_s) ** 2
            self._problem.constrain(
                (after - before) @ (after - before) <= reach, scale=size, tolerance=RELATIVE_TOLERANCE * size
            )
        return before, after
