import csv
import json
import pickle
import socket
import tomllib

import pytest
from typer.testing import CliRunner

import vms
from tests.sweeps.cluster import dask_cluster
from vms import _workers, missions
from vms.cli import app
from vms.cli.sweep_cases import varied


@pytest.fixture
def earth_mars(tmp_path):
    (path := tmp_path / "mars.toml").write_text(missions.template("earth-mars"))
    return path


def sweep_command(*arguments):
    return CliRunner().invoke(app, ["sweep", *map(str, arguments)])


def test_dask_gives_the_same_answers_though_a_worker_is_killed(earth_mars, tmp_path):
    pytest.importorskip("distributed")
    cases = [mission for _, mission in varied(earth_mars, ["spacecraft.thrust_n=0.5:0.55:6"])]
    expected = [result.value.solution.objective for result in vms.sweep(missions.solve, cases, executor=1)]
    with dask_cluster(tmp_path, 2) as (address, workers):

        def kill_one(text):
            if "1 of" in text:
                workers[0].kill()

        results = vms.sweep(missions.solve, cases, executor=address, progress=kill_one)
        options = "--vary", "spacecraft.thrust_n=0.5", "--scheduler", address, "--out", tmp_path, "--json"
        command = sweep_command(earth_mars, *options)
        assert workers[0].poll() is not None
    assert [result.value.solution.objective for result in results] == expected == sorted(expected)
    assert json.loads(command.stdout)["cases"][0]["final_mass_kg"] == pytest.approx(expected[0], rel=1e-14)


def test_the_command_writes_a_table_and_resumes(earth_mars, tmp_path):
    options = "--vary", "arrival.flight_days=348.795", "--vary", "name==A1,plain", "--workers", 1, "--out", tmp_path
    first = sweep_command(earth_mars, *options)
    assert first.exit_code == 0 and "2 of 2 solved" in first.stdout
    table = (tmp_path / "sweep.csv").read_text()
    rows = list(csv.DictReader(table.splitlines()))
    assert [row["name"] for row in rows] == ["'=A1", "plain"]
    assert float(rows[0]["final_mass_kg"]) == pytest.approx(603.94, abs=0.005)
    assert "0 of 2" not in sweep_command(earth_mars, *options).stderr
    assert (tmp_path / "sweep.csv").read_text() == table


def test_a_case_that_fails_is_a_row_and_an_exit_status(earth_mars, tmp_path):
    result = sweep_command(earth_mars, "--vary", "departure.position_km=[1,0,0]", "--out", tmp_path, "--json")
    (row,) = json.loads(result.stdout)["cases"]
    assert result.exit_code == 1 and not row["verified"] and "inside 'sun'" in row["error"]


def test_ranges_run_over_numbers_and_dates(earth_mars):
    options = ["departure.date=2028-01-01:2028-01-07:3", "arrival.revolutions=0:1:2", "objective=time, fuel"]
    cases = varied(earth_mars, options)
    assert [mission.departure.date for _, mission in cases[::4]] == [61771, 61774, 61777]
    assert [(own.arrival.revolutions, own.objective) for _, own in cases[:3]] == [(0, "time"), (0, "fuel"), (1, "time")]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("spacecraft.thrust=1", "Did you mean 'thrust_n'"),
        ("spacecraft.mass_kg=5,-5", "mass_kg = -5 has errors"),
        ("spacecraft.mass_kg", "write KEY="),
        ("spacecraft.mass_kg=1:2:x", "a range takes"),
        ("objective.kind=1", "not a section"),
    ],
)
def test_bad_values_exit_with_2_before_any_solve(earth_mars, tmp_path, option, message):
    result = sweep_command(earth_mars, "--vary", option, "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "out").exists()


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_workers, "_CONNECT_S", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(vms.ModelError, match="No Dask scheduler answers"):
            vms.sweep(abs, [1], executor=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_transfer_with_free_ends_travels_whole():
    content = tomllib.loads(missions.template("gto-geo"))
    content["spacecraft"]["thrust_n"], content["arrival"]["flight_days"], content["objective"] = 5, 1, "time"
    transfer = missions.solve(content, "indirect")
    copy = pickle.loads(pickle.dumps(transfer))
    assert copy.mission == transfer.mission and copy.summary() == transfer.summary()
    assert copy.sensitivities() == transfer.sensitivities()
