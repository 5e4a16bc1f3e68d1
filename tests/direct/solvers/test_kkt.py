"""The uses of the KKT matrix: with the frontal solver, and where that is too wide with scikit-sparse or SciPy."""

import numpy as np
import pytest
from scipy import sparse

import vms
from problems import orbit_raising
from vms.direct.refinement.setup import Setup
from vms.direct.solvers import cholesky, kkt
from vms.direct.solvers.frontal import solver
from vms.model.problem import model_of


@pytest.fixture(params=["frontal", "cholmod", "scipy"], autouse=True)
def library(request, monkeypatch):
    if request.param == "frontal":
        return
    monkeypatch.setattr(solver, "_MOST_MEAN_FRONT", 1)
    if request.param == "scipy":
        monkeypatch.setattr(cholesky, "cholmod", lambda: None)
    elif cholesky.cholmod() is None:
        pytest.skip("scikit-sparse is not installed")


def test_the_factor_solves_and_counts_negative_eigenvalues():
    coupling = sparse.random_array((12, 30), density=0.2, random_state=0)
    matrix = sparse.block_array([[sparse.eye_array(30), coupling.T], [coupling, -sparse.eye_array(12)]])
    factor = cholesky.factorize(matrix)
    assert factor.negative_pivots == 12
    assert matrix @ factor.solve(np.ones(42)) == pytest.approx(np.ones(42))


def test_projection_meets_the_constraints():
    nlp = Setup.of(model_of(orbit_raising.build()), vms.Shooting(segments=10), None, None).nlp()
    *_, x = kkt.projected(nlp, nlp.start, 100, 1e-9)
    assert abs(nlp.violations(nlp.start)).max() > 1e-2 > 1e-9 > abs(nlp.violations(x)).max()


def test_estimated_multipliers_make_a_warm_start_short():
    method = vms.Shooting(segments=10, steps=2)
    assert vms.solve(orbit_raising.build(), method, vms.solve(orbit_raising.build(), method)).iterations <= 2


@pytest.mark.parametrize("duration", [3.0, 3.3])
def test_the_second_order_check_finds_the_conjugate_point_at_pi(duration):
    """∫u² − x² has the stationary point x = 0 for any duration, but a minimum only up to π."""
    problem = vms.Problem()
    phase = problem.phase("string", 0, duration)
    x, u = phase.state("x", initial=0, final=0), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(u**2 - x**2 + x**4))
    solution = vms.solve(problem, vms.Shooting(segments=10))
    assert solution.verify().second_order
    assert (solution.objective < -1e-4) == (duration > np.pi)
