"""A refined solve is within its accuracy, or says that it is not."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import problems
import vms
from problems import alp_rider, goddard, jackson, moon_lander, orbit_raising, van_der_pol
from tests.support import cart
from vms.direct.refinement import mesh_sequence
from vms.direct.refinement.assessment import Assessment
from vms.direct.refinement.stopping import StallDetector


def bounded_cart(bounds, start=0):
    problem = vms.Problem()
    phase = problem.phase("move", start, start + 1)
    phase.state("x", initial=0, final=1)
    v, u = phase.state("v", initial=0, final=0), phase.control("u", bounds=bounds)
    phase.dynamics(x=v, v=u)
    problem.minimize(phase.integral(u**2))
    return problem


def fitted_rate(bounds, target=2):
    problem = vms.Problem()
    k = problem.variable("k", bounds=bounds)
    phase = problem.phase("drift", 0, 1)
    x = phase.state("x", initial=0)
    phase.dynamics(x=k)
    problem.minimize((x.final - target) ** 2)
    return problem


@pytest.mark.parametrize("method", [None, vms.Shooting(segments=5), vms.Shooting(segments=5, steps=1)])
@pytest.mark.parametrize("far", [1e2, 1e6, 1e15])
def test_idle_bounds_change_nothing(far, method):
    moved = vms.solve(bounded_cart((-10, far)), method)
    assert moved.objective == pytest.approx(12, rel=1e-6) and moved.verify().passed
    fitted = vms.solve(fitted_rate((0, far)), method)
    assert fitted.value("k") == pytest.approx(2, rel=1e-5) and fitted.verify().passed


def test_an_answer_on_a_bound_at_zero_is_no_sign_of_bad_scales():
    solution = vms.solve(fitted_rate((0, 1), target=-1))
    assert solution.objective == pytest.approx(1, rel=1e-6) and solution.verify().passed
    assert vms.solve(fitted_rate((0, 1), target=0)).objective < 1e-8


def test_a_far_bound_holds_where_it_is_needed():
    problem = vms.Problem()
    phase = problem.phase("push", 0, 1)
    x = phase.state("x", initial=1)
    phase.dynamics(x=phase.control("u", bounds=(-1, 1e5), guess=0.5))
    problem.maximize(x.final)
    solution = vms.solve(problem)
    assert solution.objective == pytest.approx(1e5 + 1, rel=1e-6) and solution.verify().passed


@pytest.mark.parametrize("start", [8e8, -1e11])
def test_the_origin_of_time_changes_nothing(start):
    for solution in (vms.solve(bounded_cart(None, start)), vms.prepare(bounded_cart(None, start)).solve()):
        assert solution.objective == pytest.approx(12) and solution.verify().passed
        assert solution.sample("u", start + 0.25) == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("name", [name for name in problems.PUBLISHED if name != "shuttle_heat_limit"] + ["jackson"])
def test_published_problems_from_the_defaults(solved, name):
    case, solution = problems.case(name), solved(name)
    assert solution.objective == pytest.approx(case.OPTIMUM, rel=case.RELATIVE_ERROR)
    assert solution.accurate and solution.verify().passed


@pytest.mark.parametrize("accuracy", [1e-3, 1e-4, 1e-5, 1e-7])
@pytest.mark.parametrize("case", [goddard, jackson])
def test_singular_arcs_are_within_the_accuracy(case, accuracy):
    solution = vms.solve(case.build(), vms.Shooting(accuracy=accuracy))
    assert solution.accurate and solution.objective == pytest.approx(case.OPTIMUM, rel=accuracy)


def test_jacksons_junctions_are_located(solved):
    levels = solved("jackson").sample("blend", [0.13, 0.14, 2, 3.72, 3.73])
    assert levels == pytest.approx([1, 0.2271, 0.2271, 0.2271, 0], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "optimum"), [(np.inf, alp_rider.OPTIMUM), (4, alp_rider.OPTIMUM_WITHIN_4)])
def test_the_alp_rider(limit, optimum):
    solution = vms.solve(alp_rider.build(limit))
    assert solution.objective == pytest.approx(optimum, rel=alp_rider.RELATIVE_ERROR) and solution.verify().passed


def test_a_narrow_peak_in_a_path_constraint_is_on_the_first_mesh():
    problem = vms.Problem()
    phase = problem.phase("hop", 0, 1)
    x, u = phase.state("x", initial=0, final=0), phase.control("u")
    phase.dynamics(x=u)
    width, place = 2e-3, 0.4321
    phase.path(x >= 2 * np.exp(-(((phase.time - place) / width) ** 2)) - 1)
    problem.minimize(phase.integral(u**2))
    first_mesh = []
    solution = vms.solve(
        problem, progress=lambda step: first_mesh.append(step.objective) if "mesh 1," in step.stage else 0
    )
    # Straight lines to the top, which cut its corner by a part of the width squared.
    assert first_mesh[-1] == pytest.approx(1 / place + 1 / (1 - place), rel=0.05)
    assert solution.objective == pytest.approx(1 / place + 1 / (1 - place), rel=1e-4) and solution.verify().passed


def test_a_narrow_pulse_in_the_equations_is_not_stepped_over():
    problem, phase, _, _, _ = cart()
    phase.state("y", initial=0)
    phase.dynamics(y=np.exp(-(((phase.time - 0.3217) / 1e-3) ** 2)))
    assert vms.solve(problem).value("y.final") == pytest.approx(1e-3 * np.sqrt(np.pi), rel=1e-5)


def test_a_limit_on_the_size_of_a_control_that_reverses():
    problem = vms.Problem()
    phase = problem.phase("dash", 0, 1)
    x, v = phase.state("x", size=3, initial=0), phase.state("v", size=3, initial=0, final=0)
    u = phase.control("u", size=3)
    phase.dynamics(x=v, v=u)
    phase.path(u @ u <= 16)
    problem.maximize(x.final @ [1, 2, 2])
    solution = vms.solve(problem)
    assert solution.objective == pytest.approx(3, rel=1e-6) and solution.verify().passed


@pytest.mark.parametrize("seed", range(4))
def test_an_angle_with_no_bounds_and_a_wild_guess(seed):
    problem = vms.Problem()
    spiral = problem.phase("spiral", 0, 3.32)
    r, up, ahead = (
        spiral.state("r", initial=1),
        spiral.state("up", initial=0, final=0),
        spiral.state("ahead", initial=1),
    )
    angle = spiral.control("angle", guess=vms.linear(*np.random.default_rng(seed).uniform(-12, 12, 2)))
    push = 0.1405 / (1 - 0.0749 * spiral.time)
    spiral.dynamics(
        r=up, up=ahead**2 / r - 1 / r**2 + push * np.sin(angle), ahead=-up * ahead / r + push * np.cos(angle)
    )
    problem.constrain(ahead.final == r.final**-0.5)
    problem.maximize(r.final)
    solution = vms.solve(problem)
    assert solution.objective == pytest.approx(orbit_raising.OPTIMUM, rel=1e-6) and solution.iterations < 1500


def test_a_state_that_a_bang_arc_holds_on_its_bound_has_true_costates(solved):
    """The lander's mass rests on its upper bound during the fall."""
    solution = solved("moon_lander")
    assert np.ptp(solution.costate("m", np.linspace(0, 0.2, 9))) < 1e-6


def test_accuracy_is_examined_only_where_the_mesh_is_left_open(solved):
    assert solved("van_der_pol").accurate is True
    assert vms.solve(van_der_pol.build(), vms.Shooting(segments=5)).accurate is None


def test_refinement_that_does_not_pay_ends_with_a_feasible_answer_and_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(Assessment, "gap", 1.0)
    solution = vms.solve(van_der_pol.build())
    solution.save(tmp_path / "saved.npz")
    for own in (solution, vms.load(tmp_path / "saved.npz")):
        assert own.converged and own.accurate is False and "finer meshes stopped paying" in own.message
        assert own.verify().passed and own.verify().accurate is False
        assert "NOT SHOWN TO BE ACCURATE" in str(own.verify())


def test_a_failure_on_a_finer_mesh_leaves_the_coarser_answer(monkeypatch):
    next_setup = mesh_sequence.Refinement.next_setup

    def infeasible(self, latest):
        setup = next_setup(self, latest)
        meshes = {
            name: dataclasses.replace(mesh, fixed_controls=np.zeros_like(mesh.fixed_controls))
            for name, mesh in setup.meshes.items()
        }
        monkeypatch.setattr(type(setup), "with_free_controls", lambda self: self)
        return dataclasses.replace(setup, meshes=meshes)

    monkeypatch.setattr(mesh_sequence.Refinement, "next_setup", infeasible)
    solution = vms.solve(moon_lander.build())
    assert solution.accurate is False and "the solve on a finer mesh failed" in solution.message
    assert solution.objective == pytest.approx(moon_lander.OPTIMUM, rel=1e-4) and solution.verify().passed


def test_a_time_limit_leaves_the_solution_of_the_last_mesh(monkeypatch):
    def expire(step):
        if "mesh 2" in step.stage:
            monkeypatch.setattr("time.perf_counter", lambda: 1e30)

    with pytest.raises(vms.ConvergenceError, match="time limit") as caught:
        vms.solve(goddard.build(), vms.Shooting(time_limit_s=1000), progress=expire)
    monkeypatch.undo()
    assert caught.value.solution.accurate is False and caught.value.solution.verify().passed


@pytest.mark.parametrize(
    ("objective", "violation", "stops"),
    [
        (lambda k: -k, lambda k: 0.0, False),
        (lambda k: 1.0, lambda k: 0.9**k, False),
        (lambda k: -k, lambda k: 1.0, True),
        (lambda k: 1.0, lambda k: 1e-5, True),
        (lambda k: -1e-9 * k, lambda k: 0.0, True),
    ],
)
def test_a_run_is_stopped_only_if_it_makes_no_progress(objective, violation, stops):
    stall = StallDetector({"tol": 1e-8, "constr_viol_tol": 1e-8}, 1e-6)
    assert any(stall.is_seen(k, objective(k), violation(k)) for k in range(150)) == stops


def test_a_guess_function_that_has_changed_is_read_again():
    """∫u² + 30 (x² − 1)² has two optima, and the guess chooses between them."""
    side, problem = [1.0], vms.Problem()
    phase = problem.phase("well", 0, 1)
    x, u = phase.state("x", guess=lambda t: side[0]), phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(u**2 + 30 * (x**2 - 1) ** 2 + x))
    first, again = vms.solve(problem), vms.solve(problem)
    assert (again.objective, again.iterations) == (first.objective, first.iterations)
    side[0] = -1.0
    wells = [minimize_scalar(lambda x: 30 * (x**2 - 1) ** 2 + x, bracket=(s * 0.9, s * 1.1)).fun for s in (1, -1)]
    assert [first.objective, vms.solve(problem).objective] == pytest.approx(wells, rel=1e-6)
