import json
import os
import shutil
import signal
import subprocess
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import vms
from tests.support import ROOT, cart
from vms.sweeps.fingerprint import fingerprint

GRAVITIES = [{"g": g} for g in (24.8, 3.71, -1, 9.81)]
METHOD = vms.Shooting(segments=6, ipopt={"max_iter": 60})


def slide(width=10):
    problem = vms.Problem("slide")
    phase = problem.phase("slide", start=0, end=vms.free(guess=2))
    phase.state("x", initial=0, final=width)
    phase.state("y", initial=0, final=5)
    v = phase.state("v", initial=0, guess=lambda t: 7 * np.sqrt(t), bounds=(0, None))
    angle = phase.control("angle", guess=0.5)
    phase.dynamics(x=v * np.cos(angle), y=v * np.sin(angle), v=problem.parameter("g", 9.80665) * np.sin(angle))
    problem.minimize(phase.end)
    return problem


def objectives(results):
    return [result.value and result.value.objective for result in results]


@pytest.fixture(scope="module")
def alone():
    return vms.sweep(slide(), GRAVITIES, METHOD, executor=1)


def test_times_scale_as_the_root_of_gravity_and_a_failure_loses_nothing(alone):
    assert [result.case for result in alone] == GRAVITIES
    assert [result.error is None for result in alone] == [True, True, False, True]
    assert "No solution was found" in alone[2].error
    for result in (alone[k] for k in (0, 1, 3)):
        assert result.value.objective == pytest.approx(1.801603 * np.sqrt(9.80665 / result.case["g"]), rel=1e-6)


@pytest.mark.parametrize(
    "pool", [None, lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_the_executor_changes_no_digit(alone, pool):
    executor = pool() if pool else 2
    assert objectives(vms.sweep(slide(), GRAVITIES, METHOD, executor=executor)) == objectives(alone)
    if pool:
        assert executor.submit(abs, -1).result() == 1
        executor.shutdown()


def test_a_worker_compiles_once_on_one_thread_and_its_death_costs_one_case(tmp_path, monkeypatch):
    monkeypatch.setenv("VMS_CACHE_DIR", str(tmp_path))

    def task(rate):
        from threadpoolctl import threadpool_info

        from vms.kernels.machine import statistics

        if rate is None:
            os._exit(1)
        before = statistics.seconds
        state = vms.propagate(lambda t, x: rate * x, [1.0], 0, 1, order=0).state[0]
        return os.getpid(), statistics.seconds > before, {own["num_threads"] for own in threadpool_info()}, state

    results = vms.sweep(task, [0.1, 0.2, 0.3, 0.4, None, 0.6], executor=2)
    assert "died" in results.pop(4).error
    pids, compiled, threads, states = zip(*(result.value for result in results), strict=True)
    assert states == pytest.approx(np.exp([0.1, 0.2, 0.3, 0.4, 0.6]))
    assert sum(compiled) == len(set(pids)) and os.getpid() not in pids
    assert all(own == {1} for own in threads)


def test_an_interrupted_sweep_resumes_and_a_changed_problem_does_not(alone, tmp_path):
    def stop(text):
        if text.startswith("cases finished: 2"):
            raise KeyboardInterrupt

    def first_report(problem, cases):
        reports = []
        results = vms.sweep(problem, cases, METHOD, executor=1, folder=tmp_path, progress=reports.append)
        return reports[0], results

    with pytest.raises(vms.Interrupted) as stopped:
        vms.sweep(slide(), GRAVITIES, METHOD, executor=1, folder=tmp_path, progress=stop)
    assert objectives(stopped.value.results) == objectives(alone[:2])
    report, results = first_report(slide(), GRAVITIES[::-1])
    assert report == "cases finished: 2 of 4" and objectives(results) == objectives(alone)[::-1]
    assert results[-1].value.sensitivity("g") == alone[0].value.sensitivity("g")
    assert first_report(slide(11), GRAVITIES[:1])[0] == "cases finished: 0 of 1"
    for file in tmp_path.glob("*.npz"):
        file.write_bytes(b"cut short")
    assert first_report(slide(), GRAVITIES[:1])[0] == "cases finished: 0 of 1"


def test_ctrl_c_ends_the_workers_and_another_process_resumes(tmp_path):
    script = (
        "import os, sys, time, vms\n"
        "def task(k):\n"
        "    time.sleep(600 * (k > 1 and os.path.exists('slow')))\n"
        "    return os.getpid()\n"
        "results = vms.sweep(task, range(4), executor=int(sys.argv[1]), folder='cases', progress=print)\n"
        "print([own.value for own in results[:2]])\n"
    )
    (tmp_path / "slow").touch()
    options = {"cwd": tmp_path, "text": True, "env": {**os.environ, "PYTHONPATH": str(ROOT)}}
    with subprocess.Popen([sys.executable, "-uc", script, "2"], stdout=subprocess.PIPE, **options) as process:
        next(line for line in process.stdout if "2 of 4" in line)
        process.send_signal(signal.SIGINT)
        process.wait(30)
    (tmp_path / "slow").unlink()
    lines = subprocess.check_output([sys.executable, "-c", f"# moved down\n{script}", "1"], **options).splitlines()
    assert lines[0] == "cases finished: 2 of 4"
    for pid in json.loads(lines[-1]):
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_a_fingerprint_follows_code_data_and_files(tmp_path):
    def scaled(factor):
        return lambda case: factor * case

    assert fingerprint(scaled(2)) == fingerprint(scaled(2)) != fingerprint(scaled(3))
    assert fingerprint(lambda case: case + 1) != fingerprint(lambda case: case + 2)
    assert fingerprint(lambda case: np.sin(case)) != fingerprint(lambda case: np.cos(case))
    assert fingerprint({"a": np.float64(1), "b": [2]}) == fingerprint({"b": [2], "a": 1.0})
    assert len({fingerprint(own) for own in ([1, [2]], [[1], 2], [12], ["1", 2], np.array([1, 2]))}) == 5
    (file := tmp_path / "mission.toml").write_text("a")
    before = fingerprint(file, files=True)
    file.write_text("bc")
    assert fingerprint(file, files=True) != before


def test_values_come_back_from_the_folder_as_they_were(tmp_path):
    value = {"a": [1, 2.5, None, "x", True], 3: (np.float32(2), np.eye(2, dtype=int), float("inf"))}
    for _ in range(2):
        (result,) = vms.sweep(lambda _: value, [0], folder=tmp_path)
    assert result.value is not value and repr(result.value) == repr(value)


def test_a_folder_of_format_1_still_opens(tmp_path):
    from vms.sweeps.store import Store

    shutil.copytree(ROOT / "tests" / "samples" / "sweep_v1", tmp_path, dirs_exist_ok=True)
    value = Store(tmp_path).find("sample")
    assert value["numbers"][1].tolist() == [[1, 0], [0, 1]]
    assert value["transfer"].summary()["final_mass_kg"] == pytest.approx(603.94, abs=0.005)
    assert value["transfer"].mission == vms.missions.read_mission(tomllib.loads(vms.missions.template("earth-mars")))


def test_a_problem_keeps_the_fingerprint_that_folders_of_format_1_know_it_by():
    from vms.sweeps.fingerprint import fingerprint

    problem, method = cart()[0], vms.Shooting(segments=5)
    vms.solve(problem, method).verify()
    assert fingerprint([problem, method, None])[:20] == "d19eec1bbc4fbc265bfa"


def test_a_solution_with_an_external_function_comes_back_whole():
    problem = vms.Problem()
    phase = problem.phase("decay", 0, 1)
    x = phase.state("x", initial=1)
    phase.dynamics(x=vms.external(lambda value: -float(value))(x))
    with ThreadPoolExecutor(1) as pool:
        (result,) = vms.sweep(problem, [{}], vms.Shooting(segments=2), executor=pool)
    assert result.value.verify().passed and result.value.value("x.final") == pytest.approx(np.exp(-1))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((abs, {"g": [1, 2]}), {}, "cases must be a list"),
        ((3, [1]), {}, "task must be"),
        ((abs, [1], METHOD), {}, "no method or guess"),
        ((slide(), [{"g": 1}, {"gg": 1}]), {}, r"cases\[1\].*Did you mean 'g'"),
        ((abs, [1]), {"executor": 0}, "executor must be"),
        ((abs, [sys.stdin, (k for k in ())]), {"executor": ThreadPoolExecutor(1)}, "cannot be sent"),
        ((complex, [1]), {"folder": "cases"}, "complex cannot be kept"),
    ],
)
def test_bad_input_is_named(arguments, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(vms.ModelError, match=message):
        vms.sweep(*arguments, **options)


def test_cases_that_look_like_source_lines_keep_their_own_values(tmp_path):
    for _ in range(2):
        results = vms.sweep(str.upper, ["a.py:1", "a.py:2"], executor=1, folder=tmp_path)
    assert [own.value for own in results] == ["A.PY:1", "A.PY:2"]
