import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import vms
from problems import delta_iii
from tests.support import ROOT, cart
from vms import astro
from vms.solution.encoding import encoded


def moon_chaser():
    """It has an ephemeris, a table, a parameter and a guess that is a lambda."""
    moon, gain = astro.ephemeris("moon", 61400, 61410, center="earth"), vms.table([0, 5, 10], [1, 2, 1])
    problem = vms.Problem("chaser")
    phase = problem.phase("chase", 0, vms.free(5, (1, 10)))
    r = phase.state("r", size=3, initial=0, guess=lambda t: [1e4 * t, 0, 0])
    u = phase.control("u", size=3, scale=1e4)
    phase.dynamics(r=gain(phase.time) * u)
    problem.constrain(r.final == moon.position_km(61400, phase.end))
    problem.minimize(phase.integral(u @ u) + problem.parameter("haste", 1e9) * phase.end)
    return problem


def test_a_round_trip_keeps_everything(solved, tmp_path):
    solution, times = solved("delta_iii"), np.linspace(0, 900, 11)
    solution.save(tmp_path / "ascent")
    for copy in (vms.load(tmp_path / "ascent"), pickle.loads(pickle.dumps(solution))):
        assert (copy.objective, copy.iterations, copy.timings) == (
            solution.objective,
            solution.iterations,
            solution.timings,
        )
        assert np.array_equal(copy.sample("u", times), solution.sample("u", times))
        assert np.array_equal(copy.costate("v", times), solution.costate("v", times))
        assert copy.verify().passed
    assert vms.solve(delta_iii.build(), guess=copy).iterations < solution.iterations / 2


def test_format_version_1_opens_whole():
    saved = vms.load(ROOT / "tests" / "samples" / "solution_v1.npz")
    end = saved.value("chase.end")
    assert saved.sample("r", end) == pytest.approx(astro.body_state("moon", 61400 + end, "earth")[0], abs=0.1)
    assert saved.sensitivity("haste") == pytest.approx(end)
    assert saved.costate("r", 0) == pytest.approx(-2 * saved.sample("u", 0), rel=1e-4)
    assert saved.verify().passed
    assert vms.solve(moon_chaser(), guess=saved).objective == pytest.approx(saved.objective, rel=1e-6)


def three_tanks():
    """It has all that version 2 adds: a root, a sample and a linear system."""
    problem = vms.Problem("three tanks")
    phase = problem.phase("drain", 0, 1)
    level, inflow, outflow = (
        phase.state("level", size=3, initial=1),
        phase.control("inflow"),
        phase.algebraic("outflow"),
    )
    phase.dynamics(level=np.linalg.solve(np.diag(1 + level**2) + 0.1, vms.array([inflow, 0, -outflow])))
    phase.path(outflow + outflow**3 == level[2])
    problem.constrain(level[0].at(0.4) == 2)
    problem.minimize(phase.integral(inflow**2))
    return problem


def test_format_version_2_opens_whole():
    saved = vms.load(ROOT / "tests" / "samples" / "solution_v2.npz")
    outflow = saved.sample("outflow", 0.7)
    assert outflow + outflow**3 == pytest.approx(saved.sample("level", 0.7)[2], rel=1e-12)
    assert saved.sample("level", 0.4)[0] == pytest.approx(2) and saved.verify().passed
    assert vms.solve(three_tanks(), guess=saved).objective == pytest.approx(saved.objective, rel=1e-6)


def test_a_file_has_the_oldest_version_that_holds_it():
    def version(problem):
        solution = vms.solve(problem)
        return encoded(solution._trajectory, solution._outcome)[0]["version"]

    problem, _, x, _, _ = cart()
    assert version(problem) == 1
    problem.constrain(np.fmod(x.final, 7) <= 5)
    assert version(problem) == version(three_tanks()) == 2


def test_a_problem_solves_in_a_spawned_worker():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = pool.submit(vms.solve, moon_chaser()).result()
    assert remote.objective == pytest.approx(vms.solve(moon_chaser()).objective, rel=1e-7)
    assert remote.verify().passed


def test_a_failed_save_over_its_own_input_leaves_the_old_file(solved, tmp_path, monkeypatch):
    def half_written(file, **arrays):
        file.write(b"PK")
        raise OSError("disk full")

    path = tmp_path / "solution.npz"
    solved("van_der_pol").save(path)
    vms.load(path).save(path)
    monkeypatch.setattr(np, "savez_compressed", half_written)
    with pytest.raises(OSError, match="disk full"):
        vms.load(path).save(path)
    assert vms.load(path).objective == solved("van_der_pol").objective
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_foreign_and_newer_files_are_named(solved, tmp_path):
    path = tmp_path / "solution.npz"
    with pytest.raises(vms.ModelError, match="Cannot read"):
        vms.load(path)
    solved("van_der_pol").save(path)
    whole = path.read_bytes()
    for content in (b"", b"text", whole[:-100], whole[:200] + bytes(50) + whole[250:]):
        path.write_bytes(content)
        with pytest.raises(vms.ModelError, match="not a vms solution, or is damaged"):
            vms.load(path)
    np.savez(path, header=np.frombuffer(json.dumps({"format": "vms-solution", "version": 99}).encode(), np.uint8))
    with pytest.raises(vms.ModelError, match=r"version 99.*Upgrade"):
        vms.load(path)
