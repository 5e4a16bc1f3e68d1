import dataclasses
import json

import numpy as np
import pytest
from scipy.optimize import minimize

from applications.debris.campaign import write_synthetic_catalogue
from tests.support import run_python
from vms.missions.debris.convex import least_impulses
from vms.missions.debris.gtoc9.catalogue import read_catalogue
from vms.missions.debris.gtoc9.plans import read_plan, write_plan
from vms.missions.debris.gtoc9.search import search
from vms.missions.debris.gtoc9.whole_mission import WholeMission
from vms.missions.impulses.problem import ImpulsiveProblem


@pytest.fixture
def debris(tmp_path):
    write_synthetic_catalogue(tmp_path / "debris.txt", count=12)
    return tmp_path / "debris.txt"


def gtoc9(*arguments):
    return run_python("-m", "vms", "gtoc9", *arguments)


def test_the_convex_problem_agrees_with_scipy():
    random = np.random.default_rng(0)
    effects, wanted = random.normal(size=(4, 5, 3)), np.array([1, -2, 0.5, 3, -9])
    found = least_impulses(effects, wanted, 3)

    def misses(v):
        return np.einsum("kij,kj->i", effects, v.reshape(4, 3)) - wanted

    constraints = [{"type": "eq", "fun": lambda v: misses(v)[:3]}, {"type": "ineq", "fun": lambda v: misses(v)[3:]}]
    best = minimize(
        lambda v: np.sqrt((v.reshape(4, 3) ** 2).sum(axis=1) + 1e-12).sum(), np.ones(12), constraints=constraints
    )
    assert np.minimum(misses(found), [1, 1, 1, 0, 0]) == pytest.approx(0, abs=1e-6)
    assert np.linalg.norm(found, axis=1).sum() == pytest.approx(best.fun, rel=1e-3)


@pytest.mark.slow
def test_a_searched_plan_keeps_the_rules_and_its_estimates_hold(debris, tmp_path):
    catalogue = read_catalogue(debris)
    write_plan(tmp_path / "plan.json", search(catalogue, 5, 0, lambda text: None, 1)[0])
    schedules = read_plan(tmp_path / "plan.json", catalogue)
    assert sorted(own for schedule in schedules for own in schedule.debris) == catalogue.ids
    longest = max(schedules, key=lambda own: len(own.debris))
    refinement = WholeMission(catalogue, longest)
    found = refinement.solver.delta_v_m_s(refinement.transfer(0))
    assert found == pytest.approx(longest.estimates_m_s[0], rel=0.1, abs=30)


def test_one_of_jpls_transfers(shared_data):
    catalogue = read_catalogue(shared_data / "gtoc9" / "debris_comma.txt")
    schedule = read_plan(shared_data / "gtoc9" / "jpl_plan.json", catalogue)[0]
    refinement = WholeMission(catalogue, schedule)
    found = refinement.solver.delta_v_m_s(refinement.transfer(7))
    assert 0.9 * schedule.estimates_m_s[7] < found <= schedule.estimates_m_s[7]


def test_a_whole_mission_that_stops_short_gets_a_second_round(shared_data, monkeypatch):
    catalogue = read_catalogue(shared_data / "gtoc9" / "debris_comma.txt")
    whole = read_plan(shared_data / "gtoc9" / "jpl_plan.json", catalogue)[0]
    parts = {name: getattr(whole, name)[7:9] for name in ("debris", "arrivals", "departures")}
    refinement = WholeMission(catalogue, dataclasses.replace(whole, **parts))
    burns, solve = [refinement.transfer(0)], ImpulsiveProblem.solve
    monkeypatch.setattr(
        ImpulsiveProblem, "solve", lambda nlp, most, guess: solve(nlp, most if guess else 0, guess=guess)
    )
    assert refinement.launch_mass_kg(refinement.solve(burns)) < refinement.launch_mass_kg(burns) - 0.01


def test_refine_writes_what_check_accepts_reports_what_fails_and_resumes(tmp_path):
    rows = [
        [k, 24000, 7.1e6 + 2e4 * k, 0.002 * k, 1.715, node, k, 2 * k]
        for k, node in enumerate([1, 1.01, 1.015, 1, 4, 2])
    ]
    np.savetxt(tmp_path / "debris.txt", rows)
    missions = [
        {
            "start_mjd2000": 24000 + 100 * k,
            "debris": ids,
            "rendezvous_days": [5] * len(ids),
            "transfer_days": [2] * (len(ids) - 1),
        }
        for k, ids in enumerate([[0, 1, 2], [3, 4], [5]])
    ]
    (tmp_path / "plan.json").write_text(json.dumps({"missions": missions}))
    out, catalogue = tmp_path / "out", ("--debris", tmp_path / "debris.txt")
    first = gtoc9("refine", tmp_path / "plan.json", *catalogue, "--out", out)
    assert first.returncode == 1, first.stderr
    assert "Mission 2 is not written" in first.stderr
    files = sorted(out.glob("*.txt"))
    assert [file.name for file in files] == ["mission_01.txt", "mission_03.txt"]
    assert {"timeline.png", "nodes.png", "delta_v.png"} <= {file.name for file in out.iterdir()}
    checked = json.loads(gtoc9("check", *files, *catalogue, "--json").stdout)
    assert (checked["valid"], checked["removed"], checked["left"]) == (True, 4, 2)

    written = files[0].stat().st_mtime_ns
    files[1].write_text(files[1].read_text().replace("2000.0", "1999.0"))
    broken = gtoc9("check", files[1], *catalogue)
    assert broken.returncode == 1
    assert "mission_03.txt, line 2: rule 6" in broken.stdout
    assert gtoc9("refine", tmp_path / "plan.json", *catalogue, "--out", out, "--missions", "1,3").returncode == 0
    assert files[0].stat().st_mtime_ns == written
    assert gtoc9("check", *files, *catalogue).returncode == 0
    assert gtoc9("refine", tmp_path / "plan.json", *catalogue, "--out", out, "--missions", "4").returncode == 2


def test_search_and_refine_heed_a_time_limit(debris, tmp_path):
    plan, out = tmp_path / "plan.json", tmp_path / "missions"
    assert gtoc9("search", "--debris", debris, "--out", plan, "--time-limit", 0.5, "--workers", 1).returncode == 0
    stopped = gtoc9("refine", plan, "--debris", debris, "--out", out, "--workers", 1, "--time-limit", 0.001)
    assert stopped.returncode == 1 and "the time limit was reached" in stopped.stderr


@pytest.mark.slow
def test_a_catalogue_that_overfills_the_years_gets_a_plan_that_leaves_debris_behind(tmp_path):
    write_synthetic_catalogue(tmp_path / "debris.txt", count=500)
    catalogue = read_catalogue(tmp_path / "debris.txt")
    write_plan(tmp_path / "plan.json", search(catalogue, 15, 0, lambda text: None, 1)[0])
    assert 250 < sum(len(schedule.debris) for schedule in read_plan(tmp_path / "plan.json", catalogue)) < 500
