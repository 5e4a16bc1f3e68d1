"""What release 0.2 saved, when the modules had other paths."""

import pickle
import shutil
import tomllib

import pytest

import vms
from tests.support import ROOT
from vms import missions
from vms.sweeps.fingerprint import fingerprint

SAMPLES = ROOT / "tests" / "samples" / "missions_v0.2"


@pytest.fixture
def mars():
    return missions.read_mission(tomllib.loads(missions.template("earth-mars")))


def test_its_pickles_load(mars):
    expected = [mars, vms.Indirect(seed=1), missions.Parking(1, 2, 3), missions.solve, missions.scan, missions.Transfer]
    assert pickle.loads((SAMPLES / "objects.pickle").read_bytes()) == expected


def test_its_sweep_resumes_without_solving(mars, tmp_path):
    folder, lines = shutil.copytree(SAMPLES / "sweep", tmp_path / "sweep"), []
    (result,) = vms.sweep(missions.solve, [mars], executor=1, folder=folder, progress=lines.append)
    assert lines == ["cases finished: 1 of 1"]
    assert result.value.summary()["final_mass_kg"] == pytest.approx(603.94015307)


def test_its_public_names_keep_their_fingerprints():
    names = "Leg Mission Parking Transfer edelbaum impulsive read_mission scan solve template"
    assert fingerprint([getattr(missions, name) for name in names.split()])[:16] == "45192783e9b1d452"
