import math

import numpy as np
import pytest

import vms
from problems import van_der_pol


def oscillator(function):
    problem = vms.Problem()
    phase = problem.phase("oscillator", start=0, end=5)
    x, u = phase.state("x", size=2, initial=[1, 0]), phase.control("u", guess=0.5)
    phase.dynamics(x=vms.external(function, size=2)(x, u))
    problem.constrain(x.final[0] - x.final[1] + 1 == 0)
    problem.minimize(phase.integral(x @ x + u**2) / 2)
    return problem


def untraceable(x, u):
    return [float(x[1]), -x[0] + (1 - math.pow(x[0], 2)) * x[1] + u]


@pytest.mark.parametrize("derivatives", ["variational", "finite-difference"])
def test_dynamics_that_cannot_be_traced_reach_the_optimum(derivatives):
    method = vms.Shooting(segments=5, control_degree=1, steps=3, derivatives=derivatives)
    assert vms.solve(oscillator(untraceable), method).objective == pytest.approx(van_der_pol.DISCONTINUOUS[5], abs=1e-6)


def test_a_saved_solution_samples_without_the_function(tmp_path):
    solution = vms.solve(oscillator(untraceable), vms.Shooting(segments=5, control_degree=1))
    assert solution.verify().passed
    solution.save(tmp_path / "s.npz")
    loaded = vms.load(tmp_path / "s.npz")
    assert np.array_equal(loaded.sample("x", [1, 2]), solution.sample("x", [1, 2]))
    with pytest.raises(vms.ModelError, match="'untraceable' is not kept"):
        loaded.verify()


def test_the_functions_own_exception_comes_through():
    calls = iter(range(30_000))

    def failing(x, u):
        if next(calls, None) is None:
            raise ZeroDivisionError("from the other library")
        return untraceable(x, u)

    with pytest.raises(ZeroDivisionError, match="other library"):
        vms.solve(oscillator(failing))


def test_a_wrong_size_is_named():
    with pytest.raises(vms.ModelError, match="size=3"):
        vms.solve(oscillator(lambda x, u: [1, 2, 3]))
