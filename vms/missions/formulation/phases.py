"""A leg as a phase of a problem: its mass, its controls and, in Cartesian coordinates, its states."""

from __future__ import annotations

import abc
from collections.abc import Callable

import numpy as np

import vms
from vms import Phase, Scalar
from vms.missions.physics.forces import State
from vms.missions.physics.motion import Motion, Propulsion

RELATIVE_TOLERANCE = 1e-6
# For each component: well inside the limits that verification sets on the whole vector.
POSITION_TOLERANCE_KM, VELOCITY_TOLERANCE_KM_S = 2.0, 2e-6
_LEAST_MASS_SHARE = 0.01

# From some columns of a SampledPath to their guess, as a function of the phase's independent variable.
ColumnGuess = Callable[[slice | int], Callable[[float], np.ndarray]]


class LegPhase:
    """What a leg has in any coordinates.

    `x` are its six coordinates, of the typical sizes `scales`. `state` is the spacecraft at a time since the
    scenario's date. `end_s` is the time from the departure to the leg's end, and `sundman` the time's rate.
    """

    x: np.ndarray
    scales: np.ndarray
    state: State
    end_s: Scalar
    sundman: Scalar = 1.0

    def __init__(self, problem: vms.Problem, phase: Phase, guess: ColumnGuess) -> None:
        self.problem, self.phase, self.guess = problem, phase, guess

    def declare_mass(self, typical_kg: float, is_given: bool) -> None:
        """If it `is_given`, the leg starts with `typical_kg`."""
        self.typical_kg = typical_kg
        self.mass = self.phase.state(
            "mass_kg", initial=typical_kg if is_given else None, bounds=(_LEAST_MASS_SHARE * typical_kg, None),
            guess=self.guess(6), scale=None if is_given else typical_kg, tolerance=RELATIVE_TOLERANCE * typical_kg,
        )  # fmt: skip

    def declare_controls(self, motion: Motion, throttle_floor: float = 0.0) -> Propulsion:
        """Thrust is throttle × direction with |direction| ≤ 1, which is smooth where the engine is off.

        At zero throttle the engine still gives the share `throttle_floor` of its thrust.
        """
        self.throttle = self.phase.control("throttle", bounds=(0, 1), guess=self.guess(7))
        direction = self.phase.control("direction", size=3, guess=self.guess(slice(8, 11)), scale=1)
        self.phase.path(direction @ direction <= 1, scale=1, tolerance=2 * RELATIVE_TOLERANCE)
        return motion.propulsion(self.state, throttle_floor + (1 - throttle_floor) * self.throttle, direction)

    def require_equal(self, first: Scalar, second: Scalar, scale: float, tolerance: float = np.inf) -> None:
        self.problem.constrain(first == second, scale=scale, tolerance=min(tolerance, RELATIVE_TOLERANCE * scale))


class TimedPhase(LegPhase, abc.ABC):
    """A leg in seconds since departure, which an event can join to another.

    `typical` are rows of position and velocity, which set the scales `length_km` and `speed_km_s`.
    """

    def __init__(self, problem: vms.Problem, phase: Phase, guess: ColumnGuess, typical: np.ndarray) -> None:
        super().__init__(problem, phase, guess)
        self.end_s = phase.end
        self.length_km, self.speed_km_s = (
            float(max(np.linalg.norm(row[k : k + 3]) for row in typical)) for k in (0, 3)
        )

    @abc.abstractmethod
    def state_at(self, end: int) -> np.ndarray:
        """The position and the velocity at the start, 0, or at the end, 1."""

    @abc.abstractmethod
    def link(self, later: TimedPhase, drop_kg: float = 0.0, turns: bool = False) -> None:
        """Start another leg where this one ends, with `drop_kg` less. If the velocity `turns`, it is left free."""

    def _link_all_but(self, later: TimedPhase, drop_kg: float, jumping: list[str]) -> None:
        self.problem.link(self.phase, later.phase, skip=jumping + ["mass_kg"] * bool(drop_kg))
        if drop_kg:
            self.hand_on_mass(later, drop_kg)

    def hand_on_mass(self, later: TimedPhase, drop_kg: float) -> None:
        self.require_equal(later.mass.initial, self.mass.final - drop_kg, self.typical_kg)


class CartesianPhase(TimedPhase):
    """The states position_km, velocity_km_s and mass_kg.

    `fixed` has the first and the last state, or None for one that is free. The departure is `delay_s` after the
    scenario's date.
    """

    def __init__(
        self, problem: vms.Problem, phase: Phase, guess: ColumnGuess, typical: np.ndarray, mass: tuple[float, bool],
        fixed: tuple[np.ndarray | None, np.ndarray | None] = (None, None), delay_s: Scalar = 0.0,
    ) -> None:  # fmt: skip
        super().__init__(problem, phase, guess, typical)

        def declare(name: str, part: slice, scale: float, tolerance: float) -> np.ndarray:
            initial, final = (None if state is None else state[part] for state in fixed)
            settings = {"guess": guess(part), "scale": scale, "tolerance": min(tolerance, RELATIVE_TOLERANCE * scale)}
            return phase.state(name, size=3, initial=initial, final=final, **settings)

        self.position = declare("position_km", slice(0, 3), self.length_km, POSITION_TOLERANCE_KM)
        self.velocity = declare("velocity_km_s", slice(3, 6), self.speed_km_s, VELOCITY_TOLERANCE_KM_S)
        self.declare_mass(*mass)
        self.x = np.concatenate([self.position, self.velocity])
        self.scales = np.repeat([self.length_km, self.speed_km_s], 3)
        self.state = State(phase.time + delay_s, self.position, self.velocity, self.mass)

    def declare_dynamics(self, motion: Motion, propulsion: Propulsion, extra_km_s2: Scalar = 0.0) -> None:
        rates = motion.cartesian_rates(self.state, propulsion)
        self.phase.dynamics(position_km=rates[:3], velocity_km_s=rates[3:6] + extra_km_s2, mass_kg=rates[6])

    def state_at(self, end: int) -> np.ndarray:
        return at_end(self.x, end)

    def link(self, later: TimedPhase, drop_kg: float = 0.0, turns: bool = False) -> None:
        self._link_all_but(later, drop_kg, ["velocity_km_s"] * turns)


def at_end(quantity: Scalar, end: int) -> np.ndarray:
    """A phase's quantity at its start, 0, or at its end, 1."""
    return getattr(quantity, ("initial", "final")[end])
