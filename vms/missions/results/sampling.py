"""The spacecraft's motion, evaluated along a Cartesian solution."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

import vms
from vms import Scalar, Vector
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.forces import State

# Above this share of the rated thrust, the engine is shown as burning.
_BURNING_SHARE = 0.01
# On arrival, for a transfer to count as verified.
POSITION_LIMIT_KM, VELOCITY_LIMIT_KM_S = 10.0, 1e-5
STATES = "position_km", "velocity_km_s", "mass_kg"


def along(
    solution: vms.Solution, formula: Callable[[State, Scalar, np.ndarray], Vector], times_s: np.ndarray
) -> np.ndarray:
    """formula(state, throttle, direction), in a last axis after those of the times."""
    columns = [solution.sample(name, times_s.ravel()) for name in (*STATES, "throttle", "direction")]
    function = vms.Function(lambda row: formula(State(row[0], row[1:4], row[4:7], row[7]), row[8], row[9:]), 12)
    return function(np.column_stack([times_s.ravel(), *columns]).reshape(*times_s.shape, 12))


def spread_over(mesh: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The times at the same fractions of each segment."""
    return (mesh[:-1, None] * (1 - fractions) + mesh[1:, None] * fractions).ravel()


def thruster_output(scenario: Scenario, solution: vms.Solution, times_s: np.ndarray) -> np.ndarray:
    """The thrust in N at full throttle and the exhaust speed in m/s, in a first axis."""
    output = functools.partial(scenario.motion.thruster.output, scenario.environment)
    return np.moveaxis(along(solution, lambda state, *_: output(state), times_s), -1, 0)


def thrust_shares(scenario: Scenario, solution: vms.Solution, times_s: np.ndarray) -> np.ndarray:
    """The thrust vector over the rated thrust."""
    available = thruster_output(scenario, solution, times_s)[0] / scenario.thrust_n
    return (available * solution.sample("throttle", times_s))[..., None] * solution.sample("direction", times_s)


def costates_at(solution: vms.Solution, times_s: np.ndarray) -> np.ndarray:
    """Rows of the seven costates."""
    return np.column_stack([solution.costate(name, times_s) for name in STATES])


def hamiltonian(scenario: Scenario, solution: vms.Solution, times_s: np.ndarray) -> np.ndarray:
    """H = λ · f + L, per second, in the units of the solver's cost."""
    motion, objective = scenario.motion, scenario.mission.objective

    def rates_and_cost(state: State, throttle: Scalar, direction: np.ndarray) -> Vector:
        rates = motion.cartesian_rates(state, motion.propulsion(state, throttle, direction))
        return [*rates, {"fuel": 0.0, "energy": throttle**2, "time": 1.0}[objective]]

    values = along(solution, rates_and_cost, times_s)
    return (costates_at(solution, times_s) * values[:, :7]).sum(axis=1) + values[:, 7]


def burning_rows(scenario: Scenario, table: np.ndarray) -> np.ndarray:
    return np.linalg.norm(table[:, -3:], axis=1) > _BURNING_SHARE * scenario.thrust_n


def mesh_of(solution: vms.Solution) -> np.ndarray:
    """The knots of all legs. Where two meet, their times may differ by a rounding error, and the later leg's holds."""
    meshes = [solution.mesh(leg) for leg in solution.phases]
    return np.unique(np.concatenate([*(mesh[:-1] for mesh in meshes), meshes[-1][-1:]]))
