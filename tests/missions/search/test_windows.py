import csv
import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import vms
from tests.astro.formats import samples
from tests.support import ROOT
from vms import astro, missions
from vms.cli import app

TEXT = """
[spacecraft]
mass_kg = 1000
thrust_n = 0.5
isp_s = 2000
[departure]
body = "earth"
window = [2026-06-01, 2027-02-01]
[arrival]
body = "mars"
flight_days = [250, 380]
"""


def mars(departure=None, objective="fuel", **arrival):
    mission = tomllib.loads(TEXT) | {"objective": objective}
    mission["departure"] = {"body": "earth", **departure} if departure else mission["departure"]
    mission["arrival"] = {**({} if "file" in arrival else {"body": "mars"}), "flight_days": [250, 380], **arrival}
    return mission


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setenv("VMS_THREADS", "1")


def test_the_lambert_scan_finds_the_mars_window_of_late_2026():
    (best, *_) = missions.scan(mars(), estimate="lambert").summary()["opportunities"]
    ends = [
        astro.body_state(name, best["departure_mjd_tdb"] + days)
        for name, days in (("earth", 0), ("mars", best["flight_days"]))
    ]
    ((first, last),) = astro.lambert(ends[0][0], ends[1][0], best["flight_days"] * 86400, samples.MU)
    assert best["delta_v_km_s"] == pytest.approx(np.linalg.norm(first - ends[0][1]) + np.linalg.norm(last - ends[1][1]))
    assert best["departure_date"][:7] in ("2026-10", "2026-11")
    assert 5.5 < best["delta_v_km_s"] < 5.7


@pytest.mark.parametrize("sampling", ["sobol", "lhs"])
def test_samples_agree_with_the_grid_and_repeat_with_their_seed(sampling):
    first, again = (missions.scan(mars(), sampling=sampling, samples=8000, seed=3).table() for _ in range(2))
    assert first["delta_v_km_s"].tolist() == again["delta_v_km_s"].tolist()
    assert first["delta_v_km_s"][0] == pytest.approx(missions.scan(mars()).table()["delta_v_km_s"][0], rel=0.01)


def test_the_decade_scan_has_grecos_two_opportunities():
    table = missions.scan(ROOT / "applications" / "cubesat" / "decade.toml").table()
    for month, days, printed in (("2027-02-15", 595, 0.976), ("2028-01-15", 392, 0.978)):
        near = (abs(table["departure_mjd_tdb"] - astro.mjd(month)) < 15) & (abs(table["flight_days"] - days) < 4)
        assert table["delta_v_km_s"][near].min() == pytest.approx(printed, rel=0.08)


def test_a_catalogue_is_ranked_and_its_names_stay_text(tmp_path):
    (tmp_path / "data").mkdir()
    text = samples.sbdb_csv(["Far", "=1+1 <b>$x^$", "Broken", "Unlisted"], [2.2, 1.25, "", 30])
    (tmp_path / "data" / "all.csv").write_text(text)
    (tmp_path / "m.toml").write_text(TEXT.replace('body = "mars"', 'file = "data/all.csv"'))
    arguments = ["scan", str(tmp_path / "m.toml"), "--out", str(tmp_path), "--shortlist", "2", "--json"]
    summary = json.loads(CliRunner().invoke(app, arguments).stdout)
    rows = [*csv.DictReader((tmp_path / "targets.csv").read_text("utf-8-sig").splitlines())]
    assert [row["name"] for row in rows] == ["'=1+1 <b>$x^$", "Far", "Unlisted", "Broken"]
    assert "line 4" in rows[3]["note"]
    assert summary["targets"][0]["delta_v_km_s"] == summary["opportunities"][0]["delta_v_km_s"]
    assert (tmp_path / "porkchop.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("mission", "settings", "words"),
    [
        (mars(), {"date_step_days": 1e-9}, "over the limit of 20,000,000"),
        (mars(), {"sampling": "sobol", "samples": 10**12}, "over the limit"),
        (mars(), {"sampling": "sobel"}, "Did you mean 'sobol'"),
        (mars(), {"samples": 100}, "A grid takes steps"),
        (mars(), {"flight_step_days": -1}, "positive number"),
        (mars({"window": ["2027-01-01", "2026-01-01"]}), {}, "departure: window is"),
        (mars({"window": ["2026-01-01", "2027-01-01"], "date": "2026-01-01"}), {}, "only one of date and window"),
        (mars({"window": ["2099-01-01", "2101-01-01"]}), {}, "1900 to 2100"),
        (mars(file="nowhere.csv"), {}, "arrival.file: Cannot read"),
        (mars(object="Ceres"), {}, "object chooses"),
    ],
)
def test_bad_input_is_named(mission, settings, words):
    with pytest.raises(vms.ModelError, match=words):
        missions.scan(mission, **settings)


@pytest.fixture(scope="module")
def best():
    return missions.solve(mars())


def test_both_dates_are_freed_until_no_shift_pays(best):
    summary = best.summary()
    assert summary["verified"]
    assert "2026-06-01" < summary["departure_date"] < "2027-02-01"
    for shift in (-12, -4, 4, 12):
        date = astro.iso_date(astro.mjd(summary["departure_date"]) + shift)
        other = missions.solve(mars({"date": date}, flight_days=summary["flight_days"]), "indirect")
        assert other.summary()["final_mass_kg"] < summary["final_mass_kg"]


def test_the_indirect_method_and_a_saved_guess_keep_the_window_s_optimum(best, tmp_path):
    best.solution.save(tmp_path / "s.npz")
    again = missions.solve(mars(), "indirect", vms.load(tmp_path / "s.npz")).summary()
    assert again["final_mass_kg"] == pytest.approx(best.summary()["final_mass_kg"], rel=1e-4)


@pytest.mark.slow
def test_the_least_time_in_a_window_is_stationary_in_the_date():
    quickest = missions.solve(mars(objective="time", flight_days=400))
    assert quickest.summary()["verified"]
    assert abs(quickest.sensitivities()["per_day_of_departure"]) < 0.02


def test_an_ephemeris_and_a_catalogue_of_one_orbit_give_one_transfer(tmp_path):
    (tmp_path / "a.oem").write_text(samples.oem(range(700, 1000, 5)))
    (tmp_path / "a.csv").write_text(samples.sbdb_csv())
    by_oem, by_csv = (
        missions.solve(
            mars({"date": "2026-09-01"}, file=tmp_path / name, flight_days=650, **keys), "indirect"
        ).summary()
        for name, keys in (("a.oem", {}), ("a.csv", {"keplerian": True}))
    )
    assert by_oem["final_mass_kg"] == pytest.approx(by_csv["final_mass_kg"], rel=1e-7)
    with pytest.raises(vms.ModelError, match=r"arrival\.file: 2027-06-28 is outside the ephemeris of Tester"):
        missions.solve(mars({"date": "2026-09-01"}, file=tmp_path / "a.oem", flight_days=300))


def test_a_mission_with_no_date_has_each_opportunity_once():
    opportunities = missions.scan(tomllib.loads(missions.template("earth-mars"))).summary()["opportunities"]
    assert [own["departure_date"] for own in opportunities] == [None]
