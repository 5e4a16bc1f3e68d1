"""np.linalg.solve, inv and det: accuracy, derivatives, kernels, and their way through a whole solve."""

import numpy as np
import pytest
import scipy.linalg

import vms
from vms.kernels.emit import Port, module_text
from vms.kernels.machine import Kernel
from vms.kernels.pointwise import Compiled
from vms.symbolic import ZERO, Symbol, flatten, total, vector
from vms.symbolic.canonical import slots
from vms.symbolic.derive import dot, gradient, hessian, jacobian
from vms.symbolic.evaluate import evaluate, first_fault
from vms.symbolic.graph import ordered

INPUTS = [Symbol(name) for name in "abc"]
X = vector(INPUTS)
POINT = np.array([0.0, 0.7, -0.4])


def at(nodes, point=POINT, inputs=INPUTS):
    return evaluate(flatten(nodes), dict(zip(inputs, point, strict=True)).__getitem__)


def dense(entries, rows, columns):
    return [entries.get((i, j), ZERO) for i in range(rows) for j in range(columns)]


def complex_step(function, point):
    return np.stack([np.imag(function(point + 1e-30j * step)) / 1e-30 for step in np.eye(len(point))], axis=-1)


def matrix_of(x, size):
    """Its leading entry is x[0], which is zero at POINT."""
    first, second, third = np.random.default_rng(size).uniform(-1, 1, (3, size, size))
    first[0, 0], second[0, 0], third[0, 0] = 0, 1, 0
    return first + second * x[0] + third * np.sin(x[1] * x[2])


def right_of(x, size):
    return np.cos(np.arange(size) * x[1]) + x[2]


FORMULAS = {
    "solve": lambda x, n: np.linalg.solve(matrix_of(x, n), right_of(x, n)),
    "nested": lambda x, n: np.linalg.solve(matrix_of(x, n).T, np.linalg.solve(matrix_of(x, n), right_of(x, n)) ** 2),
    "inv": lambda x, n: np.linalg.inv(matrix_of(x, n)).ravel(),
    "inv times": lambda x, n: np.linalg.inv(matrix_of(x, n)) @ right_of(x, n),
    "det": lambda x, n: np.atleast_1d(np.linalg.det(matrix_of(x, n))),
    "constant": lambda x, n: np.linalg.solve(matrix_of(POINT, n), right_of(x, n)),
}


@pytest.mark.parametrize("size", [2, 3, 4, 7])
@pytest.mark.parametrize("name", FORMULAS)
def test_values_and_derivatives_where_the_leading_entry_is_zero(name, size):
    def formula(x):
        return FORMULAS[name](x, size)

    outputs = flatten(formula(X))
    weights = np.linspace(1, 2, len(outputs))
    weighted, slopes = total(weights * vector(outputs)), complex_step(formula, POINT)
    assert at(outputs) == pytest.approx(formula(POINT), rel=1e-11)
    assert at(dense(jacobian(outputs, INPUTS), len(outputs), 3)) == pytest.approx(slopes.ravel(), rel=1e-9)
    assert at(gradient(weighted, INPUTS)) == pytest.approx(weights @ slopes, rel=1e-9)

    def slope_at(k, distance):
        return weights @ complex_step(formula, POINT + distance * np.eye(3)[k])

    differenced = np.array([(slope_at(k, 1e-6) - slope_at(k, -1e-6)) / 2e-6 for k in range(3)])
    found = at(dense(hessian(weighted, INPUTS), 3, 3))
    assert found == pytest.approx(np.tril(differenced).ravel(), abs=1e-6 * abs(differenced).max())


@pytest.mark.parametrize("size", [3, 7])
def test_a_kernel_pivots_in_each_lane_by_itself(size):
    outputs = [node for name in ("solve", "det") for node in flatten(FORMULAS[name](X, size))]
    outputs += gradient(total(outputs), INPUTS)
    points = np.vstack([POINT, np.random.default_rng(0).uniform(-2, 2, (10, 3))])
    values, slopes = Compiled(outputs, INPUTS)(points)
    entries = dense(jacobian(outputs, INPUTS), len(outputs), 3)
    for point, value, slope in zip(points, values, slopes, strict=True):
        assert value == pytest.approx(at(outputs, point), rel=1e-9)
        assert slope.ravel() == pytest.approx(at(entries, point), rel=1e-8)


@pytest.mark.parametrize("size", [3, 8])
def test_a_hilbert_matrix_is_solved_as_well_as_by_numpy(size):
    hilbert, point = scipy.linalg.hilbert(size), np.array([1.0, 0, 0])
    right, allowed = hilbert.sum(axis=1), np.linalg.cond(hilbert) * np.finfo(float).eps
    for solution in (np.linalg.solve(hilbert * X[0], right), np.linalg.solve(hilbert, right * X[0])):
        assert abs(at(solution, point) - 1).max() < allowed
        assert abs(Compiled(flatten(solution), INPUTS)(point[None])[0] - 1).max() < allowed
    exact = scipy.linalg.invhilbert(size)
    assert at(np.linalg.inv(hilbert * X[0]), point) == pytest.approx(exact.ravel(), rel=allowed)
    assert at(np.linalg.det(hilbert * X[0]), point) / np.linalg.det(hilbert) == pytest.approx(1, rel=allowed)


@pytest.mark.parametrize(("size", "tolerance"), [(3, 1e-14), (5, 1e-14), (7, 1e-6)])
def test_the_determinant_has_derivatives_at_a_singular_matrix(size, tolerance):
    # The eigenvalues are x[0] + 0, 1, 2 and so on, and the matrix is triangular, so that its last pivot is exact.
    matrix = np.triu(np.ones((size, size)), 1) + np.diag(np.arange(size) + X[0])
    value, polynomial = np.linalg.det(matrix), np.poly(-np.arange(size))
    found = at([value, *gradient(value, INPUTS[:1]), hessian(value, INPUTS[:1])[0, 0]])
    assert found == pytest.approx([0, polynomial[-2], 2 * polynomial[-3]], rel=tolerance)
    assert Compiled([value], INPUTS)(POINT[None])[0].tolist() == [[0]]


def test_a_singular_system_in_the_unused_branch_leaves_no_nan():
    unknown = np.linalg.solve(X[0] * matrix_of(X, 3), X)[0]
    output = np.where(X[0] > 0.5, unknown, X[1] ** 2)
    assert at(dense(jacobian([output], INPUTS), 1, 3)).tolist() == at(gradient(output, INPUTS)).tolist() == [0, 1.4, 0]
    assert at(dense(hessian(output, INPUTS), 3, 3)).tolist() == [0, 0, 0, 0, 2, 0, 0, 0, 0]
    assert "singular" in first_fault(unknown, dict(zip(INPUTS, POINT, strict=True)).__getitem__)


def test_stacks_broadcast_and_uncoupled_unknowns_stay_apart():
    def formula(x):
        return np.linalg.solve(np.stack([matrix_of(x, 4), np.diag(right_of(x, 4))]), np.ones((3, 1, 4, 2)) * x[1])

    assert formula(X).shape == formula(POINT).shape
    assert at(formula(X)) == pytest.approx(formula(POINT).ravel(), rel=1e-12)
    assert list(jacobian(flatten(np.linalg.solve(np.diag(X), np.ones(3))), INPUTS)) == [(0, 0), (1, 1), (2, 2)]


def coupled_rates(x):
    size = len(x)
    return np.linalg.solve(2 * np.eye(size) + np.cos(x[:, None] - 2 * x) / size, -x)


def test_the_graph_of_the_second_derivatives_grows_as_the_square_of_the_size():
    def count(size):
        inputs = [Symbol(f"x{k}") for k in range(size)]
        rates = coupled_rates(vector(inputs))
        return len(ordered(hessian(rates @ rates, inputs).values()))

    assert count(24) < 4.2 * count(12)


@pytest.mark.parametrize("lanes", [1, 3, 8])
def test_a_kernel_in_short_blocks_has_the_values_of_its_graph(lanes):
    inputs, weights = slots("input", 14), slots("weight", 14)
    rates = flatten(coupled_rates(vector(inputs)))
    outputs = [*rates, *hessian(dot(weights, rates), inputs).values()]
    ports = [Port("read", inputs + weights), Port("write", outputs)]
    assert "@multiply" in module_text(ports, lanes) and "%spilled" in module_text(ports, lanes)
    points, results = np.random.default_rng(0).uniform(-2, 2, (28, lanes)), np.empty((len(outputs), lanes))
    kernel = Kernel(ports, lanes)
    kernel.call(points.ctypes.data, results.ctypes.data, *[None] * 7, 0)
    expected = evaluate(outputs, dict(zip(inputs + weights, points, strict=True)).__getitem__, (lanes,))
    assert pytest.approx(expected, rel=1e-10) == results.T


def test_a_large_system_propagates_with_its_first_and_second_variations():
    start = np.linspace(-1, 1, 12)

    def end_from(state):
        for _ in range(2):
            k1 = coupled_rates(state)
            k2 = coupled_rates(state + k1 / 4)
            k3 = coupled_rates(state + k2 / 4)
            state = state + (k1 + 2 * k2 + 2 * k3 + coupled_rates(state + k3 / 2)) / 12
        return state

    found = vms.propagate(lambda t, x: coupled_rates(x), start, 0, 1, integrator="rk4", steps=2)
    assert found.state == pytest.approx(end_from(start), abs=1e-14)
    assert found.transition == pytest.approx(complex_step(end_from, start), abs=1e-13)
    moved = [complex_step(end_from, start + step * np.eye(12)[3]) for step in (1e-5, -1e-5)]
    assert found.tensor[:, :, 3] == pytest.approx((moved[0] - moved[1]) / 2e-5, abs=1e-8)


def regulator(cost, start=0.0, explicit=False):
    """With `explicit`, the same equations by the Sherman-Morrison formula."""
    problem = vms.Problem()
    phase = problem.phase("run", start=start, end=start + 1)
    x, u = phase.state("x", size=4, initial=[1, -1, 0.5, 0]), phase.control("u", bounds=(-5, 5))
    push, lever = np.array([1, 0, 2, -1]) * u - x, x + np.sin(phase.time - start)
    if explicit:
        phase.dynamics(x=push - lever * (lever @ push) / (1 + lever @ lever))
        volume = 1 + x.final @ x.final
    else:
        phase.dynamics(x=np.linalg.solve(np.eye(4) + np.outer(lever, lever), push))
        volume = np.linalg.det(np.eye(4) + np.outer(x.final, x.final))
    problem.minimize(phase.integral(cost(u)) + 5 * volume)
    return problem


@pytest.mark.parametrize(
    ("cost", "start", "method"),
    [(np.square, 8e8, None), (lambda u: u * u + abs(u) / 10, 0, None), (np.square, 0, vms.Indirect())],
    ids=["late epoch", "slacks", "indirect"],
)
def test_a_solve_agrees_with_the_explicit_equations_and_survives_its_file(cost, start, method, tmp_path):
    solution = vms.solve(regulator(cost, start), method)
    assert solution.objective == pytest.approx(vms.solve(regulator(cost, explicit=True)).objective, rel=1e-6)
    solution.save(tmp_path / "solution.npz")
    assert vms.load(tmp_path / "solution.npz").verify().passed


def test_the_optimality_conditions_print_a_linear_system():
    text = str(vms.conditions(regulator(np.square)))
    assert "lu([[" in text
    assert "solve(" in text


@pytest.mark.parametrize("in_matrix", [0, 1])
def test_an_algebraic_unknown_may_enter_a_linear_system(in_matrix):
    def cost(solve):
        problem = vms.Problem()
        phase = problem.phase("run", start=0, end=1)
        x, u, z = phase.state("x", initial=1), phase.control("u"), phase.algebraic("z")
        phase.path(z == solve(vms.array([x, 1 + in_matrix * z, 0.5]), vms.array([u, np.sin(z), x]))[0])
        phase.dynamics(x=z)
        problem.minimize(phase.integral(u**2) + x.final**2)
        return vms.solve(problem).objective

    by_factors = cost(lambda lever, push: np.linalg.solve(np.eye(3) + np.outer(lever, lever), push))
    assert by_factors == pytest.approx(cost(lambda lever, push: push - lever * (lever @ push) / (1 + lever @ lever)))
