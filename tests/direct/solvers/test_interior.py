"""The built-in solver, against known optima, SciPy and IPOPT."""

import os
import signal

import numpy as np
import pytest
from scipy.optimize import minimize

import problems
import vms
from problems import orbit_raising, van_der_pol
from tests.support import cart, random_expression, run_python
from vms.direct.refinement.setup import Setup
from vms.direct.solvers import ipopt
from vms.direct.solvers.frontal import solver
from vms.direct.solvers.interior.progress import Progress
from vms.direct.solvers.interior.running import run_interior
from vms.model.problem import model_of

BUILTIN = vms.Shooting(solver="builtin")


@pytest.fixture
def without_ipopt(monkeypatch):
    monkeypatch.setattr(ipopt, "run_ipopt", lambda *_: pytest.fail("IPOPT had to take over"))


@pytest.mark.parametrize("name", problems.GRECO + problems.CLASSIC)
def test_it_reaches_the_known_optimum(name):
    solution = vms.solve(problems.case(name).build(), BUILTIN)
    assert solution.objective == pytest.approx(problems.case(name).OPTIMUM, rel=1e-5, abs=1e-10)
    assert solution.verify().passed


@pytest.mark.parametrize("name", ["van_der_pol", "bryson_denham", "orbit_raising", "goddard"])
def test_alone_it_gives_ipopts_optimum_and_costates(name, request):
    problem, mesh = problems.case(name).build(), {"segments": 12, "control_degree": 1, "steps": 2}
    expected = vms.solve(problem, vms.Shooting(**mesh))
    request.getfixturevalue("without_ipopt")
    found = vms.solve(problem, vms.Shooting(solver="builtin", **mesh))
    assert found.objective == pytest.approx(expected.objective, rel=1e-7)
    for state in found._model.phases[0].states:
        assert found.costate(state.name, 0) == pytest.approx(expected.costate(state.name, 0), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_static_problem_ends_where_slsqp_stays(seed, without_ipopt):
    def functions(p):
        random = np.random.default_rng(seed)
        bumps = [0.3 * random_expression(random, list(p), 2) for _ in range(3)]
        centre = random.uniform(-2, 2, 4)
        return (p - centre) @ (p - centre) + bumps[0], p[0] + p[1] + bumps[1] - 0.5, 2 - p @ p - bumps[2]

    problem = vms.Problem()
    phase = problem.phase("idle", 0, 1)
    phase.state("x", initial=0)
    phase.dynamics(x=1)
    p = problem.variable("p", guess=0.1, bounds=(-1, [1, 1, None, 0.5]), size=4)
    cost, equation, room = functions(p)
    problem.constrain([equation == 0, room >= 0])
    problem.minimize(cost)
    found = vms.solve(problem, vms.Shooting(segments=1, steps=1, solver="builtin")).value(p)
    limits = [{"type": kind, "fun": lambda p, k=k: functions(p)[k]} for k, kind in ((1, "eq"), (2, "ineq"))]
    bounds = [(-1, 1), (-1, 1), (-1, None), (-1, 0.5)]
    best = minimize(lambda p: functions(p)[0], found + 0.01, bounds=bounds, constraints=limits, tol=1e-12)
    assert found == pytest.approx(best.x, abs=1e-5)


def test_a_saddle_point_is_left():
    problem = vms.Problem()
    phase = problem.phase("move", 0, 1)
    x = phase.state("x", initial=0, guess=0)
    u = phase.control("u", guess=0)
    phase.dynamics(x=u)
    problem.minimize(phase.integral(u**2) + (x.final**2 - 1) ** 2)
    solution = vms.solve(problem, vms.Shooting(segments=4, steps=1, solver="builtin"))
    assert solution.objective == pytest.approx(0.75)


def test_a_constraint_that_is_given_twice_does_no_harm(without_ipopt):
    problem, _, x, _, _ = cart()
    problem.constrain(2 * x.final == 2)
    assert vms.solve(problem, BUILTIN).objective == pytest.approx(12)


def test_a_problem_with_nothing_to_choose():
    problem = vms.Problem()
    phase = problem.phase("drift", 0, 1)
    phase.state("x", initial=0, final=1)
    phase.dynamics(x=1)
    assert vms.solve(problem, vms.Shooting(segments=1, solver="builtin")).sample("x", 0.3) == pytest.approx(0.3)


def test_an_infeasible_problem_is_no_success():
    problem, phase, _, _, u = cart()
    phase.path(u**2 <= 1)
    with pytest.raises(vms.ConvergenceError, match=r"(?s)No solution was found.*is off by"):
        vms.solve(problem, BUILTIN)


@pytest.mark.parametrize(
    ("step", "stalls_at"),
    [
        (lambda k: (0.1, 1e-6 * (2 + k % 2), 8 + 1e-11 * (k % 3)), 10),
        (lambda k: (1e-4, 1.0, -k), 4),
        (lambda k: (5e-3, 1.0, -k), 19),
        (lambda k: (0.1, 1.0, -1e-3 * k), None),
        (lambda k: (1.0, 0.8**k, 8.0), None),
    ],
)
def test_a_run_stalls_when_it_creeps_or_neither_its_error_nor_its_merit_moves(step, stalls_at):
    progress = Progress()
    assert next((k for k in range(60) if progress.has_stalled(*step(k))), None) == stalls_at


def test_a_tolerance_below_rounding_is_soon_given_up():
    nlp = Setup.of(model_of(orbit_raising.build()), vms.Shooting(segments=10, steps=2), None, None).nlp()
    tolerances = dict.fromkeys(("tol", "constr_viol_tol", "acceptable_tol"), 1e-18)
    settings = {**tolerances, "acceptable_iter": 8, "max_iter": 1000, "bound_push": 1e-2, "theta_max_fact": 4.0}
    run = run_interior(nlp, nlp.start, settings, lambda *_: True)
    assert not run.converged and run.iterations < 60
    assert abs(nlp.violations(run.iterate.x)).max() < 1e-12


def test_a_matrix_too_wide_goes_to_ipopt(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_MEAN_FRONT", 1)
    assert vms.solve(cart()[0], BUILTIN).objective == pytest.approx(12)


def test_ctrl_c_and_the_time_limit_leave_an_iterate(without_ipopt):
    def interrupt(step):
        if step.iteration == 3:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(vms.Interrupted) as caught:
        vms.solve(orbit_raising.build(), BUILTIN, progress=interrupt)
    assert caught.value.solution.iterations == 3 and not caught.value.solution.converged
    with pytest.raises(vms.ConvergenceError, match="time limit") as late:
        vms.solve(van_der_pol.build(), vms.Shooting(solver="builtin", time_limit_s=1e-6))
    assert vms.solve(van_der_pol.build(), BUILTIN, late.value.solution).objective == pytest.approx(van_der_pol.OPTIMUM)


@pytest.mark.parametrize(
    ("settings", "text"),
    [({"solver": "ipop"}, "Did you mean 'ipopt'"), ({"solver": "builtin", "derivatives": "bfgs"}, "BFGS")],
)
def test_bad_settings_are_named(settings, text):
    with pytest.raises(vms.ModelError, match=text):
        vms.Shooting(**settings)


def test_a_fixed_mesh_loads_neither_ipopt_nor_scipys_solvers():
    code = (
        "import sys, vms; from problems import goddard;"
        "vms.solve(goddard.build(), vms.Shooting(segments=12, control_degree=1, steps=2, solver='builtin'));"
        "print(sorted({'cyipopt', 'scipy.optimize', 'scipy.sparse'} & set(sys.modules)))"
    )
    assert run_python("-c", code).stdout == "[]\n"
