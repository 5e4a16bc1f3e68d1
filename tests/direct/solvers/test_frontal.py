import numpy as np
import pytest
from scipy import sparse

import vms
from problems import case
from vms.direct.solvers.frontal import solver
from vms.direct.solvers.frontal.solver import FrontalSolver
from vms.direct.solvers.ipopt import ma27


def solver_of(matrix):
    lower = sparse.coo_array(np.tril(matrix))
    return FrontalSolver(lower.row, lower.col, len(matrix)), lower.data


def saddle_point(random, hubs):
    """A banded, indefinite Hessian with a banded Jacobian, and a few unknowns that touch everything."""
    n = int(random.integers(2, 90))
    m = int(random.integers(1, n))
    hessian = np.triu(np.tril(random.normal(size=(n, n)), 0), -3) * (random.random((n, n)) < 0.6)
    hessian[np.diag_indices(n)] = random.normal(size=n) * 10.0 ** random.integers(-4, 4, n)
    jacobian = random.normal(size=(m, n)) * (abs(np.arange(n) - np.arange(m)[:, None] * n // m) < 4)
    jacobian[:, :hubs] = random.normal(size=jacobian[:, :hubs].shape)
    matrix = np.block([[hessian + hessian.T, jacobian.T], [jacobian, np.zeros((m, m))]])
    order = random.permutation(n + m)
    return matrix[np.ix_(order, order)]


@pytest.mark.parametrize("seed", range(40))
def test_inertia_and_solution_agree_with_lapack(seed):
    random = np.random.default_rng(seed)
    matrix = saddle_point(random, seed % 3)
    frontal, entries = solver_of(matrix)
    assert frontal.factor(entries, 0.1) == np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
    right = random.normal(size=len(matrix))
    frontal.solve(x := right.copy())
    assert abs(matrix @ x - right).max() < 1e-12 * abs(matrix).max() * abs(x).max()


def test_pivots_that_all_wait_outgrow_the_first_front():
    # Each unknown is tied only to a hub, which comes last.
    matrix = 1e-3 * np.eye(200)
    matrix[0, 1:] = matrix[1:, 0] = 1
    frontal, entries = solver_of(matrix)
    assert frontal.factor(entries, 0.1) == 1
    frontal.solve(x := matrix @ np.arange(200.0))
    assert x == pytest.approx(np.arange(200), abs=1e-7)


@pytest.mark.parametrize("matrix", [[[1, 1], [1, 1]], [[1, 0], [0, 0]], [[0, 0, 1], [0, 0, 1], [1, 1, 0]]])
def test_a_singular_matrix_is_reported(matrix):
    frontal, entries = solver_of(np.array(matrix, dtype=float))
    assert frontal.factor(entries, 0.1) is None


@pytest.mark.skipif(not ma27.is_usable({}), reason="this IPOPT has no hook for a linear solver")
def test_ipopt_takes_the_same_steps_as_with_mumps_and_falls_back_on_it(monkeypatch):
    calls, bound = [], FrontalSolver.bound
    monkeypatch.setattr(FrontalSolver, "bound", lambda *args: calls.append(1) or bound(*args))
    problem = case("brachistochrone").build()
    mumps = vms.solve(problem, vms.Shooting(segments=10, ipopt={"linear_solver": "mumps"}))
    monkeypatch.setattr(solver, "_MOST_MEAN_FRONT", 1)
    fallen_back = vms.solve(problem, vms.Shooting(segments=10, solver="ipopt"))
    assert not calls
    monkeypatch.setattr(solver, "_MOST_MEAN_FRONT", 100)
    frontal = vms.solve(problem, vms.Shooting(segments=10, solver="ipopt"))
    assert calls
    for other in (fallen_back, frontal):
        assert other.iterations == mumps.iterations
        assert other.objective == pytest.approx(mumps.objective, rel=1e-10)
