import functools

import numpy as np
import pytest

import problems
import vms


@functools.cache
def indirect(name):
    return vms.solve(problems.case(name).build(), vms.Indirect())


def cart():
    problem = vms.Problem()
    phase = problem.phase("move", 0, 1)
    phase.state("x", initial=0, final=1)
    v, u = phase.state("v", initial=0, final=0), phase.control("u")
    phase.dynamics(x=v, v=u)
    return problem, phase, u


def kinds(solution):
    return [text for *_, text in solution.arcs()]


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("van_der_pol", 5e-7),
        ("bang_bang", 1e-10),
        ("brachistochrone", 1e-11),
        ("orbit_raising", 5e-8),
        ("bryson_denham", 1e-10),
        ("hypersensitive", 5e-10),
        ("free_final_state", 1e-10),
        ("goddard", 5e-6),
        ("delta_iii", 5e-4),
    ],
)
def test_the_reference_problems_to_the_digits_known(name, error):
    solution = indirect(name)
    assert solution.objective == pytest.approx(problems.case(name).OPTIMUM, abs=error, rel=0)
    assert solution.verify().passed


def test_goddards_four_arcs_are_found_and_survive_saving(tmp_path):
    case = problems.case("goddard_speed_limit")
    indirect("goddard_speed_limit").save(tmp_path / "s.npz")
    solution = vms.load(tmp_path / "s.npz")
    assert kinds(solution) == ["u max", "u singular", "path 0", "u min"]
    assert [end for _, end, _ in solution.arcs()] == pytest.approx([*case.SWITCHES, case.FINAL_TIME], abs=1e-8)
    assert {name: solution.costate(name, 0) for name in "rvm"} == pytest.approx(case.INITIAL_COSTATES, abs=1e-8)


def test_bryson_denhams_costates_and_sensitivity_in_closed_form():
    solution = indirect("bryson_denham")
    assert solution.costate("x", [0.1, 0.5, 0.9]) == pytest.approx([18, 0, -18], abs=1e-8)
    assert solution.costate("v", [0, 0.5, 1]) == pytest.approx([6, 0, 6], abs=1e-8)
    assert solution.sensitivity("limit") == pytest.approx(-36)


@pytest.mark.parametrize(("first", "last"), [(0.3, 0.1), (0.1, 0.3)])
def test_a_continuation_adds_and_removes_arcs(first, last):
    problem = problems.case("bryson_denham").build()
    start = vms.solve(problem, vms.Indirect(), parameters={"limit": first})
    stages = []
    solutions = vms.continuation(problem, {"limit": last}, vms.Indirect(), start, progress=stages.append)
    assert not any("mesh" in step.stage for step in stages)
    for solution in solutions:
        limit = solution.value("limit")
        middle = [] if limit > 1 / 4 else ["touch path 0", "free"] if limit > 1 / 6 else ["path 0", "free"]
        cost = 2 if limit > 1 / 4 else 8 * (1 - 6 * limit + 12 * limit**2) if limit > 1 / 6 else 4 / (9 * limit)
        assert solution.objective == pytest.approx(cost, rel=1e-9)
        assert kinds(solution) == ["free", *middle] or abs(limit - 1 / 4) < 1e-9


def test_given_arcs_are_used_and_wrong_ones_mended():
    problem = problems.case("goddard").build()
    for arcs in (["full", "singular", "coast"], ["full", "coast"]):
        solution = vms.solve(problem, vms.Indirect(arcs=arcs))
        assert kinds(solution) == ["thrust max", "thrust singular", "thrust min"]
        assert solution.objective == pytest.approx(18550.87186, abs=5e-6)


def test_a_bounded_control_with_a_variable_and_an_active_point_limit():
    """Rest to rest with |u| ≤ 5: u falls linearly between its bounds, and 5/4 − 5 w²/3 is the distance."""
    problem = vms.Problem()
    phase, gain = problem.phase("move", 0, 1), problem.variable("gain", 0.5, bounds=(0, 1))
    x, v = phase.state("x", initial=0), phase.state("v", initial=0, final=0)
    u = phase.control("u", bounds=(-5, 5))
    phase.dynamics(x=v, v=gain * u)
    problem.constrain([x.final >= 1, x.final <= 2])
    problem.minimize(phase.integral(u**2))
    solution, half_width = vms.solve(problem, vms.Indirect()), np.sqrt(3 / 20)
    assert [end for _, end, _ in solution.arcs()] == pytest.approx([0.5 - half_width, 0.5 + half_width, 1])
    assert solution.objective == pytest.approx(25 * (1 - 4 * half_width / 3), rel=1e-10)


def test_the_methods_agree_on_an_ascent_with_an_arc_of_constant_dynamic_pressure():
    problem = problems.case("ascent").build()
    direct = vms.solve(problem, vms.Shooting(accuracy=1e-4))
    solution = vms.solve(problem, vms.Indirect(), direct)
    assert solution.objective == pytest.approx(direct.objective, rel=1e-4)
    times = np.linspace(*next(own for own in solution.arcs() if own[2] == "path 0")[:2], 9)
    speeds = 1000 * np.linalg.norm(solution.sample("velocity", times), axis=1)
    assert 1.225 / 2 * np.exp(-solution.sample("height", times) / 7.2) * speeds**2 == pytest.approx(30e3, rel=1e-8)
    assert np.ptp(times) > 20


def test_the_direct_method_starts_from_an_indirect_solution():
    solution = vms.solve(problems.case("brachistochrone").build(), guess=indirect("brachistochrone"))
    assert solution.objective == pytest.approx(1.801603122453, rel=1e-6)


@pytest.mark.parametrize(("name", "arcs"), [("orbit_raising", None), ("bang_bang", ["coast", "full"])])
def test_differential_evolution_needs_no_direct_solve(name, arcs):
    stages = []
    solution = vms.solve(
        problems.case(name).build(), vms.Indirect(start="evolution", arcs=arcs), progress=stages.append
    )
    assert solution.objective == pytest.approx(problems.case(name).OPTIMUM, abs=5e-8)
    assert not any("mesh" in step.stage for step in stages)


def test_a_stationary_point_that_maximises_h_is_not_verified():
    problem, phase, u = cart()
    problem.maximize(phase.integral(u**2))
    with pytest.raises(vms.ConvergenceError, match="Legendre-Clebsch") as failure:
        vms.solve(problem, vms.Indirect(start="evolution"))
    assert failure.value.solution.objective == pytest.approx(12)
    assert not failure.value.solution.converged
    assert not failure.value.solution.verify().passed


def test_the_conditions_can_be_printed():
    text = vms.conditions(problems.case("van_der_pol").build())
    assert "u = -λ_x2 / (" in text or "u = -(λ_x2 /" in text
    assert "d λ_x1/dt" in text
    text = vms.conditions(problems.case("goddard_speed_limit").build(), indirect("goddard_speed_limit"))
    for words in ("Arc 'u singular'", "Jumps of the costates", "Junctions", "Free times and variables"):
        assert words in text


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda phase, u: phase.integral(abs(u)), "corner"),
        (lambda phase, u: phase.integral(u), "no bounds"),
        (lambda phase, u: phase.integral(u**2) + u.final**2, "at one instant"),
        (lambda phase, u: phase.integral(vms.external(np.cosh)(u)), "external function"),
        (lambda phase, u: None, "no objective"),
    ],
)
def test_what_cannot_be_derived_is_refused(cost, words):
    problem, phase, u = cart()
    if (objective := cost(phase, u)) is not None:
        problem.minimize(objective)
    with pytest.raises(vms.ModelError, match=f"{words}.*direct method"):
        vms.solve(problem, vms.Indirect())


def test_bad_settings_are_named():
    problem = problems.case("goddard").build()
    for settings, words in (
        ({"arcs": ["ful"]}, "Did you mean 'full'"),
        ({"arcs": "full"}, "must be a list"),
        ({"arcs": {"accent": ["full"]}}, "Did you mean 'ascent'"),
        ({"smoothing": "tanh"}, "is for missions"),
        ({"start": "evolution"}, "needs arcs"),
    ):
        with pytest.raises(vms.ModelError, match=words):
            vms.solve(problem, vms.Indirect(**settings))
