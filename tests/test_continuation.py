import numpy as np
import pytest

import vms
from problems import brachistochrone, orbit_raising
from tests.support import cart
from vms.kernels.machine import statistics


def test_a_new_parameter_value_compiles_nothing(solved):
    solved("brachistochrone")
    compiled = statistics.compiled
    lunar = vms.solve(brachistochrone.build(), parameters={"g": 1.62})
    assert lunar.objective == pytest.approx(brachistochrone.OPTIMUM * np.sqrt(9.80665 / 1.62), rel=1e-6)
    assert statistics.compiled == compiled


def test_a_guess_on_another_mesh_saves_iterations():
    problem, fine = orbit_raising.build(), vms.Shooting(segments=33)
    cold, warm = vms.solve(problem, fine), vms.solve(problem, fine, vms.solve(problem, vms.Shooting(segments=7)))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)
    assert warm.iterations < cold.iterations / 2


def test_every_step_of_a_continuation_is_a_solution(solved):
    start = solved("brachistochrone")
    compiled = statistics.compiled
    family = vms.continuation(brachistochrone.build(), {"g": 0.5}, guess=start)
    gravities = np.array([solution.value("g") for solution in family])
    assert gravities[[0, -1]].tolist() == [9.80665, 0.5]
    expected = brachistochrone.OPTIMUM * np.sqrt(9.80665 / gravities)
    assert [solution.objective for solution in family] == pytest.approx(expected, rel=1e-6)
    assert statistics.compiled == compiled


def test_a_stalled_continuation_says_how_far_it_got():
    problem, phase, _, _, u = cart(0.1)
    phase.path([u <= 1, u >= -1])
    with pytest.raises(vms.ConvergenceError, match=r"stalled .* of the way, at distance") as caught:
        vms.continuation(problem, {"distance": 1}, vms.Shooting(segments=4, control_degree=0))
    assert caught.value.solution.converged
    assert caught.value.solution.value("distance") == pytest.approx(0.25, abs=1e-3)
