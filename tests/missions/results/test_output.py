import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from tests.astro.formats.samples import equatorial
from vms import astro, missions
from vms._files import replacing
from vms.astro.formats.recognise import read_object

NAME = "</title><script>document.title='run'</script><img src=x> $x é\nMETA_STOP"


def solved(day=15, days=340, thrust_n=0.5, duty_cycle=1, method="indirect", objective="fuel"):
    mission = {
        "name": NAME,
        "objective": objective,
        "spacecraft": {"mass_kg": 1000, "thrust_n": thrust_n, "isp_s": 2000, "duty_cycle": duty_cycle},
        "departure": {"body": "earth", "date": f"2026-11-{day}"},
        "arrival": {"body": "mars", "flight_days": days, "revolutions": 0},
    }
    return missions.solve(mission, method)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    transfer, folder = solved(), tmp_path_factory.mktemp("out")
    transfer.write(folder)
    return transfer, folder


@pytest.mark.parametrize(("objective", "key"), [("fuel", "final_mass_kg"), ("time", "flight_days")])
def test_sensitivities_agree_with_solving_again(objective, key):
    steps = {"per_day_of_departure": ("day", 14, 16), "per_millinewton": ("thrust_n", 0.499, 0.501)}
    steps |= {"per_day_of_flight": ("days", 339, 341)} if objective == "fuel" else {}
    slopes = [solved(method=method, objective=objective).sensitivities() for method in ("indirect", "direct")]
    for name, (argument, *values) in steps.items():
        low, high = (solved(objective=objective, **{argument: value}).summary()[key] for value in values)
        assert [own[name] for own in slopes] == pytest.approx([(high - low) / 2] * 2, rel=0.02)


def test_the_sensitivity_to_thrust_is_to_the_engines_own_under_a_duty_cycle():
    low, middle, high = (solved(thrust_n=thrust_n, duty_cycle=0.5) for thrust_n in (0.999, 1.0, 1.001))
    slope = (high.summary()["final_mass_kg"] - low.summary()["final_mass_kg"]) / 2
    assert middle.sensitivities()["per_millinewton"] == pytest.approx(slope, rel=0.02)


def test_the_burns_add_up_to_the_propellant(written):
    burns, summary = written[0].burns(), written[0].summary()
    assert burns["propellant_kg"].sum() == pytest.approx(1000 - summary["final_mass_kg"])
    assert burns["delta_v_km_s"].sum() == pytest.approx(summary["delta_v_km_s"])
    assert burns["propellant_kg"] == pytest.approx((burns["end_s"] - burns["start_s"]) * 0.5 / 2000 / 9.80665)


def test_an_independent_reader_and_our_own_interpolate_the_oem(written):
    from astropy.time import Time
    from astropy.utils import iers
    from oem import OrbitEphemerisMessage

    transfer, folder = written
    days = np.linspace(0.01, 339.99, 23)
    dates, truth = astro.mjd("2026-11-15") + days, transfer.solution.sample("position_km", days * 86400)
    with iers.conf.set_temp("auto_download", False):
        message = OrbitEphemerisMessage.open(folder / "trajectory.oem")
        found = [message(Time(date, format="mjd", scale="tdb")).position for date in dates]
    assert np.array(found) == pytest.approx(equatorial(truth), abs=0.01)
    assert read_object(str(folder / "trajectory.oem"), None).states(dates, "sun")[:, :3] == pytest.approx(
        truth, abs=0.01
    )


def test_the_report_draws_in_a_browser_and_its_name_stays_text(written, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("needs chromium on the PATH")
    flags = "headless no-first-run disable-background-networking disable-component-update disable-sync disable-quic"
    flags += " use-angle=swiftshader enable-unsafe-swiftshader virtual-time-budget=5000 dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    arguments = [*(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    result = subprocess.run(
        [browser, *arguments, (written[1] / "report.html").as_uri()], capture_output=True, timeout=120
    )
    page = result.stdout.decode()
    body = page[page.index("<body") : page.index("Made by vms")]
    assert "<title>&lt;/title&gt;&lt;script&gt;" in page
    assert not re.search("<img|<script|<link", body)
    assert body.count('class="trace scatter') == 7
    assert "<canvas" in body
    assert "WebGL is not supported" not in body
    assert "kg per day" in body
    assert "kg per mN" in body


@pytest.mark.parametrize("fatal", range(6))
def test_an_earlier_result_stays_whole_wherever_a_write_is_stopped(tmp_path, monkeypatch, fatal):
    for name in "abc":
        (tmp_path / name).write_text("old")
    calls, replace = iter(range(1, 99)), os.replace

    def failing(*paths):
        replace(*paths)
        if next(calls) == fatal:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path, "abcd") as (draft, _):
        for name in "ad":
            (draft / name).write_text("new")
        if not fatal:
            raise KeyboardInterrupt
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys("abc", "old")
