"""Costs and constraints with corners, against closed forms and linear programming."""

import pickle

import numpy as np
import pytest
from scipy.optimize import linprog

import vms
from vms.model.guess import parameter_values
from vms.model.problem import model_of
from vms.slacks.intervals import Intervals
from vms.slacks.reformulation import corners_of, reformulated

norm = np.linalg.norm


def fuel(limit=8.0, distance=1.0):
    """The least ∫|u| of the cart: full thrust, a coast, and full thrust back."""
    return limit - np.sqrt(limit**2 - 4 * limit * distance)


def cart(size=None, final=1, final_speed=0, end=1, **control):
    problem = vms.Problem("cart")
    phase = problem.phase("move", 0, end)
    x, v = phase.state("x", size, initial=0, final=final), phase.state("v", size, initial=0, final=final_speed)
    u = phase.control("u", size, **control)
    phase.dynamics(x=v, v=u)
    return problem, phase, x, v, u


def verified(problem, optimum, **arguments):
    solution = vms.solve(problem, **arguments)
    assert solution.verify().passed, solution.verify()
    assert solution.objective == pytest.approx(optimum, rel=1e-6)
    return solution


def smooth(problem):
    model = model_of(problem)
    found = reformulated(model, Intervals(model, parameter_values(model, None)))
    return found and found.smooth


def fuel_problem():
    problem, phase, _, _, u = cart()
    phase.path(abs(u) <= problem.parameter("limit", 8))
    problem.minimize(problem.parameter("price", 1) * phase.integral(abs(u)))
    return problem, phase, u


@pytest.mark.parametrize("limit", ["bounds", "path", "two paths"])
def test_least_fuel(limit):
    problem, phase, _, _, u = cart(bounds=(-8, 8) if limit == "bounds" else None)
    if limit != "bounds":
        phase.path(abs(u) <= 8 if limit == "path" else [u <= 8, u >= -8])
    problem.minimize(phase.integral(abs(u)))
    solution = verified(problem, 8 - 4 * np.sqrt(2))
    assert solution.objective == pytest.approx(8 - 4 * np.sqrt(2), abs=1e-6)
    assert abs(solution.mesh() - fuel() / 16).min() < 1e-6


def test_the_solution_is_in_the_users_terms(tmp_path):
    problem, phase, u = fuel_problem()
    verified(problem, fuel()).save(tmp_path / "fuel.npz")
    solution = vms.load(tmp_path / "fuel.npz")
    assert [own.name for own in solution._model.phases[0].controls] == ["u"]
    assert solution.sample(u, [0.1, 0.5, 0.9]) == pytest.approx([8, 0, -8], abs=1e-5)
    assert solution.value([u.final, phase.integral(abs(u))]) == pytest.approx([-8, fuel()], abs=1e-5)
    assert solution.costate("v", fuel() / 16) == pytest.approx(-1, abs=1e-4)
    assert solution.sensitivity("limit") == pytest.approx(1 - 6 / np.sqrt(32), abs=1e-5)
    assert solution.sensitivity("price") == pytest.approx(fuel(), abs=1e-5)
    assert solution.verify().passed and solution.verify().optimality_gap < 1e-5
    solution.plot(tmp_path / "fuel.png")
    verified(problem, fuel(9), guess=solution, parameters={"limit": 9})


def test_an_error_holds_an_iterate_in_the_users_terms():
    problem, _, u = fuel_problem()
    with pytest.raises(vms.ConvergenceError) as caught:
        vms.solve(problem, parameters={"limit": 3})
    assert abs(caught.value.solution.sample(u, 0.1)) <= 3 + 1e-6
    verified(problem, fuel(), guess=caught.value.solution)

    def interrupt(step):
        if step.iteration > 2:
            raise KeyboardInterrupt

    with pytest.raises(vms.Interrupted) as stopped:
        vms.solve(problem, progress=interrupt)
    assert np.isfinite(stopped.value.solution.sample("u", 0.5))


def test_prepare_and_continuation():
    problem, *_ = fuel_problem()
    prepared = pickle.loads(pickle.dumps(vms.prepare(problem)))
    first = prepared.solve(parameters={"limit": 6})
    assert first.objective == pytest.approx(fuel(6), rel=1e-6)
    assert prepared.solve(first, {"limit": 7}).objective == pytest.approx(fuel(7), rel=1e-6)
    assert vms.continuation(problem, {"limit": 5})[-1].objective == pytest.approx(fuel(5), rel=1e-6)


def test_a_prepared_problem_notices_a_parameter_that_changes_sign():
    problem, phase, x, _, u = cart(final=None, final_speed=None, guess=1)
    problem.minimize(phase.integral(u**2) + problem.parameter("weight", 1) * abs(x.final))
    prepared = vms.prepare(problem)
    assert prepared.solve().objective == pytest.approx(0, abs=1e-7)
    # 3 x² − |x| is least at |x| = 1/6.
    assert prepared.solve(parameters={"weight": -1}).objective == pytest.approx(-1 / 12, rel=1e-6)


def test_maximum_and_minimum_of_a_control():
    problem, phase, _, _, u = cart(bounds=(-8, 8))
    problem.maximize(phase.integral(3 * np.minimum(u, 0) - np.maximum(0, u)) / 2)
    verified(problem, -fuel())


def test_a_state_that_accumulates_fuel_over_two_phases():
    problem, phases = vms.Problem(), []
    for k in (0, 1):
        phases.append(phase := problem.phase(f"half {k}", k / 2, (k + 1) / 2))
        phase.state("x", **({"final": 1} if k else {"initial": 0}))
        v = phase.state("v", **({"final": 0} if k else {"initial": 0}))
        used = phase.state("used", initial=None if k else 0, bounds=(0, None))
        u = phase.control("u", bounds=(-8, 8))
        phase.dynamics(x=v, v=u, used=abs(u))
    problem.link(*phases)
    problem.minimize(used.final)
    assert verified(problem, fuel()).sample("used", [0.1, 0.6]) == pytest.approx([0.8, fuel() / 2], abs=1e-5)


def test_a_budget_that_is_not_used_up_reports_the_true_values():
    problem, phase, _, v, u = cart()
    used = phase.state("used", initial=0, bounds=(0, 10))
    phase.dynamics(used=abs(u))
    problem.constrain((speeding := phase.integral(np.maximum(v - 1, 0))) <= 5)
    problem.minimize(phase.integral(u**2))
    solution = verified(problem, 12)
    assert solution.sample(used, [0.5, 1]) == pytest.approx([1.5, 3], abs=1e-5)
    assert solution.value(speeding) == pytest.approx(3**-1.5, abs=1e-6)


def test_planar_least_fuel():
    problem, phase, _, _, u = cart(2, final=[0.6, 0.8])
    phase.path(norm(u) <= 8)
    problem.minimize(phase.integral(norm(u)))
    solution = verified(problem, fuel())
    assert solution.sample(u, [0.1, 0.5]) == pytest.approx(np.array([[4.8, 6.4], [0, 0]]), abs=1e-3)
    verified(problem, fuel(), guess=solution)


def test_one_norm_under_a_limit_on_the_largest_component():
    problem, phase, _, _, u = cart(2, final=[1, -0.5])
    phase.path(np.max(abs(u)) <= 8)
    problem.minimize(phase.integral(norm(u, 1)))
    verified(problem, fuel() + fuel(distance=0.5))


def test_infinity_norm_against_linear_programming():
    count, target = 10, np.array([1, -0.4])
    problem, phase, _, _, u = cart(2, final=target, final_speed=[0, 1], bounds=(-8, 8))
    problem.minimize(phase.integral(norm(u, np.inf)))
    # The unknowns are each component on each segment, and then the slacks.
    reach = np.array([(count - 0.5 - np.arange(count)) / count**2, np.full(count, 1 / count)])
    equalities = np.hstack([np.kron(np.eye(2), reach), np.zeros((4, count))])
    limits = np.kron([[1, 0, -1], [-1, 0, -1], [0, 1, -1], [0, -1, -1]], np.eye(count))
    cost = np.repeat([0, 0, 1 / count], count)
    best = linprog(cost, limits, np.zeros(4 * count), equalities, [1, 0, -0.4, 1], bounds=(-8, 8))
    verified(problem, best.fun, method=vms.Shooting(segments=count, control_degree=0))


@pytest.mark.parametrize(("weight", "optimum"), [(30, 12), (12, 9)])
def test_an_end_point_cost(weight, optimum):
    """12 x² + weight × |x − 1| is least on the corner, or at x = weight / 24."""
    problem, phase, x, _, u = cart(final=None)
    problem.minimize(phase.integral(u**2) + weight * abs(x.final - 1))
    verified(problem, optimum)


def test_a_distance_that_vanishes_at_the_optimum():
    problem, phase, x, _, u = cart(2, final=None)
    problem.minimize(phase.integral(u @ u) + 50 * norm(x.final - np.array([0.6, 0.8])))
    assert smooth(problem) is None
    verified(problem, 12)


def test_minimax():
    """With a switch at t, 1 − x = v gives t² − 4 t + 2.5 = 0."""
    problem, _, x, v, _ = cart(final=None, final_speed=None, bounds=(-1, 1))
    problem.minimize(np.maximum(abs(x.final - 1), abs(v.final)))
    assert len(smooth(problem).variables) == 1
    verified(problem, 3 - np.sqrt(6))


def test_the_absolute_value_of_a_state():
    """x = (1 − t/2)² until it rests at zero."""
    problem = vms.Problem()
    phase = problem.phase("settle", 0, 3)
    x, u = phase.state("x", initial=1), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(abs(x) + u**2))
    verified(problem, 4 / 3)


def test_constraints_are_split_with_no_slack():
    problem, phase, x, v, u = cart(2, final=None)
    phase.path([np.max(abs(x)) <= 1, np.maximum(v[0], u[1]) <= 3, np.minimum(v[0], v[1]) >= -2])
    problem.constrain(norm(x.final, 1) <= 1)
    model = smooth(problem)
    assert not corners_of(model) and not model.variables and len(model.phases[0].u) == 2
    assert (len(model.phases[0].paths), len(model.constraints)) == (7, 4)


@pytest.mark.parametrize(
    "declare",
    [
        lambda problem, phase, x, u: problem.maximize(abs(x.final)),
        lambda problem, phase, x, u: problem.minimize(np.minimum(x.final, 1)),
        lambda problem, phase, x, u: problem.minimize(problem.parameter("k", -1) * phase.integral(abs(u))),
        lambda problem, phase, x, u: problem.minimize(phase.integral(x * abs(u))),
        lambda problem, phase, x, u: problem.minimize(phase.integral(abs(abs(u) - 1) ** 2)),
        lambda problem, phase, x, u: problem.minimize(phase.integral(np.sin(abs(u)))),
        lambda problem, phase, x, u: problem.minimize(phase.integral((abs(u) - 10) ** 2)),
        lambda problem, phase, x, u: problem.minimize(1 / (1 + abs(x.final))),
        lambda problem, phase, x, u: problem.minimize(phase.integral(abs(u + 9))),
        lambda problem, phase, x, u: problem.constrain(phase.integral(abs(u)) == 3),
        lambda problem, phase, x, u: phase.path(abs(u) >= 1),
        lambda problem, phase, x, u: phase.path(x * abs(u) <= 1),
        lambda problem, phase, x, u: phase.dynamics(used=abs(u) + 0 * phase.state("used", initial=0, final=3)),
        lambda problem, phase, x, u: (
            phase.dynamics(mass=-abs(u) * (mass := phase.state("mass", initial=1))),
            problem.maximize(mass.final),
        ),
    ],
)
def test_what_would_not_be_exact_is_left_alone(declare):
    problem, phase, x, _, u = cart(final=None, bounds=(-8, 8))
    declare(problem, phase, x, u)
    assert smooth(problem) is None


@pytest.mark.parametrize(
    "cost",
    [
        lambda problem, phase, x, u: phase.integral(abs(u)) / (phase.end - phase.start),
        lambda problem, phase, x, u: phase.integral(abs(u) * (1 + x**2) / problem.variable("k", bounds=(1, 2))),
        lambda problem, phase, x, u: phase.integral(np.maximum(abs(u) - 1, 0) * phase.time),
        lambda problem, phase, x, u: -1 / (1 + abs(x.final)) + phase.integral(abs(u)) ** 2,
    ],
)
def test_monotony_is_followed_through_factors_and_nesting(cost):
    problem, phase, x, _, u = cart(final=None, end=vms.free(1, (0, 2)))
    problem.minimize(cost(problem, phase, x, u))
    assert not corners_of(smooth(problem))


def test_maximising_an_absolute_value_finds_the_true_optimum():
    problem, _, x, _, _ = cart(final=None, final_speed=None, bounds=(-1, 1), guess=0.3)
    problem.maximize(abs(x.final))
    verified(problem, 0.5)
