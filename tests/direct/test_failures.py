"""What a solve does when things go wrong, and what IPOPT must not be allowed to do."""

import os
import signal

import numpy as np
import pytest

import vms
from problems import bryson_denham, orbit_raising, van_der_pol
from tests.support import cart
from vms.direct.transcription import stages
from vms.direct.transcription.nlp import Nlp
from vms.kernels.calls import in_turn


def test_a_norm_that_is_zero_at_the_guess_solves():
    problem = vms.Problem()
    phase = problem.phase("lift-off", 0, 1)
    v, u = phase.state("v", size=2, initial=0, guess=0), phase.control("u", size=2, guess=0)
    phase.dynamics(v=u - np.linalg.norm(v) * v)
    problem.constrain(v.final == [0.6, 0.8])
    problem.minimize(phase.integral(u @ u))
    solution = vms.solve(problem)
    assert solution.verify().passed
    assert solution.sample(0.8 * u[0] - 0.6 * u[1], [0.1, 0.9]) == pytest.approx(0, abs=1e-6)


def test_an_unused_branch_may_be_nan():
    problem, phase, x, _, _ = cart()
    phase.state("y", initial=0)
    phase.dynamics(y=np.where(x > 2, np.sqrt(x - 2), x))
    assert vms.solve(problem).value("y.final") == pytest.approx(0.5)


@pytest.mark.parametrize("as_parameter", [False, True])
def test_a_singular_force_with_a_zero_factor(as_parameter):
    problem, phase, x, _, _ = cart()
    phase.state("y", initial=0)
    phase.dynamics(y=(problem.parameter("on", 0) if as_parameter else 0) * (1 / x))
    if as_parameter:
        with pytest.raises(vms.ModelError, match=r"state 'y' is not finite: 1 / x is inf where x = 0"):
            vms.solve(problem)
    else:
        assert vms.solve(problem).objective == pytest.approx(12)


def test_a_late_nan_leaves_the_last_good_iterate_and_names_its_place():
    problem = vms.Problem()
    phase = problem.phase("climb", 0, 1)
    x, u = phase.state("x", initial=0), phase.control("u", bounds=(0, 3), guess=0.1)
    phase.state("y", initial=0)
    phase.dynamics(x=u, y=np.sqrt(1 - x))
    problem.maximize(x.final)
    with pytest.raises(vms.ConvergenceError, match=r"phase 'climb' at time .*state 'y' .*not finite: .*sqrt") as caught:
        vms.solve(problem, vms.Shooting(segments=5, steps=1, ipopt={"max_iter": 300}))
    iterate = caught.value.solution
    assert not iterate.converged
    assert np.isfinite(iterate.sample("y", np.linspace(0, 1, 9))).all()


@pytest.mark.parametrize("stage", [stages.LOAD, stages.SWEEP, stages.SWEPT_VALUES, stages.SLOPES, stages.CURVATURE])
@pytest.mark.parametrize("solver", ["ipopt", "builtin"])
def test_an_exception_in_any_callback_comes_through(monkeypatch, stage, solver):
    bound, steps = Nlp._bound, []

    def fail_once_running():
        if steps:
            raise MemoryError("in a callback")

    def failing(nlp, which):
        return in_turn([bound(nlp, which), *[fail_once_running] * (which == stage)])

    monkeypatch.setattr(Nlp, "_bound", failing)
    with pytest.raises(MemoryError, match="in a callback"):
        vms.solve(van_der_pol.build(), vms.Shooting(solver=solver), progress=steps.append)


def test_ctrl_c_leaves_an_iterate_to_save_and_resume(tmp_path):
    seen = []

    def interrupt(step):
        seen.append(step.iteration)
        if step.iteration == 3:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(vms.Interrupted) as caught:
        vms.solve(orbit_raising.build(), progress=interrupt)
    assert max(seen) <= 4
    caught.value.solution.save(tmp_path / "iterate.npz")
    resumed = vms.solve(orbit_raising.build(), guess=vms.load(tmp_path / "iterate.npz"))
    assert resumed.objective == pytest.approx(orbit_raising.OPTIMUM, rel=1e-6)


def test_a_time_limit_leaves_an_iterate():
    with pytest.raises(vms.ConvergenceError, match="time limit") as caught:
        vms.solve(van_der_pol.build(), vms.Shooting(time_limit_s=1e-6))
    assert vms.solve(van_der_pol.build(), guess=caught.value.solution).objective == pytest.approx(van_der_pol.OPTIMUM)


def test_an_infeasible_problem_names_what_is_broken():
    problem, phase, _, _, u = cart()
    phase.path(u**2 <= 1)
    with pytest.raises(vms.ConvergenceError, match=r"(?s)No solution was found.*is off by"):
        vms.solve(problem)


def test_refinement_stops_at_its_budget():
    with pytest.raises(vms.ConvergenceError, match=r"(?s)budget, max_segments=4\. Not yet met") as caught:
        vms.solve(bryson_denham.build(), vms.Shooting(segments=2, control_degree=0, refine=True, max_segments=4))
    assert not caught.value.solution.converged


def test_refinement_of_a_problem_that_is_feasible_only_at_the_nodes_stops():
    problem, phase, x, _, _ = cart()
    phase.path(x**2 + 2 * np.exp(-(((phase.time - 0.3) / 0.02) ** 2)) <= 1.5)
    with pytest.raises(vms.ConvergenceError, match=r"path constraint .* is off by"):
        vms.solve(problem, vms.Shooting(segments=2, refine=True))


def test_a_constraint_broken_between_nodes_fails_verification_and_refinement_mends_it():
    coarse = vms.solve(bryson_denham.build(), vms.Shooting(segments=1, path_nodes=0))
    worst = coarse.verify().failures[0]
    assert "x <= limit" in worst.name
    assert (worst.time, worst.error) == pytest.approx((0.5, 1 / 4 - 1 / 9), abs=1e-6)
    fine = vms.solve(bryson_denham.build(), vms.Shooting(segments=1, path_nodes=0, refine=True))
    assert fine.verify().passed
    assert fine.objective == pytest.approx(4, rel=1e-5)


def test_nothing_prints_and_an_option_file_is_ignored(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    assert vms.solve(cart()[0]).objective == pytest.approx(12)
    assert capfd.readouterr() == ("", "")


def test_options_are_converted_or_named(capfd):
    options = {"max_iter": np.int32(50), "mu_init": 1, "tol": np.float32(1e-7), "print_user_options": False}
    assert vms.solve(cart()[0], vms.Shooting(ipopt=options)).converged
    with pytest.raises(vms.ModelError, match="max_itr"):
        vms.solve(cart()[0], vms.Shooting(ipopt={"max_itr": 5}))
    assert capfd.readouterr().out == ""


def test_an_acceptable_point_that_breaks_the_constraints_is_no_success():
    lax = {"acceptable_iter": 1, **{f"acceptable_{name}tol": 1e9 for name in ("", "constr_viol_", "compl_inf_")}}
    problem, phase, _, _, u = cart()
    phase.path(u**2 <= 1)
    with pytest.raises(vms.ConvergenceError, match="before the constraints were met"):
        vms.solve(problem, vms.Shooting(segments=5, ipopt={**lax, "acceptable_dual_inf_tol": 1e9}))


@pytest.mark.parametrize("settings", [{"segments": 10**9}, {"segments": 100_000, "steps": 1000}])
def test_a_problem_past_the_size_limit_is_refused(settings):
    with pytest.raises(vms.ModelError, match="limit"):
        vms.solve(cart()[0], vms.Shooting(**settings))


def test_an_optimum_that_lives_on_integration_error_is_thrown_away():
    problem = vms.Problem()
    phase = problem.phase("slide", start=0, end=vms.free(guess=2))
    phase.state("x", initial=0, final=10)
    phase.state("y", initial=0, final=5)
    v = phase.state("v", initial=0, guess=lambda t: 7 * np.sqrt(t), bounds=(0, None))
    angle = phase.control("angle", guess=0.5)
    phase.dynamics(x=v * np.cos(angle), y=v * np.sin(angle), v=0.5 * np.sin(angle))
    problem.minimize(phase.end)
    solution = vms.solve(problem, vms.Shooting(segments=6))
    assert solution.verify().passed and solution.objective > 1.8016 * np.sqrt(9.80665 / 0.5)
