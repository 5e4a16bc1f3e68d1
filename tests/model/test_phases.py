"""Several phases, and problems with no control or no objective, against closed forms."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, make_interp_spline

import vms
from vms.direct.refinement.setup import Setup
from vms.model.arguments import FunctionGuess
from vms.model.problem import model_of


def mover(problem, name, start, end, **x_settings):
    phase = problem.phase(name, start, end)
    x, u = phase.state("x", **x_settings), phase.control("u")
    phase.dynamics(x=u)
    return phase, x, phase.integral(u**2)


def chain(count):
    problem = vms.Problem()
    ends = [{"initial": 0 if k == 0 else None, "final": 1 if k == count - 1 else None} for k in range(count)]
    phases, _, costs = zip(*(mover(problem, f"p{k}", k, k + 1, **ends[k]) for k in range(count)), strict=True)
    for pair in itertools.pairwise(phases):
        problem.link(*pair)
    problem.minimize(sum(costs))
    return problem


def test_many_like_phases_run_as_one_batch():
    problem, method = chain(40), vms.Shooting(segments=2)
    assert len(Setup.of(model_of(problem), method, None, None).nlp().transcription.segment_blocks()) == 1
    solution = vms.solve(problem, method)
    assert solution.objective == pytest.approx(1 / 40)
    assert solution.sample("x", [0.5, 20, 39.5]) == pytest.approx(np.array([0.5, 20, 39.5]) / 40)


def test_each_phase_has_its_own_equations_and_mesh():
    """Light crosses two media, and obeys Snell's law."""
    problem, phases, angles = vms.Problem(), [], []
    for k, speed in enumerate((1.0, 0.6)):
        phase = problem.phase(f"medium {k}", phases[0].end if k else 0, vms.free(2 + 2 * k))
        phase.state("x", initial=None if k else 0, final=2 if k else None)
        phase.state("y", initial=None if k else 0, final=k + 1)
        angles.append(phase.control("angle"))
        phase.dynamics(x=speed * np.sin(angles[k]), y=speed * np.cos(angles[k]))
        phases.append(phase)
    problem.link(*phases)
    problem.minimize(phases[1].end)
    methods = {"medium 0": vms.Shooting(segments=3, integrator="rk4"), phases[1]: vms.Shooting(control_degree=0)}
    solution = vms.solve(problem, methods)
    assert solution.value(np.sin(angles[1].final) / np.sin(angles[0].initial)) == pytest.approx(0.6, rel=1e-6)
    assert len(solution.mesh("medium 0")) == 4
    assert solution.verify().passed


def test_a_branch_splits_where_it_costs_least():
    problem = vms.Problem()
    carrier, x, carried = mover(problem, "carrier", 0, 1, initial=0)
    probe, _, probing = mover(problem, "probe", 1, 2, final=4)
    lander, _, landing = mover(problem, "lander", 1, 3, final=-3)
    problem.link(carrier, probe)
    problem.link(carrier, lander)
    problem.minimize(carried + probing + landing)
    solution = vms.solve(problem)
    # s² + (4 − s)² + (3 + s)²/2 is least at s = 1.
    assert (solution.value(x.final), solution.objective) == pytest.approx((1, 18))
    assert solution.sample("lander.x", 2) == pytest.approx(-1)
    with pytest.raises(vms.ModelError, match="Several phases"):
        solution.sample("x", 1.5)


def test_phases_linked_in_a_cycle():
    problem = vms.Problem()
    out, x, going = mover(problem, "out", 0, 1)
    back, y, returning = mover(problem, "back", 1, 3)
    problem.link(out, back)
    problem.link(back, out)
    problem.constrain([x.final - x.initial == 2, x.initial + y.initial == 0])
    problem.minimize(going + returning)
    solution = vms.solve(problem)
    assert (solution.objective, solution.value(y.final)) == pytest.approx((6, -1))
    assert solution.verify().passed


def test_a_periodic_orbit_has_van_der_pols_period():
    problem = vms.Problem()
    turn = problem.phase("turn", 0, vms.free(6, (3, 10)))
    x = turn.state("x", guess=lambda t: 2 * np.cos(t))
    v = turn.state("v", initial=0, guess=lambda t: -2 * np.sin(t))
    turn.dynamics(x=v, v=(1 - x**2) * v - x)
    problem.link(turn, turn)
    solution = vms.solve(problem)
    assert solution.value(turn.end) == pytest.approx(6.6632868593, rel=1e-7)
    assert solution.verify().passed


def test_impulses_between_coasts_give_the_hohmann_transfer():
    problem = vms.Problem()
    coast = problem.phase("coast", 0, vms.free(5, (1, 8)))
    r = coast.state("r", size=2, initial=[1, 0], guess=lambda t: (1 + t / 5) * np.array([np.cos(t / 2), np.sin(t / 2)]))
    v = coast.state("v", size=2, guess=lambda t: [-np.sin(t / 2), np.cos(t / 2)])
    coast.dynamics(r=v, v=-r / np.linalg.norm(r) ** 3)
    first, second = (problem.variable(name, guess=[0.1, 0.1], size=2) for name in ("first", "second"))
    problem.constrain(v.initial == np.array([0, 1]) + first)
    problem.constrain([r.final @ r.final == 4, v.final + second == np.array([-r.final[1], r.final[0]]) / 2**1.5])
    problem.minimize(np.linalg.norm(first) + np.linalg.norm(second))
    solution = vms.solve(problem)
    assert solution.objective == pytest.approx(np.sqrt(4 / 3) - 1 + np.sqrt(1 / 2) - np.sqrt(1 / 3), rel=1e-7)
    assert solution.value(coast.end) == pytest.approx(np.pi * 1.5**1.5, rel=1e-4)


@pytest.mark.parametrize(("ends", "amplitude"), [({"final": 1}, 1 / np.sin(1)), ({}, 2)])
def test_boundary_and_initial_value_problems_need_no_objective(ends, amplitude):
    problem = vms.Problem()
    phase = problem.phase("swing", 0, 1)
    x, v = phase.state("x", initial=0, **ends), phase.state("v", initial=None if ends else 2)
    phase.dynamics(x=v, v=-x)
    solution = vms.solve(problem)
    assert solution.sample(x, 0.37) == pytest.approx(amplitude * np.sin(0.37), rel=1e-8)
    assert solution.verify().passed


@pytest.mark.parametrize("second_start", [1, 2])
def test_both_sides_of_a_link_fixed(second_start):
    problem = vms.Problem()
    first, _, a = mover(problem, "first", 0, 1, initial=0, final=1)
    second, _, b = mover(problem, "second", 1, 2, initial=second_start, final=3)
    problem.minimize(a + b)
    if second_start == 1:
        problem.link(first, second)
        assert vms.solve(problem).objective == pytest.approx(5)
    else:
        with pytest.raises(vms.ModelError, match=r"first\.x\.final is fixed at 1 .* second\.x\.initial at 2"):
            problem.link(first, second)


def test_an_integral_constraint_gives_didos_arc():
    problem = vms.Problem()
    phase = problem.phase("shore", -1, 1)
    y, slope = phase.state("y", initial=0, final=0), phase.control("slope", guess=vms.linear(0.5, -0.5))
    phase.dynamics(y=slope)
    problem.constrain(phase.integral(np.sqrt(1 + slope**2)) == np.pi / np.sqrt(2))
    problem.maximize(phase.integral(y))
    assert vms.solve(problem).objective == pytest.approx(np.pi / 2 - 1, rel=1e-6)


def test_a_spline_guess_is_read_as_any_other_function():
    times, rows = np.linspace(0, 1, 3), np.array([[1.0, 2, 3], [0, 5, 1], [4, 4, 2]])
    for spline in (make_interp_spline(times, rows, k=1), CubicSpline(times, rows), CubicSpline(times, rows.T, axis=1)):
        assert FunctionGuess(spline, 3, "x", "")(times) == pytest.approx(rows)
