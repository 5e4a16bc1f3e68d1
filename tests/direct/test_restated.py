"""The optimum does not depend on how the problem is stated."""

import numpy as np
import pytest

import problems
import vms
from tests.restating import WAYS, restated

QUICK = [*problems.GRECO, *problems.CLASSIC, "ascent", "jackson"]
QUICK += [name for name in problems.PUBLISHED if "shuttle" not in name]
LONG = [pytest.param(name, marks=pytest.mark.slow) for name in ("shuttle_reentry", "shuttle_heat_limit", "alp_rider")]


def check(solved, name, seed, ways):
    original = solved(name)
    other = restated(problems.case(name).build(), original, seed, ways)
    solution = vms.solve(other.problem)
    assert other.original(solution.objective) == pytest.approx(original.objective, rel=2e-6, abs=1e-9)
    assert solution.accurate and solution.verify().passed


@pytest.mark.parametrize("name", QUICK + LONG)
def test_in_all_ways_at_once(solved, name):
    for seed in range(3):
        check(solved, name, seed, WAYS)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["bang_bang", "bryson_denham", "goddard", "jackson"])
def test_in_one_way(solved, name, way):
    for seed in range(10, 13):
        check(solved, name, seed, [way])


@pytest.mark.parametrize("guess", [1e-4, 1e-8, 1e-12])
def test_a_tiny_guess_does_not_pass_for_the_optimum(guess):
    problem = vms.Problem()
    phase = problem.phase("run", 0, 1)
    x, u = phase.state("x", initial=0), phase.control("u", guess=guess)
    phase.dynamics(x=u)
    problem.minimize(phase.integral((x - 1) ** 2 + u**2))
    assert vms.solve(problem).objective == pytest.approx(np.tanh(1), rel=1e-6)
