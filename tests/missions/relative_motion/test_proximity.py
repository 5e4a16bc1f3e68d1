import json
import tomllib

import numpy as np
import pytest
from scipy.linalg import expm

import vms
from problems.rendezvous import CORRIDOR_OPTIMA, PUBLISHED, corridor, published
from vms import missions
from vms.cli.proximity import is_proximity_file, solve_and_report

RATE = np.sqrt(398600.4418 / 6778.137**3)
slow = pytest.mark.slow


def hop(start=(-250, 0, 0), end=(-20, 0, 0), duration_s=3000, **sections):
    ends = {"start": {"position_m": start}, "end": {"position_m": end}}
    return {"target": {"a_km": 6778.137}, "approach": {"duration_s": duration_s, **ends}, **sections}


def clohessy_wiltshire(step_s):
    """The transition of a state with a constant acceleration beside it."""
    matrix = np.eye(9, k=3)
    matrix[3, 5], matrix[4, 1], matrix[5, 2], matrix[5, 3] = 2 * RATE, -(RATE**2), 3 * RATE**2, -2 * RATE
    return expm(matrix * step_s)


def propagated(approach, mission, horizon_s=0):
    """The positions along the path and along the drifts from it, from the table of burns alone."""
    state, now_s, path = np.pad(mission["approach"]["start"]["position_m"], (0, 6)).astype(float), 0.0, []

    def run(until_s):
        nonlocal state, now_s
        step = clohessy_wiltshire((until_s - now_s) / 50)
        for _ in range(50):
            path.append(state := step @ state)
        now_s = until_s

    for time_s, duration_s, *delta_v in zip(*approach.burns().values(), strict=True):
        run(time_s)
        if duration_s:
            state = np.append(state[:6], np.divide(delta_v, duration_s))
            run(time_s + duration_s)
        state = np.append(state[:6] + np.pad(delta_v, (3, 0)) * (not duration_s), np.zeros(3))
    run(mission["approach"]["duration_s"])
    assert state[:6] == pytest.approx(np.pad(mission["approach"]["end"]["position_m"], (0, 3)), abs=1e-3)
    drifts = np.array([clohessy_wiltshire(age_s)[:3, :6] for age_s in np.linspace(0, horizon_s, 500)])
    return np.array(path)[:, :3], np.einsum("aij,fj->fai", drifts, np.array(path)[:, :6])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name in ("ATV long", "PRISMA A", "PRISMA B"))) for name in PUBLISHED]
)
def test_the_published_optima_are_found(name):
    approach = missions.proximity(published(name))
    assert approach.verified and approach.delta_v_m_s == pytest.approx(PUBLISHED[name][4], rel=1e-6)
    assert approach.summary()["burns"] <= 4


def test_two_impulses_one_orbit_apart_cannot_steer_everywhere_and_still_make_a_hop():
    approach = missions.proximity(hop(duration_s=2 * np.pi / RATE, impulses={"count": 2}))
    assert approach.verified and approach.delta_v_m_s == pytest.approx(230 * RATE / (3 * np.pi), rel=1e-6)


def test_thrusters_along_the_axes_pay_for_each_component():
    approach = missions.proximity(published("Carter B") | {"spacecraft": {"thrusters": "axes"}})
    assert approach.delta_v_m_s == pytest.approx(1 / (3 * np.pi), rel=1e-6)


def test_limits_held_only_at_samples_give_their_optimum_and_are_seen_to_break_between():
    approach = missions.proximity(corridor(sample_step_s=30))
    assert approach.delta_v_m_s == pytest.approx(CORRIDOR_OPTIMA[30][0], rel=1e-5)
    assert approach.summary()["margins_m"] == pytest.approx({"corridor": -0.021, "passive_safety": -0.007}, abs=5e-4)
    assert not approach.verified and "between the samples" in approach.summary()["message"]


def test_by_default_the_limits_hold_at_all_times():
    approach = missions.proximity(mission := corridor())
    path, drifts = propagated(approach, mission, 5550)
    assert approach.verified and approach.delta_v_m_s == pytest.approx(CORRIDOR_OPTIMA[5][0], rel=2e-5)
    assert (abs(path[:, 1:]).max(axis=1) + np.tan(np.radians(10)) * path[:, 0]).max() < 1e-3
    assert drifts[..., 0].max() == pytest.approx(-18, abs=5e-3)


def test_finite_thrust_far_from_any_orbital_effect_is_bang_off_bang():
    # 100 m in 30 s at 1 m/s² takes burns of τ with τ (30 − τ) = 100. The orbit takes a day.
    mission = hop((0, 100, 0), (0, 0, 0), 30, spacecraft={"mass_kg": 10, "thrust_n": 10, "isp_s": 200})
    summary = missions.proximity(mission | {"target": {"a_km": 42164}}).summary()
    delta_v_m_s = 30 - np.sqrt(500)
    assert summary["delta_v_m_s"] == pytest.approx(delta_v_m_s, rel=1e-4) and summary["burns"] == 2
    assert summary["propellant_kg"] == pytest.approx(10 * (1 - np.exp(-delta_v_m_s / 1961.33)), rel=1e-4)


def test_too_low_a_thrust_is_refused_with_the_thrust_needed():
    # With no coast, 100 m in 30 s takes 4/9 m/s².
    mission = hop((0, 100, 0), (0, 0, 0), 30, spacecraft={"mass_kg": 10, "thrust_n": 1})
    with pytest.raises(vms.ConvergenceError, match=r"spacecraft\.thrust_n = 1 is too low.* about 4\.44 N"):
        missions.proximity(mission)


@slow
def test_finite_thrust_keeps_a_cone_and_a_safe_plane():
    safety = {"horizon_s": 5550, "plane": {"normal": [-1, 0, 0], "distance_m": 18}}
    craft = {"mass_kg": 24, "thrust_n": 0.025}
    mission = hop((-250, 20, -30), spacecraft=craft, corridor={"half_angle_deg": 10}, passive_safety=safety)
    approach = missions.proximity(mission)
    (path, drifts), (_, durations_s, *delta_v) = propagated(approach, mission, 5550), approach.burns().values()
    assert (np.hypot(*path[:, 1:].T) + np.tan(np.radians(10)) * path[:, 0]).max() < 1e-3
    assert drifts[..., 0].max() < -18 + 1e-3
    assert (24 * np.linalg.norm(delta_v, axis=0) / durations_s).max() == pytest.approx(0.025, rel=1e-5)


def test_a_path_through_the_target_goes_round_the_sphere():
    mission = hop((-200, 0, 0), (200, 0, 0), 300, impulses={"count": 3}, keep_out={"radius_m": 100})
    path, _ = propagated(missions.proximity(mission), mission)
    assert np.linalg.norm(path, axis=1).min() == pytest.approx(100, abs=0.02)
    # Forward motion is pulled upwards, so the path that needs the least bending is below.
    assert path[:, 2].max() > 99


@slow
def test_the_drifts_keep_out_of_a_sphere():
    mission = hop((-1000, 0, 0), (-100, 0, 0), 4000, passive_safety={"horizon_s": 11000, "radius_m": 80})
    approach = missions.proximity(mission)
    drifts = propagated(approach, mission, 11000)[1][50:]
    assert approach.verified and np.linalg.norm(drifts, axis=-1).min() > 80 - 1e-3


def test_the_two_body_miss_is_reported_and_can_be_corrected():
    # At rest 5 km along a straight V-bar, a chaser is h = x² / 2r too high, and falls back by 12π h in each orbit.
    mission = hop((-5000, 0, 0), (-5000, 0, 0), 2 * np.pi / RATE)
    summary = missions.proximity(mission).summary()
    assert summary["delta_v_m_s"] == 0 and "miss by" in summary["message"]
    assert summary["two_body_miss_m"] == pytest.approx(6 * np.pi * 5000**2 / 6778137, rel=0.02)
    mission["approach"]["dynamics"] = "two-body"
    summary = missions.proximity(mission).summary()
    assert summary["verified"] and summary["two_body_miss_m"] < 1e-3 and summary["message"] == "solved"


BEHIND = {"horizon_s": 5550, "plane": {"normal": [-1, 0, 0], "distance_m": 18}}


@pytest.mark.parametrize(
    ("mission", "message"),
    [
        (hop(impulses={"count": 2}, corridor={"half_angle_deg": 5}), "No plan was found that meets corridor"),
        (hop(impulses={"count": 2}, passive_safety=BEHIND, duration_s=600), "meets passive_safety"),
        (hop(impulses={"count": 3, "max_m_s": 0.001}), r"impulses\.max_m_s = 0\.001 is too low"),
        (hop(impulses={"times_s": [0]}), "no impulses at these times reach"),
    ],
)
def test_an_impossible_request_names_its_limit(mission, message):
    with pytest.raises(vms.ConvergenceError, match=message):
        missions.proximity(mission)


@pytest.mark.parametrize(
    ("mission", "message"),
    [
        (hop(corridor={"half_angle": 5}), "corridor.half_angle: unknown key. Did you mean 'half_angle_deg'"),
        (hop(corridor={"half_angle_deg": 5, "axis": [0, 0, 0]}), "corridor.axis: a direction cannot be zero"),
        (hop(corridor={"half_angle_deg": 5, "axis": [0, 0, 1]}), "approach.start is 249 m outside the corridor"),
        (hop(keep_out={"radius_m": 50}), "approach.end is 30 m inside the keep_out sphere"),
        (hop(passive_safety={"horizon_s": 100}), "nothing says what is safe"),
        (hop((-250, 0, 30), passive_safety=BEHIND, spacecraft={"mass_kg": 1, "thrust_n": 1}), "drift from approach.st"),
        (hop(spacecraft={"thrust_n": 1}), "spacecraft.mass_kg: missing"),
        (hop(impulses={"times_s": [0, 4000]}), "impulses.times_s: 4000 s is beyond"),
        (hop(target={"a_km": 400}), "not the altitude"),
        (hop((6778137, 0, 0)), "no close approach"),
        (hop(duration_s=1e9), "at most 50 orbits"),
        (hop((np.nan, 0, 0)), r"position_m\[0\]"),
        (None, "must be the path"),
    ],
)
def test_bad_input_names_its_key(mission, message):
    with pytest.raises(vms.ModelError, match=message):
        missions.proximity(mission)


def test_a_time_limit_stops_the_search():
    with pytest.raises(vms.ConvergenceError, match="time limit"):
        missions.proximity(corridor(), time_limit_s=1e-9)


def test_the_template_solves_and_writes_its_files(tmp_path, capsys):
    (path := tmp_path / "p.toml").write_text(missions.template("proximity"))
    (other := tmp_path / "m.toml").write_text(missions.template("earth-mars"))
    assert [is_proximity_file(file) for file in (path, other, tmp_path / "absent.toml")] == [True, False, False]
    out = tmp_path / "out"
    assert solve_and_report(path, out, True, None) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary == json.loads((out / "summary.json").read_text()) and summary["two_body_miss_m"] < 1e-3
    burns, rows = (np.loadtxt(out / name, delimiter=",", skiprows=1) for name in ("burns.csv", "trajectory.csv"))
    assert np.linalg.norm(burns[:, 2:], axis=1).sum() == pytest.approx(summary["delta_v_m_s"])
    assert np.diff(rows, axis=0)[np.diff(rows[:, 0]) == 0, 4:] == pytest.approx(burns[:, 2:])
    drifts = np.loadtxt(out / "abort_drifts.csv", delimiter=",", skiprows=1)
    radius_m = tomllib.loads(path.read_text())["keep_out"]["radius_m"]
    assert np.linalg.norm(drifts[:, 2:5], axis=1).min() > radius_m - 1e-3

    path.write_text(path.read_text().replace("count = 11", "count = 2"))
    assert solve_and_report(path, out, True, None) == 1
    failure = json.loads(capsys.readouterr().out)
    assert failure.keys() == summary.keys() and not failure["converged"] and "corridor" in failure["message"]
    assert json.loads((out / "summary.json").read_text()) == summary
