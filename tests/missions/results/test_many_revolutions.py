"""The files of a long flight. Its orbit is a circle in closed form, under a thrust too small to disturb it."""

import json
import re

import numpy as np
import pytest

from vms import astro, missions
from vms.astro.formats.recognise import read_object
from vms.missions.formulation.cartesian_solution import cartesian_solution
from vms.missions.formulation.scenario import Scenario
from vms.missions.results.curves import thinned
from vms.missions.results.transfer import Transfer

EARTH, RADIUS_KM, DATE = astro.body("earth"), 7000.0, "2030-03-10"
RATE = (EARTH.mu_km3_s2 / RADIUS_KM**3) ** 0.5
NODES = (1 - np.cos(np.linspace(0, np.pi, 10))) / 2
ENGINE = {"power_w": [10, 2000], "thrust_n": [1e-14, 1e-12], "isp_s": [3000, 3000]}


def circle(times_s):
    cos, sin, zero = np.cos(RATE * times_s), np.sin(RATE * times_s), 0 * times_s
    return RADIUS_KM * np.stack([cos, sin, zero, -RATE * sin, RATE * cos, zero], axis=-1)


def long_flight(turns, pieces=12):
    """The engine runs along the track for the first quarter of each revolution, at a twentieth of its rating."""
    duration_s = turns * 2 * np.pi / RATE
    first, last = ({"position_km": x[:3], "velocity_km_s": x[3:]} for x in circle(np.array([0, duration_s])).tolist())
    mission = {
        "spacecraft": {"mass_kg": 100, "engine": ENGINE, "power": {"at_1au_w": 100}},
        "forces": {"center": "earth", "eclipses": True},
        "departure": {**first, "date": DATE},
        "arrival": {**last, "flight_days": duration_s / astro.DAY_S},
    }
    scenario, knots = Scenario(missions.read_mission(mission)), np.linspace(0, duration_s, turns * pieces + 1)
    times_s = knots[:-1, None] * (1 - NODES) + knots[1:, None] * NODES
    states, rows = circle(times_s), np.zeros((*times_s.shape, 11))
    rows[..., :6], rows[..., 6], rows[..., 8:] = states, 100, states[..., 3:] / (RADIUS_KM * RATE)
    rows[np.arange(len(rows)) % pieces < pieces // 4, :, 7] = 1
    return Transfer(scenario, cartesian_solution(scenario, times_s, rows, np.ones((*times_s.shape, 7)), None), 0, 0.0)


def is_dark(times_s):
    """Whether the two discs overlap, from their angular radii."""
    position = circle(times_s)[:, :3]
    to_sun = astro.body_state("sun", astro.mjd(DATE) + times_s / astro.DAY_S, "earth")[0] - position
    sun_km = np.linalg.norm(to_sun, axis=1)
    apart = np.arccos(-(to_sun * position).sum(axis=1) / (sun_km * RADIUS_KM))
    return apart < np.arcsin(EARTH.radius_km / RADIUS_KM) + np.arcsin(astro.body("sun").radius_km / sun_km)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, transfer = tmp_path_factory.mktemp("out"), long_flight(130)
    with pytest.MonkeyPatch.context() as patch:
        # The limits of a flight of thousands of revolutions, in proportion.
        patch.setattr("vms.missions.results.table._HOPELESS_ROWS", 10_000)
        patch.setattr("vms.missions.results.table._SPARSE_ROWS", 1000)
        patch.setattr("vms.missions.results.html_report._MOST_BURNS", 20)
        transfer.write(folder)
    return transfer, folder


def test_a_sparse_table_keeps_40_rows_a_revolution_and_both_sides_of_every_edge(written):
    times_s = written[0].table()["elapsed_s"]
    counts = np.bincount((times_s[:-1] * RATE / (2 * np.pi) + 1e-9).astype(int))[:130]
    assert counts.min() >= 40 and counts.max() < 70
    twice_s = times_s[1:][np.diff(times_s) == 0]
    crossings = is_dark(twice_s - 0.01) != is_dark(twice_s + 0.01)
    assert crossings.sum() == 260
    assert twice_s[~crossings] * RATE / (2 * np.pi) == pytest.approx(
        np.arange(130).repeat(2)[1:] + np.tile([0, 0.25], 130)[1:]
    )


def test_switches_and_burns_follow_the_throttle_where_the_power_is_low(written):
    burns = written[0].burns()
    assert written[0].summary()["switches"] == 259
    assert burns["end_s"] - burns["start_s"] == pytest.approx(np.full(130, np.pi / 2 / RATE))


def test_the_report_has_the_shadow_the_power_and_the_elements(written):
    page = (written[1] / "report.html").read_text("utf-8")
    figures = json.loads(re.search(r"Object\.entries\((\{\"trajectory.*)\)\) \{", page)[1])
    curves = {trace["name"]: trace for name in ("histories", "elements") for trace in figures[name]["data"]}
    dark_minutes = is_dark(np.arange(0, 2 * np.pi / RATE)).sum() / 60
    assert len(curves["a pass through shadow"]["y"]) == 130
    assert curves["a pass through shadow"]["y"][0] == pytest.approx(dark_minutes, abs=0.02)
    sun_au = np.linalg.norm(astro.body_state("earth", astro.mjd(DATE))[0]) / astro.AU_KM
    assert curves["available in sunlight"]["y"][0] == pytest.approx(100 / sun_au**2, rel=2e-4)
    assert np.array(curves["a"]["y"]) == pytest.approx(RADIUS_KM)
    assert "11 to 120, together" in page and "one revolution in 3" in page
    assert {"power.png", "elements.png"} <= {path.name for path in written[1].iterdir()}


def test_the_oem_of_a_long_flight_is_interpolated_to_ten_metres(written):
    times_s = np.linspace(1, 130 * 2 * np.pi / RATE - 1, 3000)
    track = read_object(str(written[1] / "trajectory.oem"), None)
    states = track.states(astro.mjd(DATE) + times_s / astro.DAY_S, "earth")
    assert abs(states[:, :3] - circle(times_s)[:, :3]).max() < 1e-2


def test_a_thinned_curve_keeps_its_extremes_and_its_gaps():
    days = np.linspace(0, 10, 200_001)
    values = np.sin(5000 * days)
    values[[777, 150_000]], values[90_000:90_003] = [9, -9], np.nan
    curve = thinned("", days, values)
    assert len(curve.days) < 5000
    assert (np.nanmin(curve.values), np.nanmax(curve.values)) == (-9, 9)
    assert np.isnan(curve.values).any()
