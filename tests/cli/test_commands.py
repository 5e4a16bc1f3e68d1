import json
import os
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import vms
from tests.support import ROOT, run_python
from vms.cli import app

HEADER = "elapsed_s,mjd_tdb,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,mass_kg,thrust_x_n,thrust_y_n,thrust_z_n"
KEYS = {"converged", "verified", "final_mass_kg", "delta_v_km_s", "departure_date", "flight_days", "switches"}
KEYS |= {"position_error_km", "velocity_error_km_s", "iterations", "seconds"}


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def mission(tmp_path):
    def write(template, old="", new=""):
        (tmp_path / "m.toml").write_text(command("new", template).stdout.replace(old, new))
        return tmp_path / "m.toml"

    return write


def test_new_and_solve_write_the_results(mission, tmp_path):
    result = run_python("-m", "vms", "solve", mission("earth-mars"), "--json", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    summary, out = json.loads(result.stdout), tmp_path / "out" / "m"
    assert set(summary) >= KEYS
    assert "iteration" in result.stderr
    assert {"orbit.png", "thrust.png", "mass.png"} <= {file.name for file in out.iterdir()}
    header, *rows = (out / "trajectory.csv").read_text().splitlines()
    assert header == HEADER
    assert float(rows[-1].split(",")[8]) == pytest.approx(summary["final_mass_kg"])
    assert vms.load(out / "solution.npz").verify().passed


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("isp_s", "isp", "spacecraft.isp"),
        ("mass_kg = 12", "mass_kg = -12", "spacecraft.mass_kg"),
        ('"earth-moon-l2"', '"moon"', "departure.body"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_key(mission, tmp_path, old, new, key):
    result = command("solve", mission("cubesat", old, new), "--out", tmp_path / "out")
    assert (result.exit_code, result.stdout) == (2, "")
    assert key in result.stderr
    assert not (tmp_path / "out").exists()


def test_bad_arguments_exit_with_2(mission, tmp_path):
    path = mission("cubesat")
    for arguments in (
        ["new", "x"],
        ["solve", "absent.toml"],
        ["solve", path, "--out", path],
        ["solve", path, "--method", "x"],
    ):
        assert command(*arguments).exit_code == 2


def test_an_unreachable_target_exits_with_1(mission, tmp_path):
    result = command("solve", mission("earth-mars", "= 0.5", "= 0.01"), "--out", tmp_path, "--json")
    assert result.exit_code == 1
    assert json.loads(result.stdout)["verified"] is False
    assert "misses the target" in result.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_exits_with_130_and_saves_the_iterate(mission, tmp_path):
    arguments = [sys.executable, "-m", "vms", "solve", mission("cubesat"), "--out", tmp_path]
    # A test runner in the background may have inherited an ignored SIGINT.
    heed = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    with subprocess.Popen(
        arguments, stderr=subprocess.PIPE, env={**os.environ, "PYTHONPATH": str(ROOT)}, **heed
    ) as run:
        assert b"iteration" in run.stderr.readline()
        run.send_signal(signal.SIGINT)
        assert b"--guess" in run.communicate()[1]
    assert run.returncode == 130
    assert not vms.load(tmp_path / "iterate.npz").converged


def test_importing_and_help_load_nothing_heavy():
    result = run_python("-c", "import sys, vms, vms.cli; print({'numba', 'scipy', 'matplotlib'} & set(sys.modules))")
    assert result.stdout == "set()\n"
