import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import vms
from tests.support import differences, random_expression
from vms.integrate.block_lu import BlockLu

METHODS = "radau", "gauss"


def van_der_pol(t, x):
    return [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]]


def robertson(t, y):
    slow, middle, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [middle - slow, slow - middle - fast, fast]


def pendulum(t, x):
    return [x[1], np.cos(t) - np.sin(x[0])]


@pytest.mark.parametrize(
    ("rates", "initial", "end"), [(van_der_pol, [2, 0], 1000), (robertson, [1, 0, 0], 40), (robertson, [1, 0, 0], 1e9)]
)
def test_stiff_systems_reach_scipys_values_by_default(rates, initial, end):
    expected = solve_ivp(rates, (0, end), initial, method="Radau", rtol=1e-9, atol=1e-18).y[:, -1]
    for integrator in (None, "radau"):
        reached = vms.propagate(rates, initial, 0, end, order=0, integrator=integrator).state
        assert reached == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("rates", "initial", "end", "order", "step"),
    [
        (van_der_pol, [2, 0], 1000, 1, 1e-6),
        (van_der_pol, [2, 0], 500, 2, 1e-6),
        (robertson, [1, 1e-5, 0.1], 40, 2, 1e-8),
    ],
)
def test_stiff_sensitivities_match_differences(rates, initial, end, order, step):
    initial, result = np.array(initial, dtype=float), vms.propagate(rates, initial, 0, end, order=order)
    for exact, lower in ((result.transition, "state"), (result.tensor, "transition"))[:order]:
        expected = differences(
            lambda x, lower=lower: getattr(vms.propagate(rates, x, 0, end, order=1), lower), initial, step
        )
        assert abs(exact - expected).max() < 1e-5 * abs(expected).max()


@pytest.mark.parametrize(("integrator", "order"), [("radau", 7), ("gauss", 6)])
def test_each_method_shows_its_order(integrator, order):
    exact = solve_ivp(pendulum, (0, 5), [1, 0], method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    ends = [vms.propagate(pendulum, [1, 0], 0, 5, order=0, integrator=integrator, steps=n).state for n in (10, 20, 40)]
    assert -np.diff(np.log2(abs(ends - exact).max(axis=1))) == pytest.approx(order, abs=0.15)


def test_radau_damps_a_fast_mode_in_one_step_and_gauss_keeps_an_invariant():
    assert abs(vms.propagate(lambda t, x: -1e9 * x, [1], 0, 1, integrator="radau", steps=1).state) < 1e-8
    turned = vms.propagate(lambda t, x: [x[1], -x[0]], [1, 0], 0, 1000, integrator="gauss", steps=300).state
    assert turned @ turned == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("integrator", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_derivatives_are_those_of_a_few_long_steps(integrator, seed):
    def rates(t, x):
        random = np.random.default_rng(seed)
        return [random_expression(random, [t, *x], 2) - 10.0**k * x[k] for k in range(3)]

    def step(x):
        return vms.propagate(rates, x, 0, 1, integrator=integrator, steps=2)

    initial = np.random.default_rng(seed).uniform(-1, 1, 3)
    assert step(initial).transition == pytest.approx(differences(lambda x: step(x).state, initial), abs=1e-8)
    assert step(initial).tensor == pytest.approx(differences(lambda x: step(x).transition, initial), abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_linear_system_matches_its_matrix_exponential(seed):
    random, size = np.random.default_rng(seed), 12
    matrix = random.normal(size=(size, size)) * (random.random((size, size)) < 0.2) - np.diag(
        10 ** random.uniform(0, 5, size)
    )
    initial = random.normal(size=(5, size))
    result = vms.propagate(lambda t, x: matrix @ x, initial, 0, [0.3, 1], order=1, integrator="radau")
    for time, states, transitions in zip((0.3, 1), result.state, result.transition, strict=True):
        assert states == pytest.approx(initial @ expm(time * matrix).T, abs=1e-9)
        assert transitions[0] == pytest.approx(expm(time * matrix), abs=1e-7)


def test_the_factors_of_a_chain_or_a_star_have_no_fill():
    chain = [(i, j) for i in range(200) for j in (i - 1, i, i + 1) if 0 <= j < 200]
    star = [place for k in range(200) for place in ((0, k), (k, 0), (k, k))]
    for entries in (chain, star):
        assert BlockLu(entries, 200).count == len(set(entries))


def test_failures_say_what_to_do():
    with pytest.raises(vms.ConvergenceError, match=r"stiff\. Use integrator='radau'"):
        vms.propagate(robertson, [1, 0, 0], 0, 1e9, order=0, integrator="dop853")
    with pytest.raises(vms.ConvergenceError, match=r"stall at t = (1|0\.9999)"):
        vms.propagate(lambda t, x: x**2, [1], 0, 2, integrator="radau")
    with pytest.raises(vms.ConvergenceError, match="need more steps"):
        vms.propagate(lambda t, x: x**2, [1], 0, 5, integrator="radau", steps=1)


@pytest.mark.parametrize("integrator", [None, "dop853", *METHODS])
def test_the_transition_matrix_at_an_equilibrium(integrator):
    matrix = np.array([[0, 1], [-100, 0]])
    result = vms.propagate(lambda t, x: matrix @ x, [0, 0], 0, 10, integrator=integrator)
    assert result.transition == pytest.approx(expm(10 * matrix), abs=1e-8)
