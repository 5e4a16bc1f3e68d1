"""The spacecraft's motion, evaluated along a Cartesian solution. Where legs meet, `leg` says which is meant."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import vms
from vms import Scalar, Vector
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.forces import State

# On arrival, for a transfer to count as verified.
POSITION_LIMIT_KM, VELOCITY_LIMIT_KM_S = 10.0, 1e-5
STATES = "position_km", "velocity_km_s", "mass_kg"


def _named(name: str, leg: str) -> str:
    return f"{leg}.{name}" if leg else name


def rows_at(
    solution: vms.Solution, times_s: np.ndarray, leg: str = "", control_times_s: np.ndarray | None = None
) -> np.ndarray:
    """Rows of time, position, velocity, mass, throttle and direction. The last two may be read at other times."""
    states = [solution.sample(_named(name, leg), times_s) for name in STATES]
    control_times_s = times_s if control_times_s is None else control_times_s
    controls = [solution.sample(_named(name, leg), control_times_s) for name in ("throttle", "direction")]
    return np.column_stack([times_s, *states, *controls])


def along(rows: np.ndarray, formula: Callable[[State, Scalar, np.ndarray], Vector]) -> np.ndarray:
    """formula(state, throttle, direction), for each of the rows that `rows_at` gives."""
    return vms.Function(lambda row: formula(State(row[0], row[1:4], row[4:7], row[7]), row[8], row[9:]), 12)(rows)


def spread_over(mesh: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The times at the same fractions of each segment."""
    return (mesh[:-1, None] * (1 - fractions) + mesh[1:, None] * fractions).ravel()


def angles_between(positions: np.ndarray) -> np.ndarray:
    """From each row to the next."""
    before, after = positions[..., :-1, :], positions[..., 1:, :]
    return np.arctan2(np.linalg.norm(np.cross(before, after), axis=-1), (before * after).sum(axis=-1))


def costates_at(solution: vms.Solution, times_s: np.ndarray, leg: str = "") -> np.ndarray:
    """Rows of the seven costates."""
    return np.column_stack([solution.costate(_named(name, leg), times_s) for name in STATES])


def hamiltonian(scenario: Scenario, rows: np.ndarray, costates: np.ndarray) -> np.ndarray:
    """H = λ · f + L, per second, in the units of the solver's cost."""
    motion, objective = scenario.motion, scenario.mission.objective

    def rates_and_cost(state: State, throttle: Scalar, direction: np.ndarray) -> Vector:
        rates = motion.cartesian_rates(state, motion.propulsion(state, throttle, direction))
        return [*rates, {"fuel": 0.0, "energy": throttle**2, "time": 1.0}[objective]]

    values = along(rows, rates_and_cost)
    return (costates * values[:, :7]).sum(axis=1) + values[:, 7]
