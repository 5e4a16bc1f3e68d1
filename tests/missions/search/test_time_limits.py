"""Time limits, and answers whose accuracy is not established."""

import csv
import functools
import json
import math
import pickle
import time
import tomllib
import types

import pytest
from typer.testing import CliRunner

import vms
from tests.support import ROOT, cart
from vms import _deadline, missions
from vms.cli import app, sweep_cases
from vms.missions.search import direct
from vms.missions.search.log import SearchLog
from vms.sweeps.fingerprint import fingerprint


def mars():
    return tomllib.loads(missions.template("earth-mars"))


def window():
    return {
        "spacecraft": {"mass_kg": 1000, "thrust_n": 0.5, "isp_s": 2000},
        "departure": {"body": "earth", "window": ["2028-09-01", "2029-01-01"]},
        "arrival": {"body": "mars", "flight_days": [300, 450]},
    }


@pytest.fixture
def mars_file(tmp_path):
    (path := tmp_path / "mars.toml").write_text(missions.template("earth-mars"))
    return path


@pytest.fixture
def expire(monkeypatch):
    """A progress function that moves the clock on at the first stage with some text, so no test races the machine."""
    skipped = [0.0]
    clock = types.SimpleNamespace(monotonic=lambda: time.monotonic() + skipped[0], time=time.time)
    monkeypatch.setattr(_deadline, "time", clock)

    def at(text, seconds=1e4):
        def watch(step):
            if text in str(step):
                skipped[0] = seconds

        return watch

    return at


def stop_refinement(monkeypatch, error):
    solve = SearchLog.solve

    def unrefined(self, stage, problem, method, guess, budget):
        if method.segments is None:
            raise error
        return solve(self, stage, problem, method, guess, budget)

    monkeypatch.setattr(SearchLog, "solve", unrefined)


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)])


@pytest.mark.parametrize("value", [0, -1, math.nan, math.inf, "5", True])
def test_bad_limits_are_refused(value):
    calls = vms.Indirect, functools.partial(missions.solve, mars()), functools.partial(missions.scan, window())
    for call in calls:
        with pytest.raises(vms.ModelError, match="time_limit_s must be a number of seconds above 0"):
            call(time_limit_s=value)


@pytest.mark.parametrize(
    "command", ["solve m", "scan m", "sweep m --vary a=1", "gtoc9 search --debris d --out o", "gtoc9 refine p"]
)
def test_commands_refuse_a_bad_limit(command):
    result = run(*command.split(), "--time-limit", 0)
    assert result.exit_code == 2 and "--time-limit must be a number of seconds above 0" in result.stderr


def test_the_indirect_method_stops_with_an_iterate(expire):
    problem = cart()[0]
    with pytest.raises(vms.ConvergenceError, match="time limit of 1000 s") as caught:
        vms.solve(problem, vms.Indirect(time_limit_s=1000), progress=expire("arcs"))
    assert not caught.value.solution.converged
    assert vms.solve(problem, vms.Indirect(time_limit_s=1000), caught.value.solution).objective == pytest.approx(12)


@pytest.mark.parametrize(("method", "stage"), [("direct", "guess 1"), ("indirect", "the thrust")])
def test_a_mission_stops_with_an_iterate_to_go_on_from(expire, method, stage):
    with pytest.raises(vms.ConvergenceError, match="time limit of 1000 s") as caught:
        missions.solve(mars(), method, progress=expire(stage), time_limit_s=1000)
    assert caught.value.solution.accurate is False
    transfer = missions.solve(mars(), method, caught.value.solution)
    assert transfer.summary()["final_mass_kg"] == pytest.approx(603.94, abs=0.03) and transfer.solution.accurate


def test_a_window_stops_with_its_best_date(expire):
    with pytest.raises(vms.ConvergenceError, match="time limit") as caught:
        missions.solve(window(), progress=expire("freeing"), executor=1, time_limit_s=1000)
    assert "departure_mjd" in caught.value.solution.notes


def test_a_tour_ends_with_its_direct_solution(expire):
    tour = {**window(), "departure": {"body": "earth", "date": "2028-11-01", "excess_km_s": 1}}
    tour["arrival"]["flight_days"] = 400
    transfer = missions.solve(tour, vms.Indirect(time_limit_s=1000), progress=expire("indirect"))
    summary = transfer.summary()
    assert summary["verified"] and summary["accurate"] is False and "best verified transfer" in summary["message"]


def test_a_scan_ends_with_what_it_has(expire):
    settings = {"sampling": "lhs", "samples": 30_000, "estimate": "lambert", "max_revolutions": 0}
    scan = missions.scan(window(), progress=expire("67%"), time_limit_s=1000, **settings)
    assert len(scan.table()["duty"]) == 20_000 and "time limit of 1000 s" in scan.summary()["message"]


def test_the_command_says_why_it_stopped(mars_file, tmp_path):
    result = run("solve", mars_file, "--time-limit", 1e-3, "--json", "--out", tmp_path)
    summary = json.loads(result.stdout)
    assert result.exit_code == 1 and summary["accurate"] is False and "time limit of 0.001 s" in summary["message"]


@pytest.mark.parametrize("elements", ["equinoctial", "cartesian"])
def test_the_fall_back_to_a_coarse_mesh_is_flagged(monkeypatch, mars_file, tmp_path, elements):
    stop_refinement(monkeypatch, vms.ConvergenceError("No solution was found."))
    monkeypatch.setattr(direct, "_UNREFINED", "A <coarse> mesh.")
    result = run("solve", mars_file, "--out", tmp_path, "--elements", elements)
    assert result.exit_code == 0 and "NOT established. A <coarse> mesh." in result.stdout
    summary, report = json.loads((tmp_path / "summary.json").read_text()), (tmp_path / "report.html").read_text()
    assert (summary["verified"], summary["accurate"], summary["message"]) == (True, False, "A <coarse> mesh.")
    assert "NOT shown to be accurate" in report and "A &lt;coarse&gt; mesh." in report
    assert vms.load(tmp_path / "solution.npz").accurate is False


def test_a_sweep_solves_again_only_what_its_limit_cut_short(monkeypatch, mars_file, tmp_path):
    def sweep(*options):
        result = run("sweep", mars_file, "--vary", "name=a", "--workers", 1, "--out", tmp_path, *options)
        return result, *csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())

    with monkeypatch.context() as patch:
        stop_refinement(patch, _deadline.OutOfTime())
        result, row = sweep("--time-limit", 1000)
    assert "NOT shown to be accurate" in result.stdout and row["accurate"] == "False" and "time limit" in row["message"]
    assert sweep()[1]["accurate"] == "True"
    assert sweep("--time-limit", 1e-3)[1]["accurate"] == "True"


def test_earlier_sweeps_keep_their_fingerprints():
    assert fingerprint(vms.Indirect(seed=1))[:16] == "07822afd4655e705"
    assert fingerprint([functools.partial(sweep_cases.summarised, "direct"), None, None])[:16] == "e55aa2f46c5bedd7"
    assert pickle.loads(pickle.dumps(vms.Indirect(time_limit_s=2))).time_limit_s == 2


def test_an_earlier_file_with_the_fall_backs_message_is_not_accurate(tmp_path):
    solution = vms.load(ROOT / "tests" / "samples" / "solution_v1.npz")
    assert solution.accurate is None
    solution._outcome.message = direct._UNREFINED
    solution.save(tmp_path / "old.npz")
    assert vms.load(tmp_path / "old.npz").accurate is False
