"""The two ways of calling IPOPT: compiled callbacks, and cyipopt's class where those cannot be had."""

import gc
import signal
import weakref

import numpy as np
import pytest

import vms
from problems import orbit_raising, van_der_pol
from tests.support import cart, run_python
from vms.direct.ipopt import ma27, run_ipopt, running
from vms.direct.setup import Setup
from vms.model.problem import model_of

needs_library = pytest.mark.skipif(running.library() is None, reason="IPOPT's C interface cannot be reached")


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


@pytest.mark.skipif(not ma27.is_usable({}), reason="this IPOPT has no hook for a linear solver")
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


@pytest.mark.parametrize("option", [{"max_itr": 5}, {"max_iter": 2**40}, {"tol": -1}, {"linear_solver": "ma86"}])
def test_a_refused_option_is_named(either, option):
    with pytest.raises(vms.ModelError, match=f"refuses the option {next(iter(option))} ="):
        run(nlp_of(cart()[0]), **option)


@needs_library
def test_a_solve_imports_neither_cyipopt_nor_scipy():
    code = (
        "import sys, vms; from problems import goddard; vms.solve(goddard.build(), vms.Shooting(solver='ipopt'));"
        "print(sorted({'cyipopt', 'scipy.optimize', 'scipy.sparse', 'scipy.linalg'} & set(sys.modules)))"
    )
    # The first process may have to compile a loop, and Numba imports SciPy.
    assert [run_python("-c", code).stdout for _ in range(2)][1] == "[]\n"
