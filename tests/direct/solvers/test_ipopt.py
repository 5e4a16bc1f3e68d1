"""The two ways of calling IPOPT: compiled callbacks, and cyipopt's class where those cannot be had."""

import gc
import signal
import sys
import weakref

import numpy as np
import pytest

import vms
from problems import orbit_raising, van_der_pol
from tests.support import cart, run_python
from vms.direct.refinement.setup import Setup
from vms.direct.solvers.ipopt import ma27, options, run_ipopt, running
from vms.direct.solvers.ipopt.problem import Ending
from vms.model.problem import model_of

needs_library = pytest.mark.skipif(running.library() is None, reason="IPOPT's C interface cannot be reached")
needs_hook = pytest.mark.skipif(not ma27.is_usable({}), reason="this IPOPT has no hook for a linear solver")


def use_cyipopt(monkeypatch):
    monkeypatch.setattr(running, "library", lambda: None)
    monkeypatch.setattr(ma27, "is_usable", lambda options: False)


@pytest.fixture(params=["compiled", "cyipopt"])
def either(request, monkeypatch):
    if request.param == "cyipopt":
        use_cyipopt(monkeypatch)


def nlp_of(problem, **settings):
    return Setup.of(model_of(problem), vms.Shooting(**{"segments": 8, "steps": 2, **settings}), None, None).nlp()


def run(nlp, watch=lambda *_: True, start=None, **user_options):
    return run_ipopt(nlp, nlp.start if start is None else start, {}, user_options, watch)


def overdetermined():
    problem = vms.Problem()
    phase = problem.phase("drift", 0, 1)
    phase.state("x", initial=0, final=1)
    phase.dynamics(x=1)
    return problem


@needs_library
@pytest.mark.parametrize("build", [orbit_raising.build, overdetermined])
def test_both_ways_take_the_same_steps(build, monkeypatch):
    compiled = run(nlp_of(build()), linear_solver="mumps")
    use_cyipopt(monkeypatch)
    plain = run(nlp_of(build()))
    assert compiled.converged and compiled.iterations == plain.iterations
    for name in ("x", "multipliers", "lower_multipliers", "upper_multipliers"):
        assert getattr(compiled.iterate, name) == pytest.approx(getattr(plain.iterate, name), abs=1e-9)


def test_a_second_run_repeats_the_first_and_heeds_new_bounds_and_options(either):
    nlp = nlp_of(van_der_pol.build())
    first = run(nlp)
    assert np.array_equal(run(nlp).iterate.x, first.iterate.x)
    assert run(nlp, max_iter=1).iterations == 1
    assert run(nlp, start=first.iterate).converged
    place = np.argmax(first.iterate.x)
    nlp.x_upper[place] = first.iterate.x[place] - 0.2
    assert run(nlp).iterate.x[place] == pytest.approx(nlp.x_upper[place], abs=1e-4)
    gone = weakref.ref(nlp)
    del nlp
    gc.collect()
    assert gone() is None


def test_ctrl_c_keeps_the_iterate(either):
    nlp = nlp_of(orbit_raising.build())
    stopped = run(nlp, lambda iteration, *_: iteration < 3 or signal.raise_signal(signal.SIGINT) or True)
    assert isinstance(stopped.error, KeyboardInterrupt) and not stopped.converged
    assert np.array_equal(stopped.iterate.x, run(nlp, max_iter=3).iterate.x)


@needs_hook
@pytest.mark.parametrize("routine", ["_analyse", "_factor"])
def test_ctrl_c_in_the_linear_solver_comes_through(routine, monkeypatch):
    problem, phase, x, _, _ = cart()
    phase.state("y", initial=0)
    phase.dynamics(y=vms.external(lambda x: float(x) ** 2)(x))
    monkeypatch.setattr(ma27.Plugin, routine, lambda *_: signal.raise_signal(signal.SIGINT))
    assert isinstance(run(nlp_of(problem)).error, KeyboardInterrupt)


def test_a_run_inside_another_disturbs_neither(either):
    outer, inner = nlp_of(orbit_raising.build()), nlp_of(van_der_pol.build())
    alone, within = [run(outer), run(inner)], []

    def watch(*_):
        outer.hessian(outer.start, np.ones(len(outer.lower)), 1.0)
        within.append(run(inner))
        return True

    assert run(outer, watch).iterate.x == pytest.approx(alone[0].iterate.x, abs=1e-9)
    assert all(np.array_equal(each.iterate.x, alone[1].iterate.x) for each in within)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max_itr", 5),
        ("max_iter", 2**40),
        pytest.param("max_iter", 10**400, id="max_iter-huge"),
        ("tol", -1),
        ("tol", np.nan),
        ("linear_solver", "ma57"),
        ("linear_solver", "ma86"),
        ("linear_system_scaling", "mc19"),
        ("warm_start_same_structure", "yes"),
    ],
)
def test_a_refused_option_is_named_and_those_beside_it_are_not(either, name, value):
    method = vms.Shooting(segments=4, ipopt={"mu_init": 0.01, name: value, "bound_push": 0.1})
    with pytest.raises(vms.ModelError, match=f"refuses the option {name} = [^,]+ Check"):
        vms.solve(cart()[0], method)


def test_options_that_clash_are_named_together(either):
    clash = "mumps_pivtol = 0.01, mumps_pivtolmax = 1e-05. Check that they go together"
    with pytest.raises(vms.ModelError, match=f"refuses the options {clash}"):
        run(nlp_of(cart()[0]), mumps_pivtol=0.01, mu_init=0.01, mumps_pivtolmax=1e-5)


def test_options_are_set_in_a_program_with_no_console(either, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert run(nlp_of(orbit_raising.build()), max_iter=2).iterations == 2


@pytest.fixture
def asked_afresh(monkeypatch):
    """What a process has found out about its IPOPT is forgotten, before the test and after it."""
    findings = ma27._works, options.mumps_options
    for finding in findings:
        finding.cache_clear()
    yield
    for finding in findings:
        finding.cache_clear()
    # Later tests may tamper with the frontal solver, so the hook is judged again before them.
    monkeypatch.undo()
    ma27.is_usable({})


def refuse(monkeypatch, is_refused):
    """Make IPOPT refuse some options. Returns a list of the problem and the name of each one that it is offered."""
    interface, offered = running._interface(), []
    takes = interface.takes

    def choosy(problem, name, value):
        offered.append((problem, name))
        return not is_refused(name) and takes(problem, name, value)

    monkeypatch.setattr(interface, "takes", choosy)
    return offered


@pytest.mark.parametrize("has_mumps", [True, False])
def test_only_a_build_with_mumps_is_given_its_options(either, asked_afresh, has_mumps, monkeypatch):
    monkeypatch.setattr(ma27, "is_usable", lambda options: False)
    offered = refuse(monkeypatch, lambda name: name.startswith("mumps_") and not has_mumps)
    assert run(nlp_of(cart()[0])).converged
    solved = offered[-1][0]
    assert any(name.startswith("mumps_") for problem, name in offered if problem is solved) == has_mumps


def test_a_build_with_no_linear_solver_says_so(either, monkeypatch):
    monkeypatch.setattr(running._interface(), "solve", lambda *_: Ending(-12, 0, 0.0, None, None, None))
    with pytest.raises(vms.ModelError, match="its default linear solver is missing"):
        run(nlp_of(cart()[0]), mu_init=0.01)


@needs_hook
@pytest.mark.parametrize("fault", ["missing", "ignored", "refused", "wrong", "raising"])
def test_mumps_serves_where_the_hook_fails_its_test(fault, asked_afresh, monkeypatch, capfd):
    expected = run(nlp_of(orbit_raising.build()), linear_solver="mumps")
    callbacks, factor = ma27._hook()[1], ma27.FrontalSolver.bound
    if fault == "missing":
        monkeypatch.setattr(ma27, "_HOOK", "_ZN5Ipopt7RenamedEv")
        monkeypatch.setattr(ma27, "_hook", ma27._hook.__wrapped__)
    elif fault == "ignored":
        monkeypatch.setattr(ma27, "_hook", lambda: (lambda *routines: None, callbacks))
    elif fault == "refused":
        refuse(monkeypatch, lambda name: name.startswith("ma27_"))
    elif fault == "wrong":
        monkeypatch.setattr(
            ma27.FrontalSolver, "bound", lambda solver, entries, limit, right: factor(solver, entries, limit, -right)
        )
    else:
        monkeypatch.setattr(ma27.Plugin, "_analyse", lambda *_: 1 / 0)
    found = run(nlp_of(orbit_raising.build()))
    assert not ma27.is_usable({})
    assert found.converged and np.array_equal(found.iterate.x, expected.iterate.x)
    assert capfd.readouterr() == ("", "")


@needs_hook
def test_ctrl_c_during_the_test_of_the_hook_does_not_count_against_it(asked_afresh, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ma27.Plugin, "_analyse", lambda *_: signal.raise_signal(signal.SIGINT))
        ma27.is_usable({})
    assert ma27.is_usable({})


@needs_library
def test_a_solve_imports_neither_cyipopt_nor_scipy():
    code = (
        "import sys, vms; from problems import goddard; vms.solve(goddard.build(), vms.Shooting(solver='ipopt'));"
        "print(sorted({'cyipopt', 'scipy.optimize', 'scipy.sparse', 'scipy.linalg'} & set(sys.modules)))"
    )
    # The first process may have to compile a loop, and Numba imports SciPy.
    assert [run_python("-c", code).stdout for _ in range(2)][1] == "[]\n"
