"""The origin of time, idle bounds, units and the form of the cost change no answer."""

import numpy as np
import pytest

import vms

EPOCH = 8e8


def cart(start=0.0, end=None, length=1.0, duration=1.0, bounds=None, state_bounds=None, push=lambda phase: 0):
    problem = vms.Problem("cart")
    phase = problem.phase("move", start, start + duration if end is None else end)
    phase.state("x", initial=0, final=length, bounds=state_bounds)
    v, u = phase.state("v", initial=0, final=0, bounds=state_bounds), phase.control("u", bounds=bounds)
    phase.dynamics(x=v, v=u + push(phase))
    return problem, phase, u


def solved(problem, optimum, rel=1e-8, **arguments):
    solution = vms.solve(problem, vms.Indirect(), **arguments)
    assert solution.objective == pytest.approx(optimum, rel=rel)
    assert solution.accurate and solution.verify().passed, solution.verify()
    return solution


@pytest.mark.parametrize("start", [EPOCH, -EPOCH, 1e12])
def test_a_far_origin_of_time(start, tmp_path):
    problem, phase, u = cart(start)
    problem.minimize(phase.integral(u**2))
    solved(problem, 12).save(tmp_path / "cart.npz")
    solution = vms.load(tmp_path / "cart.npz")
    assert solution.sample(u, start + 0.25) == pytest.approx(3)
    assert solution.arcs() == [(start, start + 1, "free")]
    solved(problem, 12, guess=solution)


@pytest.mark.parametrize("form", ["free", "variable"])
def test_a_free_end_far_from_the_origin(form):
    """12 / T³ + 36 T is least at T = 1."""
    problem = vms.Problem()
    guess = EPOCH + 1.5, (EPOCH + 0.1, EPOCH + 9)
    phase = problem.phase("move", EPOCH, vms.free(*guess) if form == "free" else problem.variable("arrival", *guess))
    phase.state("x", initial=0, final=1, guess=lambda time: (time - EPOCH) / 1.5)
    v, u = phase.state("v", initial=0, final=0), phase.control("u")
    phase.dynamics(x=v, v=u)
    problem.minimize(phase.integral(u**2) + 36 * (phase.end - EPOCH))
    assert solved(problem, 48).value(phase.end) - EPOCH == pytest.approx(1, abs=1e-6)


def test_bang_bang_far_from_the_origin():
    problem, phase, _ = cart(EPOCH, vms.free(EPOCH + 3), bounds=(-1, 1))
    problem.minimize(phase.end - phase.start)
    assert [end - EPOCH for _, end, _ in solved(problem, 2).arcs()] == pytest.approx([1, 2], abs=1e-6)


def test_several_phases_far_from_the_origin():
    problem, phases, cost = vms.Problem(), [], 0
    for k, (start, end) in enumerate([(EPOCH, EPOCH + 0.25), (vms.free(EPOCH + 0.3), EPOCH + 1)]):
        phases.append(phase := problem.phase(f"part {k}", start, end))
        phase.state("x", **({"final": 1} if k else {"initial": 0}))
        v, u = phase.state("v", **({"final": 0} if k else {"initial": 0})), phase.control("u")
        phase.dynamics(x=v, v=u)
        cost += phase.integral(u**2)
    problem.link(*phases)
    problem.minimize(cost)
    solved(problem, 12)


@pytest.mark.parametrize("origin", ["number", "parameter", "start"])
def test_explicit_time_far_from_the_origin(origin):
    """A push of 3 − 6 t does half of the work."""

    def push(phase):
        epoch = {"number": EPOCH, "start": phase.start}.get(origin)
        return 3 - 6 * (phase.time - (phase._problem.parameter("epoch", EPOCH) if epoch is None else epoch))

    problem, phase, u = cart(EPOCH, push=push)
    problem.minimize(phase.integral(u**2))
    solved(problem, 3)


@pytest.mark.parametrize("bounds", [(-10, 1e6), (-1e6, 10), (-1e9, 1e9), (-10, None)])
def test_idle_bounds(bounds):
    problem, phase, u = cart(bounds=bounds, state_bounds=bounds)
    problem.minimize(phase.integral(u**2))
    assert len(solved(problem, 12).arcs()) == 1


def test_one_bound_active_and_the_other_idle():
    answers = []
    for upper in (20, 1e6):
        problem, phase, u = cart(bounds=(-4, upper))
        problem.minimize(phase.integral(u**2))
        answers.append(vms.solve(problem, vms.Indirect()))
    assert answers[1].objective == pytest.approx(answers[0].objective, rel=1e-8)
    assert [text for *_, text in answers[1].arcs()] == ["free", "u min"]


@pytest.mark.parametrize(("length", "duration"), [(1e8, 1e7), (1e-6, 1e3), (1e5, 1e-4)])
def test_other_units(length, duration):
    limit = 5 * length / duration**2
    problem, phase, u = cart(length=length, duration=duration, bounds=(-limit, limit))
    problem.minimize(phase.integral(u**2) * duration**3 / length**2)
    # With |u| ≤ 5 the control is linear over a share √0.6 of the time.
    solved(problem, 25 * (1 - 2 / 3 * np.sqrt(0.6)))


@pytest.mark.parametrize(("factor", "constant"), [(1e9, 0), (1e-9, 0), (1, 1e6), (-1, 5)])
@pytest.mark.parametrize("inside", [False, True])
def test_a_factor_and_a_constant_in_the_cost(factor, constant, inside):
    problem, phase, u = cart(bounds=(-5, 5))
    cost = phase.integral(factor * u**2 + constant) if inside else factor * phase.integral(u**2) + constant
    (problem.minimize if factor > 0 else problem.maximize)(cost)
    solution = solved(problem, factor * 25 * (1 - 2 / 3 * np.sqrt(0.6)) + constant)
    assert solution.sample(u, 0.25) == pytest.approx(2.5 / np.sqrt(0.6))
