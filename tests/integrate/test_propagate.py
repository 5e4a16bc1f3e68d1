import numpy as np
import pytest
from scipy.integrate import DOP853, solve_ivp
from scipy.linalg import expm

import vms
from tests.support import differences, random_expression
from vms.integrate.tableau import dop853_error_weights, tableau_of

START = np.array([1.0, 0, 0, 1.2])
HEUN = vms.Tableau([[1]], [0.5, 0.5])
KUTTA = vms.Tableau([[0.5], [-1, 2]], [1 / 6, 2 / 3, 1 / 6])


def kepler(t, x):
    return np.concatenate([x[2:], -x[:2] / np.linalg.norm(x[:2]) ** 3])


def riccati(t, x):
    return -2 * t * x**2


@pytest.mark.parametrize(
    ("integrator", "order", "steps"),
    [(vms.Tableau([[0]], [1]), 1, 400), (HEUN, 2, 200), (KUTTA, 3, 100), ("rk4", 4, 80), ("rk8", 8, 8)],
)
def test_each_integrator_shows_its_order_in_the_state_and_both_derivatives(integrator, order, steps):
    # x = x0 / (1 + x0 t²), at x0 = 1 and t = 2.
    exact = np.array([1 / 5, 1 / 25, -8 / 125])

    def errors(count):
        result = vms.propagate(riccati, [1.0], 0, 2, integrator=integrator, steps=count)
        return abs(np.array([result.state.item(), result.transition.item(), result.tensor.item()]) - exact)

    assert np.log2(errors(steps) / errors(2 * steps)) == pytest.approx(order, abs=0.1 * order)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9, 1e-12])
def test_adaptive_steps_close_an_orbit_to_the_tolerance(tolerance):
    period = 2 * np.pi * (2 - 1.2**2) ** -1.5
    assert vms.propagate(kepler, START, 0, period, order=0, tolerance=tolerance).state == pytest.approx(
        START, abs=300 * tolerance
    )


def test_a_linear_system_has_the_matrix_exponential():
    matrix = np.random.default_rng(1).normal(size=(5, 5))
    result = vms.propagate(lambda t, x: matrix @ x, np.ones(5), 1, -0.5)
    assert result.transition == pytest.approx(expm(-1.5 * matrix), rel=1e-9)
    assert not result.tensor.any()


@pytest.mark.parametrize("seed", range(3))
def test_derivatives_are_those_of_the_steps_taken(seed):
    def rates(t, x):
        random = np.random.default_rng(seed)
        return [random_expression(random, [t, *x], 2) for _ in x]

    def flown(x, order):
        return vms.propagate(rates, x, 0.2, 1.5, order=order, integrator="rk4", steps=3)

    x = np.array([0.3, -0.4, 0.9])
    assert flown(x, 2).transition == pytest.approx(differences(lambda x: flown(x, 0).state, x), abs=1e-8)
    assert flown(x, 2).tensor == pytest.approx(differences(lambda x: flown(x, 1).transition, x), abs=1e-8)


def test_many_states_and_times_agree_with_scipy():
    starts, times = START * np.linspace(0.9, 1.1, 11)[:, None], [0, 1, 1, 2.5]
    result = vms.propagate(kepler, starts, 0, times)
    assert result.tensor.shape == (4, 11, 4, 4, 4)
    for k, start in enumerate(starts):
        flight = solve_ivp(kepler, (0, 2.5), start, "DOP853", rtol=1e-12, atol=1e-13, dense_output=True)
        assert result.state[:, k] == pytest.approx(flight.sol(times).T, abs=1e-9)
    assert np.linalg.det(result.transition) == pytest.approx(1, abs=1e-9)


def test_a_singularity_is_reported_with_its_time():
    with pytest.raises(vms.ConvergenceError, match=r"stall at t = (1|0\.9999)"):
        vms.propagate(lambda t, x: x**2, [1.0], 0, 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"integrator": "rk45"}, "Did you mean 'rk4'"),
        ({"integrator": "rk4"}, "needs steps"),
        ({"order": 3}, "order is 3"),
        ({"integrator": ([[1, 0], [0, 1]], [0.5, 0.5]), "steps": 1}, "explicit"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(vms.ModelError, match=message):
        vms.propagate(kepler, START, 0, 1, **settings)


def test_the_eighth_order_tableau_is_scipys():
    tableau = tableau_of("rk8")
    assert all(map(np.array_equal, (tableau.a, tableau.b, tableau.c), (DOP853.A, DOP853.B, DOP853.C)))
    assert np.array_equal(dop853_error_weights(), [DOP853.E5[:-1], DOP853.E3[:-1]])
