import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import vms
from tests.support import cart


def lagged_cart(lag_s):
    """Rest to rest with the least ∫u², through an actuator with this time constant."""
    problem = vms.Problem("lagged cart")
    phase = problem.phase("move", 0, 1)
    phase.state("x", initial=0, final=1)
    v, a, u = phase.state("v", initial=0, final=0), phase.state("a", initial=0), phase.control("u")
    phase.dynamics(x=v, v=a, a=(u - a) / lag_s)
    problem.minimize(phase.integral(u**2))
    return problem


def lagged_cart_optimum(lag_s):
    """From the controllability Gramian of (x, v), in which exp(−1 / lag) is lost in rounding."""
    e = lag_s
    cross = 1 / 2 - e + e**2 / 2
    return np.linalg.inv([[1 / 3 - e + e**2 + e**3 / 2, cross], [cross, 1 - 1.5 * e]])[0, 0]


def is_solved_implicitly(solution):
    return bool(solution._outcome.settings.get("stiff"))


@pytest.mark.parametrize("lag_s", [1e-2, 1e-4, 1e-6, 1e-9])
def test_the_default_switches_where_a_phase_is_stiff(lag_s):
    solution = vms.solve(lagged_cart(lag_s))
    assert is_solved_implicitly(solution) == (lag_s < 1e-3)
    assert solution.objective == pytest.approx(lagged_cart_optimum(lag_s), rel=1e-6)
    assert solution.accurate and solution.verify().passed


@pytest.mark.parametrize("integrator", ["radau", "gauss"])
@pytest.mark.parametrize("settings", [{}, {"segments": 6}, {"segments": 4, "steps": 2}, {"solver": "builtin"}])
def test_an_implicit_method_can_be_named(integrator, settings):
    solution = vms.solve(cart()[0], vms.Shooting(integrator=integrator, **settings))
    assert solution.objective == pytest.approx(12, rel=1e-7) and solution.verify().passed
    assert solution.sensitivity("distance") == pytest.approx(24, rel=1e-6)
    assert solution.costate("x", 0.3) == pytest.approx(-24, rel=1e-5)


@pytest.mark.parametrize("integrator", ["radau", "gauss"])
def test_the_nlps_derivatives_are_exact(integrator):
    problem = vms.Problem()
    gain = problem.variable("gain", guess=2)
    phase = problem.phase("run", 0, vms.free(1))
    x, u = phase.state("x", size=2, guess=vms.linear([1, 0.5], [0.3, 0.8])), phase.control("u", guess=0.4)
    phase.dynamics(x=[gain * np.sin(x[1] * u) + phase.time, -200 * (x[1] - x[0] ** 2) * (1 + u**2)])
    phase.path(x[0] * x[1] + u <= 5)
    problem.minimize(phase.integral(x[1] ** 2 * u**2) + phase.end)
    assert vms.check_derivatives(problem, vms.Shooting(segments=5, integrator=integrator, steps=2)).passed


def test_fifty_states_match_the_riccati_solution():
    size, duration = 50, 0.5
    conduction = size**2 * (np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size))
    inflow, initial = size**2 * np.eye(size)[-1], np.sin(np.pi * np.arange(1, size + 1) / (size + 1))
    problem = vms.Problem("rod")
    phase = problem.phase("cooling", 0, duration)
    x, u = phase.state("x", size=size, initial=initial), phase.control("u")
    phase.dynamics(x=conduction @ x + inflow * u)
    problem.minimize(phase.integral(x @ x / size + 0.1 * u**2))
    solution = vms.solve(problem)

    hamiltonian = np.block([[conduction, -10 * np.outer(inflow, inflow)], [-np.eye(size) / size, -conduction.T]])
    back, riccati = expm(-duration / 2000 * hamiltonian), np.zeros((size, size))
    for _ in range(2000):
        states, costates = np.split(back[:, :size] + back[:, size:] @ riccati, 2)
        riccati = costates @ np.linalg.inv(states)
    assert is_solved_implicitly(solution) and solution.verify().passed
    assert solution.objective == pytest.approx(initial @ riccati @ initial, rel=1e-6)


def test_stiffness_is_found_at_rest_and_where_it_only_arises_on_the_way():
    for rates in (lambda x, a, u: {"x": a, "a": 1e7 * (u - a)}, lambda x, a, u: {"x": u, "a": 1e7 * x**2 * (x - a)}):
        problem = vms.Problem()
        phase = problem.phase("run", 0, 1)
        x, a, u = phase.state("x", initial=0), phase.state("a", initial=0), phase.control("u")
        phase.dynamics(**rates(x, a, u))
        problem.minimize(phase.integral(u**2) + 10 * (x.final - 1) ** 2)
        solution = vms.solve(problem)
        assert is_solved_implicitly(solution) and solution.verify().passed
        assert solution.objective == pytest.approx(10 / 11, rel=2e-6)


def test_robertsons_rate_constants_are_fitted_over_eight_decades_of_time():
    def rates(t, y, k):
        slow, middle, fast = k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] ** 2
        return [middle - slow, slow - middle - fast, fast]

    times, truth, sizes = np.logspace(-4, 4, 30), np.array([0.04, 1e4, 3e7]), [1, 3e-5, 1]
    exact = solve_ivp(rates, (0, 1e4), [1, 0, 0], "Radau", times, args=(truth,), rtol=1e-8, atol=1e-13).y.T
    measured = exact * np.random.default_rng(0).normal(1, 0.01, exact.shape)
    problem = vms.Problem()
    phase, k = problem.phase("run", 0, 1e4), problem.variable("k", size=3, guess=[0.1, 3e3, 1e7], bounds=(0, None))
    y = phase.state("y", size=3, initial=[1, 0, 0])
    phase.dynamics(y=rates(phase.time, y, k))
    problem.minimize(np.sum(((y.at(times) - measured) / sizes) ** 2))
    solution = vms.solve(problem)
    assert solution.value(k) == pytest.approx(truth, rel=0.05) and solution.verify().passed
    assert solution.objective < np.sum(((exact - measured) / sizes) ** 2)


def test_a_stiff_bang_bang_switch_is_located():
    problem = vms.Problem()
    phase = problem.phase("move", 0, vms.free(3))
    phase.state("x", initial=0, final=1)
    v, a = phase.state("v", initial=0, final=0), phase.state("a", initial=0)
    phase.dynamics(x=v, v=a, a=1e6 * (phase.control("u", bounds=(-1, 1)) - a))
    problem.minimize(phase.end)
    solution = vms.solve(problem)
    assert solution.objective == pytest.approx(2 + 1e-6, rel=1e-6) and solution.verify().passed


def test_a_saved_stiff_solution_is_verified_and_a_named_explicit_method_is_kept(tmp_path):
    vms.solve(lagged_cart(1e-7)).save(tmp_path / "cart.npz")
    assert vms.load(tmp_path / "cart.npz").verify().passed
    assert not is_solved_implicitly(vms.solve(lagged_cart(5e-4), vms.Shooting(integrator="rk8")))


@pytest.mark.parametrize(("rate", "guess"), [(np.square, 1000), (np.exp, 30)])
def test_a_guess_that_blows_up_is_recovered_from(rate, guess):
    def solved(guess):
        problem = vms.Problem()
        phase = problem.phase("run", 0, 10)
        x, u = phase.state("x", initial=0.5, guess=guess), phase.control("u")
        phase.dynamics(x=rate(x) + u)
        problem.minimize(phase.integral(u**2 + x**2))
        return vms.solve(problem)

    solution = solved(guess)
    assert solution.objective == pytest.approx(solved(0).objective, rel=2e-6) and solution.verify().passed


@pytest.mark.parametrize("settings", [{"integrator": "radau"}, {"integrator": "radau", "steps": 2}])
def test_a_named_method_resolves_the_layers_too(settings):
    solution = vms.solve(lagged_cart(1e-5), vms.Shooting(**settings))
    assert solution.objective == pytest.approx(lagged_cart_optimum(1e-5), rel=1e-6) and solution.verify().passed


@pytest.mark.parametrize("rate", [1e3, 1e7])
def test_a_cost_or_a_peak_that_lies_wholly_in_the_initial_layer(rate):
    problem = vms.Problem()
    phase = problem.phase("run", 0, 1)
    x, u = phase.state("x", initial=1), phase.control("u")
    phase.dynamics(x=rate * (u - x))
    problem.minimize(rate * phase.integral(x**2 + u**2))
    assert vms.solve(problem).objective == pytest.approx(np.sqrt(2) - 1, rel=1e-6)

    problem = vms.Problem()
    phase, dose = problem.phase("run", 0, 1), problem.variable("dose", guess=0.1, bounds=(0, 10))
    x, y = phase.state("x", initial=dose), phase.state("y", initial=0)
    phase.dynamics(x=-rate * x, y=rate * (x - y))
    phase.path(y <= 1)
    problem.maximize(dose)
    assert vms.solve(problem).objective == pytest.approx(np.e, rel=2e-6)
