"""The optimum does not depend on how the problem is stated."""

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
