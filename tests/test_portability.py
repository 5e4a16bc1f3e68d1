"""What differs on Windows and macOS, as far as any one system can imitate it: encodings, paths and open files."""

import json
import os
from pathlib import Path

import pytest

import vms
from tests.support import run_python
from vms import _files

NAME = "Δv to 火星"
# No UTF-8 by default, a pipe as on a Western Windows, and an error wherever vms leaves an encoding to the locale.
LEGACY_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": "cp1252"}
COMMAND = (
    "import warnings; warnings.filterwarnings('error', category=EncodingWarning, module='vms'); "
    "import vms.cli; vms.cli.main()"
)


def mission_in(folder, encoding="utf-8"):
    lines = [line for line in vms.missions.template("earth-mars").splitlines() if not line.startswith("name")]
    (path := folder / "mars.toml").write_text("\n".join([f'name = "{NAME}"', *lines]), encoding, newline="\r\n")
    return path


def in_legacy_locale(folder, *arguments):
    result = run_python("-X", "warn_default_encoding", "-c", COMMAND, *arguments, cwd=folder, **LEGACY_LOCALE)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_a_mission_from_powershell_is_solved_and_reported_without_utf_8(tmp_path):
    # PowerShell's `vms new > mars.toml` writes UTF-16.
    mission = mission_in(tmp_path, "utf-16")
    assert r"\u0394v to \u706b\u661f: solved and verified" in in_legacy_locale(tmp_path, "solve", mission)
    assert NAME in (tmp_path / "out" / "mars" / "report.html").read_text(encoding="utf-8")


def test_a_sweep_is_tabled_without_utf_8(tmp_path):
    options = "--vary", r'name="\u0394",plain', "--workers", "2", "--out", "out"
    assert r"\u0394" in in_legacy_locale(tmp_path, "sweep", mission_in(tmp_path), *options)
    assert "Δ" in (tmp_path / "out" / "sweep.csv").read_text(encoding="utf-8")


def test_the_templates_read_alike_in_every_encoding():
    templates = list((Path(vms.missions.__file__).parent / "templates").glob("*.toml"))
    assert templates and all(file.read_bytes().isascii() for file in templates)


def test_paths_may_have_spaces_and_any_letters(tmp_path):
    (folder := tmp_path / f"{NAME} (1)").mkdir()
    arguments = "-m", "vms", "solve", mission_in(folder), "--out", folder / NAME, "--json"
    result = run_python(*arguments, VMS_CACHE_DIR=folder / "cache")
    assert result.returncode == 0, result.stderr
    assert vms.load(folder / NAME / "solution.npz").objective == pytest.approx(
        json.loads(result.stdout)["final_mass_kg"]
    )
    assert list((folder / "cache").glob("*.kernel"))


def hold_open(monkeypatch, path, refusals):
    """As on Windows while another program has `path` open, for so many tries."""
    replace, left = os.replace, iter(range(refusals))

    def refusing(source, destination):
        if path in (source, destination) and next(left, None) is not None:
            raise PermissionError(13, "Access is denied", str(source))
        replace(source, destination)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(_files.time, "sleep", lambda seconds: None)


def write_one(folder):
    with _files.atomic_writer(folder / "a") as file:
        file.write(b"new")


def write_both(folder):
    with _files.replacing(folder, "ab") as (draft, _):
        for name in "ab":
            (draft / name).write_bytes(b"new")


@pytest.fixture
def results(tmp_path):
    for name in "ab":
        (tmp_path / name).write_bytes(b"old")
    return tmp_path


@pytest.mark.parametrize("write", [write_one, write_both])
def test_a_file_that_is_open_for_a_moment_is_replaced(write, results, monkeypatch):
    hold_open(monkeypatch, results / "a", 3)
    write(results)
    assert (results / "a").read_bytes() == b"new" and sorted(os.listdir(results)) == ["a", "b"]


@pytest.mark.parametrize("write", [write_one, write_both])
def test_a_file_that_stays_open_is_named_and_nothing_changes(write, results, monkeypatch):
    if os.name != "nt":
        hold_open(monkeypatch, results / "a", 1000)
    with open(results / "a", "rb"), pytest.raises(PermissionError, match="close it there") as refused:
        write(results)
    assert refused.value.filename == str(results / "a")
    assert {file.name: file.read_bytes() for file in results.iterdir()} == {"a": b"old", "b": b"old"}
