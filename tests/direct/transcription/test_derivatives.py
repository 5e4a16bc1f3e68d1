import numpy as np
import pytest

import vms
from problems import DERIVATIVE_MODES, van_der_pol
from tests.support import random_expression
from vms.direct.refinement.setup import Setup
from vms.direct.transcription.nlp import Nlp
from vms.integrate import sweep
from vms.model.problem import model_of

METHODS = (
    {"control_degree": 0, "integrator": "rk4", "steps": 2},
    {"control_degree": 1, "continuous_control": True, "path_nodes": 2},
    {"control_degree": 2, "quadrature_nodes": 3, "integrator": "rk4"},
    {"control_degree": 1, "integrator": "dop853"},
    {"integrator": vms.Tableau([[1]], [0.5, 0.5]), "steps": 3},
)


def random_problem(seed):
    """Two linked phases with free times, a variable, a parameter, and every kind of constraint and cost."""
    random = np.random.default_rng(seed)
    problem = vms.Problem()
    constants = [problem.variable("k", guess=0.7), problem.parameter("p", 0.4)]
    ends, phases = [], []
    for number in range(2):
        phase = problem.phase(f"p{number}", vms.free(number + 0.1), vms.free(number + 1))
        x = phase.state("x", size=2, guess=vms.linear(*random.normal(size=(2, 2))))
        u = phase.control("u", size=1 + number, guess=0.3)
        leaves = [*x, *u, phase.time, *constants]
        phase.dynamics(x=[random_expression(random, leaves, 2) + u[0] for _ in x])
        phase.path(random_expression(random, leaves, 2) + x[0] * u[0] <= 3)
        ends += [*x.initial, *x.final, *u.final, phase.end, phase.integral(random_expression(random, leaves, 2))]
        phases.append(phase)
    problem.link(*phases)
    problem.constrain(random_expression(random, ends + constants) == 0.5)
    problem.minimize(random_expression(random, ends + constants) + ends[-1])
    return problem


@pytest.mark.parametrize("seed", range(10))
def test_gradient_jacobian_and_hessian_agree_with_finite_differences(seed, monkeypatch):
    if seed >= len(METHODS):
        monkeypatch.setattr(sweep, "_UNROLLING_WORK", 0)
    method = vms.Shooting(segments=[0, 0.2, 0.7, 1], **METHODS[seed % len(METHODS)])
    check = vms.check_derivatives(random_problem(seed), method, tolerance=1e-6)
    assert check.passed, str(check)
    assert min(check.checked.values()) > 0


def test_the_check_names_a_wrong_entry(monkeypatch):
    exact = Nlp.jacobian
    monkeypatch.setattr(Nlp, "jacobian", lambda nlp, x: exact(nlp, x) + (np.arange(len(exact(nlp, x))) == 0))
    check = vms.check_derivatives(van_der_pol.build(), vms.Shooting(segments=3))
    assert check.differing == {"gradient": 0, "jacobian": 1, "hessian": 0}
    assert "the equation of state x1" in check.worst[0].of
    assert "oscillator.u in segment 0" in check.worst[0].by


def test_threads_lanes_unrolling_and_a_short_tape_change_nothing(monkeypatch):
    def derivatives(threads, lanes):
        monkeypatch.setenv("VMS_THREADS", threads)
        monkeypatch.setenv("VMS_LANES", lanes)
        nlp = Setup.of(model_of(van_der_pol.build()), vms.Shooting(segments=37, steps=2), None, None).nlp()
        return np.concatenate([nlp.jacobian(nlp.start), nlp.hessian(nlp.start, np.ones(len(nlp.lower)), 1)])

    expected = derivatives("1", "1")
    monkeypatch.setattr(sweep, "_ENTRIES_PER_THREAD", 1)
    assert derivatives("3", "4") == pytest.approx(expected, rel=1e-11, abs=1e-13)
    monkeypatch.setattr(sweep, "_TAPE_BYTES", 0)
    assert derivatives("2", "8") == pytest.approx(expected, rel=1e-11, abs=1e-13)
    monkeypatch.setattr(sweep, "_UNROLLING_WORK", 0)
    assert derivatives("2", "4") == pytest.approx(expected, rel=1e-11, abs=1e-13)


@pytest.mark.parametrize("integrator", ["rk8", "dop853"])
def test_expecting_many_solves_takes_kernels_for_whole_steps_and_changes_nothing(integrator, monkeypatch):
    monkeypatch.setattr(sweep, "_REPEATED_UNROLLING_WORK", 0)
    nlp = Setup.of(model_of(van_der_pol.build()), vms.Shooting(segments=9, integrator=integrator), None, None).nlp()
    found = []
    for unrolled in (False, True):
        found.append(np.append(nlp.jacobian(nlp.start), nlp.hessian(nlp.start, np.ones(len(nlp.lower)), 1)))
        assert bool(nlp.transcription.segment_blocks()[0]._bound_sweep._unrolled) == unrolled
        nlp.expect_many_solves()
    assert found[1] == pytest.approx(found[0], rel=1e-11, abs=1e-13)


@pytest.mark.parametrize("limit", [None, "_ENTRIES_PER_THREAD", "_TAPE_BYTES", "_UNROLLING_WORK"])
def test_adaptive_derivatives_do_not_depend_on_earlier_points(limit, monkeypatch):
    def fresh():
        method = vms.Shooting(segments=19, integrator="dop853")
        return Setup.of(model_of(van_der_pol.build()), method, None, None).nlp()

    def derivatives(nlp, x):
        return np.concatenate([nlp.functions(x), nlp.jacobian(x), nlp.hessian(x, np.ones(len(nlp.lower)), 1)])

    monkeypatch.setenv("VMS_THREADS", "2")
    if limit:
        monkeypatch.setattr(sweep, limit, 1)
    used, random, steps = fresh(), np.random.default_rng(0), []
    for size in (0.1, 0.2, 8, 0.1, 6, 30, 1):
        x = size * random.uniform(-1, 1, used.size)
        assert derivatives(used, x) == pytest.approx(derivatives(fresh(), x), rel=1e-9, abs=1e-9)
        block = used.transcription.segment_blocks()[0]
        steps.append(len(block.plan.nodes))
        assert block._bound_sweep.plan.capacity < 3 * len(block.plan.clock) + 15
    assert max(steps) > 5 * min(steps)


@pytest.mark.parametrize("mode", DERIVATIVE_MODES)
def test_the_nine_derivative_modes_reach_one_optimum(mode):
    method = vms.Shooting(segments=20, control_degree=1, derivatives=DERIVATIVE_MODES[mode])
    assert vms.solve(van_der_pol.build(), method).objective == pytest.approx(van_der_pol.DISCONTINUOUS[20], abs=1e-6)


def test_the_sparsity_plot_grows_in_proportion(tmp_path):
    def entries(segments):
        figure = vms.plot_sparsity(van_der_pol.build(), vms.Shooting(segments=segments), tmp_path / "pattern.png")
        return np.array([len(axes.lines[0].get_xdata()) for axes in figure.axes])

    assert entries(100) / entries(10) == pytest.approx(10, rel=0.1)
    assert (tmp_path / "pattern.png").stat().st_size > 5000
