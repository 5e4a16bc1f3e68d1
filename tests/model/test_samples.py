import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares, linprog

import vms
from problems import pinene
from tests.support import cart


def test_the_pinene_fit_is_one_phase():
    solution = vms.solve(pinene.build())
    assert solution.objective == pytest.approx(pinene.OPTIMUM, rel=pinene.RELATIVE_ERROR) and solution.verify().passed


def decay_fit(times, measured, start=0.0, end=3.0):
    problem = vms.Problem()
    phase = problem.phase("decay", start, start + end)
    x, rate = phase.state("x", guess=1), problem.variable("rate", guess=1)
    phase.dynamics(x=-rate * x)
    problem.minimize(np.sum(((x + 0.1 * (phase.time - start)).at(start + times) - measured) ** 2))
    return problem, x


@pytest.mark.parametrize(
    ("seed", "start", "settings"),
    [(0, 0, {}), (1, -7, {"segments": 3}), (2, 1e6, {}), (3, 0, {"integrator": "radau"}), (4, 0, {"max_segments": 20})],
)
def test_200_measurements_in_any_order_fit_as_in_scipy(seed, start, settings):
    random = np.random.default_rng(seed)
    times = np.concatenate([random.uniform(0, 3, 195), [0, 3, 1.5, 1.5, 1.5 + 2e-16]])
    measured = 2 * np.exp(-0.7 * times) + 0.1 * times + random.normal(0, 0.05, 200)
    expected = least_squares(lambda p: p[0] * np.exp(-p[1] * times) + 0.1 * times - measured, [1, 1], xtol=1e-14)
    solution = vms.solve(decay_fit(times, measured, start)[0], vms.Shooting(**settings))
    assert solution.objective == pytest.approx(2 * expected.cost, rel=1e-6) and solution.verify().passed
    assert solution.value("rate") == pytest.approx(expected.x[1], rel=1e-5)


def test_exact_measurements_give_their_parameters_back():
    times = np.linspace(0, 3, 20)
    solution = vms.solve(decay_fit(times, 2 * np.exp(-0.7 * times) + 0.1 * times)[0])
    assert solution.value("rate") == pytest.approx(0.7, rel=1e-6) and solution.verify().passed


def test_a_fit_in_the_one_norm_matches_a_linear_programme():
    times = np.linspace(0, 1, 21)
    measured = 1 + 2 * times + np.random.default_rng(0).standard_cauchy(21) / 10
    problem = vms.Problem()
    phase = problem.phase("line", 0, 1)
    x = phase.state("x")
    phase.dynamics(x=problem.variable("slope"))
    problem.minimize(np.sum(abs(x.at(times) - measured)))
    rows = np.column_stack([times**0, times, np.eye(21), -np.eye(21)])
    expected = linprog([0, 0, *[1] * 42], A_eq=rows, b_eq=measured, bounds=[(None, None)] * 2 + [(0, None)] * 42)
    assert vms.solve(problem).objective == pytest.approx(expected.fun, rel=1e-6)


def test_a_waypoint_has_its_closed_form_and_a_jump_in_the_costate(tmp_path):
    problem, _, x, v, _ = cart(distance=0)
    problem.constrain(x.at(0.37) == 1)
    vms.solve(problem).save(tmp_path / "cart.npz")
    solution = vms.load(tmp_path / "cart.npz")
    # The stiffness of a clamped beam under a point load.
    assert solution.objective == pytest.approx(3 / (0.37 * 0.63) ** 3, rel=1e-7) and solution.verify().passed
    assert np.diff(solution.costate(x, [0.3, 0.4])) == pytest.approx(2 * solution.objective, rel=1e-5)
    assert solution.value((x * v).at([0.2, 0.37])) == pytest.approx(solution.sample(x * v, [0.2, 0.37]))
    again = vms.solve(pickle.loads(pickle.dumps(problem)), guess=solution)
    assert again.objective == pytest.approx(solution.objective)


@pytest.mark.parametrize("guess", [1, 2, 50])
def test_a_sample_keeps_its_time_while_the_end_and_the_switches_move(guess):
    problem = vms.Problem()
    phase = problem.phase("move", 0, vms.free(guess))
    x, v = phase.state("x", initial=0, final=1), phase.state("v", initial=0, final=0)
    phase.dynamics(x=v, v=phase.control("u", bounds=(-1, 1)))
    problem.constrain([x.at(0.5) == 0, v.at(0.5) == 0])
    problem.minimize(phase.end + 1e-3 * phase.integral(x**2))
    solution = vms.solve(problem, vms.Shooting(accuracy=1e-5))
    assert solution.value(phase.end) == pytest.approx(2.5, abs=1e-4) and solution.verify().passed


def test_a_sample_holds_a_free_end_back():
    problem = vms.Problem()
    phase = problem.phase("move", 0, vms.free(5))
    x = phase.state("x", initial=0)
    phase.dynamics(x=1)
    problem.minimize(phase.end + x.at(2))
    assert vms.solve(problem).objective == pytest.approx(4, rel=1e-6)


def test_a_wrong_fit_fails_the_first_order_check():
    times = np.linspace(0.1, 2.9, 9)
    solution = vms.solve(decay_fit(times, np.cos(times))[0])
    costates = solution._trajectory.arcs["decay"].costates
    costates.values[len(costates.values) // 2] += 0.3
    assert "optimality in" in str(solution.verify()) and not solution.verify().passed


def test_shapes_follow_the_times():
    problem = vms.Problem()
    phase = problem.phase("run", 0, 1)
    x, gain = phase.state("x", size=3), problem.parameter("gain", 2)
    assert x.at([[0, 0.5]]).shape == (1, 2, 3) and x.at(0.5).shape == (3,) and x[0].at([]).shape == (0,)
    assert x[1].at(0.5) is x.at([0.5])[0, 1] and gain.at([0, 1])[1] is gain


def test_bad_times_are_refused():
    problem, phase, x, _, _ = cart()
    other = problem.phase("later", 1, vms.free(2))
    y = other.state("y", initial=0)
    other.dynamics(y=1)
    for mistake, message in (
        (lambda: problem.constrain(x.at(1.5) == 0), r"x.at\(1.5\), but phase 'move' lies within \[0, 1\]"),
        (lambda: x.at(phase.end / 2), "must be numbers"),
        (lambda: x.at(np.array([1], "timedelta64[ms]")), "must be numbers"),
        (lambda: x.at(np.ma.array([0.1, 0.2], mask=[0, 1])), "none of them masked"),
        (lambda: x.at([0, np.nan]), "must be finite"),
        (lambda: (x + y).at(1), "mixes phases"),
    ):
        with pytest.raises(vms.ModelError, match=message):
            mistake()
    problem.constrain(y.at(3) <= 5)
    with pytest.raises(vms.ModelError, match=r"guessed to run from 1 to 2, but \.at\(\) asks for time 3"):
        vms.solve(problem)
    with pytest.raises(vms.ModelError, match=r"indirect method cannot take this problem: it uses y\.at"):
        vms.solve(problem, vms.Indirect())


@pytest.mark.parametrize("nodes", [4, 5])
def test_the_degree_stays_below_the_number_of_quadrature_nodes(nodes):
    problem, _, x, _, _ = cart(distance=0)
    problem.constrain(x.at(0.5) == 1)
    assert vms.solve(problem, vms.Shooting(quadrature_nodes=nodes)).objective == pytest.approx(192)
