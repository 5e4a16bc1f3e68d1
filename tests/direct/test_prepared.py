import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import problems
import vms
from problems import brachistochrone, van_der_pol
from tests.support import cart
from vms.direct.transcription.nlp import Nlp
from vms.solution.solution import Deferred

SOLVERS = pytest.mark.parametrize("solver", ["ipopt", "builtin"])
TIMES = np.linspace(0, 1, 7)


def fixed_mesh(solver="builtin", **settings):
    return vms.Shooting(**{"segments": 4, "control_degree": 1, "steps": 1, "solver": solver, **settings})


@pytest.mark.parametrize("name", ["van_der_pol", "goddard", "orbit_raising"])
@pytest.mark.parametrize(
    "method", [None, fixed_mesh(segments=12, steps=2), vms.Shooting(segments=8, integrator="dop853")]
)
def test_it_repeats_a_plain_solve(name, method):
    problem = problems.case(name).build()
    expected, prepared = vms.solve(problem, method), vms.prepare(problem, method)
    first, second = prepared.solve(), prepared.solve()
    assert first.objective == pytest.approx(expected.objective, rel=1e-9)
    assert (second.objective, second.iterations) == (first.objective, first.iterations)
    assert first.verify().passed == expected.verify().passed


@SOLVERS
def test_each_solution_keeps_its_own_parameters_however_late_it_is_read(solver, tmp_path):
    prepared = vms.prepare(cart()[0], fixed_mesh(solver))
    solutions = {d: prepared.solve(parameters={"distance": d}) for d in (2, -1, 0.5)}
    for d, solution in solutions.items():
        solution.save(tmp_path / "cart.npz")
        for own in (solution, vms.load(tmp_path / "cart.npz")):
            assert own.objective == pytest.approx(12 * d * d)
            assert own.sample("u", TIMES) == pytest.approx(d * (6 - 12 * TIMES), abs=1e-7)
            assert own.costate("x", 0.3) == pytest.approx(-24 * d)
            assert own.sensitivity("distance") == pytest.approx(24 * d)
            assert own.verify().passed


@SOLVERS
@pytest.mark.parametrize("settings", [{"segments": 10, "steps": 2}, {"segments": 10, "integrator": "dop853"}, {}])
def test_a_parameter_in_the_equations_and_no_memory_of_earlier_solves(solver, settings):
    def prepare():
        return vms.prepare(brachistochrone.build(), vms.Shooting(solver=solver, **settings))

    used = prepare()
    used.solve(used.solve(parameters={"g": 20}), {"g": 15})
    found, fresh = (own.solve(parameters={"g": 5}) for own in (used, prepare()))
    assert found.objective == pytest.approx(brachistochrone.OPTIMUM * np.sqrt(9.80665 / 5), rel=1e-6)
    assert (found.objective, found.iterations) == (fresh.objective, fresh.iterations)
    assert (found.sample("v", TIMES) == fresh.sample("v", TIMES)).all()


def test_a_near_guess_saves_iterations_and_no_nlp_is_built(monkeypatch):
    prepared = vms.prepare(brachistochrone.build(), fixed_mesh(segments=10), parameters={"g": 9})
    monkeypatch.setattr(Nlp, "__init__", lambda *_: pytest.fail("an NLP was built"))
    cold = prepared.solve()
    warm = prepared.solve(cold, {"g": 9.1})
    assert cold.value("g") == 9 and warm.iterations < cold.iterations
    assert warm.objective == pytest.approx(cold.objective * np.sqrt(9 / 9.1))


def test_a_fixed_constraint_that_a_new_parameter_breaks_is_refused():
    problem, _, _, v, _ = cart()
    problem.constrain(v.initial <= problem.parameter("limit", 1))
    prepared = vms.prepare(problem, fixed_mesh())
    with pytest.raises(vms.ModelError, match="is fixed, and it is off by 2"):
        prepared.solve(parameters={"limit": -2})
    assert prepared.solve().objective == pytest.approx(12)


def test_later_declarations_reach_a_new_solve_but_not_a_prepared_one():
    problem, phase, _, v, u = cart()
    prepared = vms.prepare(problem, fixed_mesh())
    assert vms.solve(problem, fixed_mesh()).objective == pytest.approx(12)
    phase.path(v <= 1.4)
    assert vms.solve(problem, fixed_mesh()).objective > 12.05
    phase.state("effort", initial=0)
    phase.dynamics(effort=2 * u**2)
    solution = vms.solve(problem, fixed_mesh())
    assert solution.value("effort.final") == pytest.approx(2 * solution.objective)
    assert prepared.solve().objective == pytest.approx(12)


def test_threads_and_a_progress_function_may_share_it():
    prepared = vms.prepare(cart()[0], fixed_mesh())
    with ThreadPoolExecutor(3) as pool:
        ends = pool.map(lambda d: prepared.solve(parameters={"distance": d}).value("x.final"), range(1, 30))
    assert list(ends) == pytest.approx(range(1, 30))
    unread, seen = prepared.solve(parameters={"distance": 3}), []
    solution = prepared.solve(parameters={"distance": 2}, progress=lambda _: seen.append(unread.value("x.final")))
    assert (seen[0], solution.objective) == pytest.approx((3, 48))
    with pytest.raises(vms.ModelError, match="solving already"):
        prepared.solve(progress=lambda _: prepared.solve())


@pytest.mark.parametrize("prepare", [False, True])
def test_a_chain_of_warm_starts_lets_go_of_its_past(prepare):
    problem, method = cart()[0], fixed_mesh()
    solve = vms.prepare(problem, method).solve if prepare else lambda guess=None: vms.solve(problem, method, guess)
    solution = solve()
    first = weakref.ref(solution._trajectory)
    for _ in range(3):
        solution = solve(solution)
    gc.collect()
    assert first() is None


def test_a_solved_problem_leaves_nothing_of_itself_behind():
    problem, phase, x, _, _ = cart()
    phase.path(x**2 <= 4)
    assert vms.solve(problem).verify().passed
    symbol = weakref.ref(x)
    del problem, phase, x, _
    gc.collect()
    assert symbol() is None


def test_a_copy_is_prepared_anew_and_a_sweep_tells_two_problems_apart(tmp_path):
    for distance in (1, 2):
        prepared = vms.prepare(cart(distance, guess=lambda t: t)[0], fixed_mesh())
        assert pickle.loads(pickle.dumps(prepared)).solve().objective == pytest.approx(12 * distance**2)
        (result,) = vms.sweep(lambda _, own=prepared: own.solve().objective, [0], executor=1, folder=tmp_path)
        assert result.value == pytest.approx(12 * distance**2)


def test_a_start_may_move_past_the_guessed_end():
    problem = vms.Problem()
    phase = problem.phase("wait", problem.parameter("now", 0), vms.free(guess=10, bounds=(1, 100)))
    phase.state("x", initial=0, final=10)
    phase.dynamics(x=phase.control("u", bounds=(0, 1)))
    problem.minimize(phase.end)
    prepared = vms.prepare(problem, fixed_mesh())
    late = prepared.solve(parameters={"now": 11})
    assert late.verify().passed
    for later in (prepared.solve(late, {"now": 12}), vms.solve(problem, guess=late, parameters={"now": 12})):
        assert later.objective == pytest.approx(22)


def test_a_solution_outlives_a_change_in_an_external_function():
    problem, phase, x, _, _ = cart()
    gain = [1.0]
    phase.state("y", initial=0)
    phase.dynamics(y=vms.external(lambda x: gain[0] * x)(x))
    solution = vms.prepare(problem, fixed_mesh()).solve()
    gain[0] = 5.0
    assert solution.sample("y", TIMES) == pytest.approx(TIMES**3 - TIMES**4 / 2, abs=1e-7)


def test_controls_and_end_values_are_read_without_integrating():
    problem = van_der_pol.build()
    times, plain = np.linspace(0, 5, 7), vms.solve(problem, fixed_mesh())
    solution = vms.prepare(problem, fixed_mesh()).solve()
    assert solution.sample("u", times) == pytest.approx(plain.sample("u", times))
    assert solution.value("x1.final") == pytest.approx(plain.value("x1.final"))
    assert solution.mesh() == pytest.approx(plain.mesh())
    assert isinstance(solution._source, Deferred)
    assert solution.sample("x1", times) == pytest.approx(plain.sample("x1", times))


def test_bad_uses_are_named():
    prepared = vms.prepare(cart()[0])
    for call, text in (
        (lambda: vms.prepare(cart()[0], vms.Indirect()), "for the direct method"),
        (lambda: prepared.solve(parameters={"distanse": 1}), "Did you mean 'distance'"),
        (lambda: prepared.solve({"distance": 1}), "guess must be an earlier Solution"),
    ):
        with pytest.raises(vms.ModelError, match=text):
            call()
