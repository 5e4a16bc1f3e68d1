import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import vms
from problems import kinetic_batch
from tests.support import differences
from vms.kernels.pointwise import Compiled
from vms.model.matching import determined_blocks
from vms.symbolic import Symbol
from vms.symbolic.derive import gradient
from vms.symbolic.evaluate import evaluate
from vms.symbolic.roots import roots_of


def tank_cost(phase, inflow, outflow, start=0.0):
    return phase.integral(inflow**2 + (outflow - 0.8) ** 2) + (outflow.final - 0.5) ** 2 + outflow.at(start + 0.3) ** 2


def tank(form="algebraic", start=0.0, **settings):
    """The outflow is the root of the level: written out, as an algebraic unknown, or as a control."""
    problem = vms.Problem("tank")
    phase = problem.phase("fill", start, start + 1)
    level, inflow = phase.state("level", initial=1), phase.control("inflow")
    area = problem.parameter("area", 1)
    if form == "written":
        outflow = area * np.sqrt(level)
    else:
        outflow = getattr(phase, form)("outflow", **({"bounds": (0, None)} | settings))
        phase.path(outflow**2 == area**2 * level)
    phase.dynamics(level=inflow - outflow)
    problem.minimize(tank_cost(phase, inflow, outflow, start))
    return problem, phase, outflow


@pytest.fixture(scope="module")
def written():
    return vms.solve(tank("written")[0])


@pytest.mark.parametrize(("form", "start"), [("algebraic", 0), ("control", 0), ("algebraic", 1e8)])
def test_a_root_gives_what_its_closed_form_does(written, form, start):
    solution, times = vms.solve(tank(form, start)[0]), np.linspace(0, 1, 31)
    assert solution.objective == pytest.approx(written.objective, rel=1e-6)
    assert solution.accurate and solution.verify().passed and len(solution.mesh()) < 20
    assert solution.sample("outflow", start + times) ** 2 == pytest.approx(solution.sample("level", start + times))
    assert solution.value("outflow.final") ** 2 == pytest.approx(solution.value("level.final"), rel=1e-12)
    assert solution.sensitivity("area") == pytest.approx(written.sensitivity("area"), rel=1e-4)
    assert solution.costate("level", start + 0.6) == pytest.approx(written.costate("level", 0.6), rel=1e-4)


def test_it_is_saved_pickled_plotted_prepared_and_resumed(written, tmp_path):
    problem = tank()[0]
    vms.solve(problem).save(tmp_path / "tank.npz")
    loaded = vms.load(tmp_path / "tank.npz")
    for solution in (
        loaded,
        pickle.loads(pickle.dumps(loaded)),
        vms.solve(pickle.loads(pickle.dumps(problem)), guess=loaded),
    ):
        assert solution.verify().passed
        assert solution.sample("outflow", 0.55) == pytest.approx(np.sqrt(written.sample("level", 0.55)), rel=1e-5)
    times, drawn = loaded.plot(tmp_path / "tank.png").axes[2].lines[0].get_data()
    assert drawn == pytest.approx(np.sqrt(loaded.sample("level", times)))
    wider = vms.solve(tank("written")[0], parameters={"area": 1.3}).objective
    prepared = pickle.loads(pickle.dumps(vms.prepare(problem)))
    assert prepared.solve(parameters={"area": 1.3}).objective == pytest.approx(wider, rel=1e-6)
    assert vms.continuation(problem, {"area": 1.3}, guess=loaded)[-1].objective == pytest.approx(wider, rel=1e-6)


def test_bounds_choose_the_branch_and_hold_at_all_times():
    times = np.linspace(0, 1, 400)
    problem = vms.Problem()
    phase = problem.phase("run", 0, 1)
    x, z = phase.state("x", initial=1), phase.algebraic("z", bounds=(None, 0))
    phase.dynamics(x=z)
    phase.path(z**2 == x)
    assert vms.solve(problem).sample(z, times) == pytest.approx(times / 2 - 1)
    bounded, (written, phase, outflow) = vms.solve(tank(bounds=(0.8, 2))[0]), tank("written")
    phase.path(outflow >= 0.8)
    assert bounded.objective == pytest.approx(vms.solve(written).objective, rel=2e-6)
    assert bounded.sample("outflow", times).min() == pytest.approx(0.8, abs=2e-6)


def test_robertsons_dae_matches_scipy():
    def rates(y, total):
        slow, middle = 0.04 * y[0], 1e4 * y[1] * total
        return [middle - slow, slow - middle - 3e7 * y[1] ** 2]

    problem = vms.Problem()
    phase = problem.phase("run", 0, 100)
    y, z = phase.state("y", size=2, initial=[1, 0]), phase.algebraic("z")
    phase.dynamics(y=rates(y, z))
    phase.path(y[0] + y[1] + z == 1)
    solution, times = vms.solve(problem), [1e-3, 0.1, 7, 100]
    expected = solve_ivp(lambda t, y: rates(y, 1 - sum(y)), (0, 100), [1, 0], "Radau", times, rtol=1e-10, atol=1e-15).y
    assert solution.sample("y", times) == pytest.approx(expected.T, rel=1e-4) and solution.verify().passed


def pendulum(index):
    problem = vms.Problem()
    phase = problem.phase("swing", 0, 2)
    r, v = phase.state("r", size=2, initial=[1, 0]), phase.state("v", size=2, initial=0)
    tension = phase.algebraic("tension")
    acceleration = -tension * r - np.array([0, 1])
    phase.dynamics(r=v, v=acceleration)
    phase.path({1: r @ acceleration + v @ v == 0, 2: r @ v == 0, 3: r @ r == 1}[index])
    return problem


def test_a_pendulum_of_index_one_swings_as_its_angle_does():
    angle = solve_ivp(lambda t, x: [x[1], -np.cos(x[0])], (0, 2), [0, 0], rtol=1e-11, atol=1e-12).y[0, -1]
    assert vms.solve(pendulum(1)).value("r.final") == pytest.approx([np.cos(angle), np.sin(angle)], abs=1e-6)


@pytest.mark.parametrize(("index", "equation"), [(2, r"r\[0\] \* v\[0\]"), (3, r"r\[0\] \* r\[0\]")])
@pytest.mark.parametrize("method", [None, vms.Indirect()])
def test_a_higher_index_is_refused_by_its_equation(index, equation, method):
    with pytest.raises(vms.ModelError, match=rf"(?s)not a DAE of index 1.*'tension'.*{equation}.*phase\.path"):
        vms.solve(pendulum(index), method)


def test_dependent_and_missing_equations_are_named():
    def declared(*equations):
        problem = vms.Problem()
        phase = problem.phase("run", 0, 1)
        x, z = phase.state("x", initial=1), phase.algebraic("z", size=2)
        phase.dynamics(x=z[0])
        phase.path([equation(x, z) for equation in equations])
        return problem

    with pytest.raises(vms.ModelError, match=r"x == z\[0\] \+ z\[1\]' and .* are not independent"):
        vms.solve(declared(lambda x, z: z[0] + z[1] == x, lambda x, z: 2 * z[0] + 2 * z[1] == 1))
    with pytest.raises(vms.ModelError, match=r"No equation is left to fix the algebraic unknown 'z\[1\]'"):
        vms.solve(declared(lambda x, z: z[0] + z[1] == x))


def test_a_guess_without_a_root_is_recovered_from(written):
    problem = vms.Problem()
    phase = problem.phase("fill", 0, 1)
    level, inflow = phase.state("level", initial=1, guess=-1), phase.control("inflow", guess=-5)
    outflow = phase.algebraic("outflow", bounds=(0.1, None))
    phase.dynamics(level=inflow - outflow)
    phase.path(outflow**2 == level)
    problem.minimize(tank_cost(phase, inflow, outflow))
    solution = vms.solve(problem)
    assert solution.objective == pytest.approx(written.objective, rel=2e-6) and solution.verify().passed


@pytest.mark.parametrize("cost", [np.square, abs])
def test_a_control_that_is_written_in_terms_of_another_needs_no_finer_mesh(cost):
    def solved(named):
        problem = vms.Problem()
        phase = problem.phase("run", 0, 2)
        x, u = phase.state("x", initial=1, final=0.2), phase.control("u", bounds=(-1, 1))
        force = u * (2 + np.sin(5 * x))
        if named:
            phase.path((control := phase.control("force")) == force)
        phase.dynamics(x=control if named else force)
        problem.minimize(phase.integral(cost(u) + x**2))
        return vms.solve(problem)

    named, plain = solved(True), solved(False)
    assert named.objective == pytest.approx(plain.objective, rel=2e-6) and named.verify().passed
    assert len(named.mesh()) <= 1.5 * len(plain.mesh())


@pytest.mark.parametrize("wrap", ["table", "external"])
def test_tables_and_external_functions_may_hold_the_unknown(wrap):
    grid = np.linspace(-1, 3, 60)
    curve = vms.table(grid, np.sinh(grid)) if wrap == "table" else vms.external(np.sinh)
    problem = vms.Problem()
    phase = problem.phase("run", 0, 1)
    x, z = phase.state("x", initial=1), phase.algebraic("z")
    phase.dynamics(x=-z)
    phase.path(curve(z) == x)
    expected = solve_ivp(lambda t, x: -np.arcsinh(x), (0, 1), [1], rtol=1e-10, atol=1e-12).y[0, -1]
    assert vms.solve(problem).value("x.final") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_coupled_roots_have_exact_first_and_second_derivatives(seed):
    random, size = np.random.default_rng(seed), 1 + 2 * seed
    z, a = (np.array([Symbol(f"{name}{k}") for k in range(n)]) for name, n in (("z", size), ("a", 2)))
    coupling, weights = random.uniform(-0.4, 0.4, (size, size)) / size, random.normal(size=(size, 2))
    residuals = [z[k] + z[k] ** 3 + np.sin(coupling[k] @ z * a[0]) - weights[k] @ a for k in random.permutation(size)]
    roots, point = roots_of(residuals, list(z), "root"), random.uniform(0.5, 1.5, 2)
    guess = random.uniform(-3, 3, size)
    compiled = Compiled([*roots, *gradient(roots[0], list(a))], [*a, *z])

    def values(point):
        return compiled(np.append(point, guess)[None])[0][0]

    at_root = dict(zip([*a, *z], [*point, *values(point)[:size]], strict=True))
    assert abs(evaluate(residuals, at_root.__getitem__)).max() < 1e-14
    assert evaluate(roots, {**at_root, **dict(zip(z, guess, strict=True))}.__getitem__) == pytest.approx(
        values(point)[:size]
    )
    slopes = compiled(np.append(point, guess)[None])[1][0]
    assert slopes[:, :2] == pytest.approx(differences(values, point), abs=1e-8) and not slopes[:, 2:].any()


def test_a_flat_equation_is_solved_from_afar_and_one_without_a_root_gives_nan():
    z, a = Symbol("z"), Symbol("a")
    (root,) = roots_of([np.arctan(z) + np.exp(z) - a], [z], "root")
    values = Compiled([root], [a, z])(np.array([[0.5, -300], [0.5, 30], [-2, 0]]))[0][:, 0]
    assert values[:2] == pytest.approx(brentq(lambda z: np.arctan(z) + np.exp(z) - 0.5, -1, 1)) and np.isnan(values[2])


def test_blocks_come_in_the_order_in_which_they_can_be_solved():
    equations = {"last": "abc", "one": "ab", "other": "ab", "free": "de", "after free": "ef"}
    assert [set(block) for block in determined_blocks(equations)] == [{"a", "b"}, {"c"}]


@pytest.mark.parametrize("algebraic", [True, False])
def test_the_kinetic_batch_reactor(algebraic):
    solution = vms.solve(kinetic_batch.build(algebraic))
    assert solution.objective == pytest.approx(kinetic_batch.OPTIMUM, rel=kinetic_batch.RELATIVE_ERROR)
    assert solution.accurate and solution.verify().passed


def reach_one(equality):
    """x' = u from 0, with the least ∫u² + (x(1) − 1)²."""
    problem = vms.Problem()
    phase = problem.phase("run", 0, 1)
    x, u = phase.state("x", initial=0), phase.control("u")
    phase.dynamics(x=u)
    phase.path(equality(problem, phase.time, u))
    problem.minimize(phase.integral(u**2) + (x.final - 1) ** 2)
    return problem


@pytest.mark.parametrize(
    ("equality", "optimum"),
    [
        (lambda problem, t, u: np.where(t < 0.5, 1, 0) * u == 0, 2 / 3),
        (lambda problem, t, u: problem.parameter("locked", 0) * u == 0, 1 / 2),
        (lambda problem, t, u: problem.parameter("locked", 0) * (u - 3) == 0, 1 / 2),
        (lambda problem, t, u: u == u.initial, 1 / 2),
        (lambda problem, t, u: u == u.final * t, 4 / 7),
    ],
)
def test_an_equality_that_leaves_a_control_some_freedom_does_not_fix_it(equality, optimum):
    solution = vms.solve(reach_one(equality))
    assert solution.objective == pytest.approx(optimum, rel=1e-6) and solution.verify().passed


@pytest.mark.parametrize("kind", ["control", "algebraic"])
def test_an_unknown_may_hold_the_end_value_of_another(kind):
    problem = vms.Problem()
    slope, ramp, hold = problem.variable("slope"), problem.phase("ramp", 0, 1), problem.phase("hold", 1, 2)
    u, held = getattr(ramp, kind)("u"), getattr(hold, kind)("u")
    ramp.state("x", initial=0)
    x = hold.state("x")
    ramp.dynamics(x=u)
    hold.dynamics(x=held)
    problem.link(ramp, hold)
    ramp.path(u == slope * ramp.time)
    hold.path(held == u.final)
    problem.minimize(slope**2 + (x.final - 1) ** 2)
    assert vms.solve(problem).objective == pytest.approx(4 / 13)


@pytest.mark.parametrize(("kind", "guess"), [("algebraic", 0), ("algebraic", lambda t: 5 * t), ("control", 0)])
@pytest.mark.parametrize("settings", [{}, {"segments": 12}, {"segments": 12, "steps": 4}])
def test_a_root_stays_on_its_branch_through_whole_turns(kind, guess, settings):
    problem = vms.Problem()
    phase = problem.phase("turn", 0, 1)
    x, y, angle = phase.state("x", initial=0), phase.state("y", initial=0), getattr(phase, kind)("angle", guess=guess)
    phase.dynamics(x=5, y=np.cos(angle))
    phase.path(np.sin(angle) * np.cos(x) == np.cos(angle) * np.sin(x))
    solution = vms.solve(problem, vms.Shooting(**settings))
    assert solution.value(y.final) == pytest.approx(np.sin(5) / 5, abs=1e-6) and solution.verify().passed
    assert solution.value(angle.final) == pytest.approx(5)


@pytest.mark.parametrize("guess", [None, 1e-7])
def test_a_titration_does_not_cross_the_pole_at_its_bound(guess):
    problem = vms.Problem()
    phase = problem.phase("titration", 0, 1)
    acid, protons = phase.state("acid", initial=1e-3), phase.algebraic("protons", bounds=(0, None), guess=guess)
    phase.dynamics(acid=-2e-3)
    phase.path(protons - 1e-14 / protons == acid)
    problem.minimize(phase.integral(-np.log10(protons)))
    assert vms.solve(problem).objective == pytest.approx(7, rel=1e-6)
