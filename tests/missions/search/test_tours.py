import json
import re
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vms
from tests.support import ROOT
from vms import astro, missions
from vms.astro.formats.recognise import read_object
from vms.cli.summary_text import summary_text
from vms.missions.formulation.events import Itinerary
from vms.missions.formulation.scenario import Scenario

MU, DAY = astro.body("sun").mu_km3_s2, astro.DAY_S
CRAFT = {"mass_kg": 1000, "thrust_n": 0.5, "isp_s": 3000}
STAY = {"kind": "rendezvous", "body": "mars", "date": "2027-09-20", "stay_days": 300, "drop_kg": 100}
ELEMENTS = {"a_au": 1.2, "e": 0.1, "i_deg": 2, "raan_deg": 30, "argp_deg": 40, "mean_anomaly_deg": 48}
ROCK = {"epoch": "2027-02-01", "keplerian": True, "elements": ELEMENTS}


def round_trip(*waypoints, days=1040, **sections):
    return {
        "spacecraft": CRAFT,
        "departure": {"body": "earth", "date": "2026-10-15"},
        "waypoints": list(waypoints),
        "arrival": {"body": "earth", "flight_days": days},
        **sections,
    }


def rows_of(transfer):
    return np.column_stack([*transfer.table().values()])


def flown(rows, exhaust_km_s):
    """The last state that SciPy reaches from the first, with the thrust linear between the rows."""

    def rates(time_s, x):
        thrust_kn = np.array([np.interp(time_s, rows[:, 0], column) for column in rows[:, 9:].T]) / 1000
        gravity = -MU * x[:3] / np.linalg.norm(x[:3]) ** 3
        return [*x[3:6], *(gravity + thrust_kn / x[6]), -np.linalg.norm(thrust_kn) / exhaust_km_s]

    x, edges = rows[0, 2:9], np.unique([rows[0, 0], *rows[1:, 0][np.diff(rows[:, 0]) == 0], rows[-1, 0]])
    for span in zip(edges[:-1] + 1e-6, edges[1:] - 1e-6, strict=True):
        x = solve_ivp(rates, span, x, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return x


@pytest.fixture(scope="module")
def mars_and_back():
    return missions.solve(round_trip(STAY), "indirect")


def test_a_round_trip_equals_its_legs_solved_in_turn(mars_and_back):
    def leg(origin, date, target, days, mass_kg):
        ends = {"departure": {"body": origin, "date": date}, "arrival": {"body": target, "flight_days": days}}
        return missions.solve({"spacecraft": {**CRAFT, "mass_kg": mass_kg}, **ends}, "indirect").summary()

    out = leg("earth", "2026-10-15", "mars", 340, 1000)
    back = leg("mars", "2028-07-16", "earth", 400, out["final_mass_kg"] - 100)
    summary, direct = mars_and_back.summary(), missions.solve(round_trip(STAY)).summary()
    (stay,) = summary["waypoints"]
    assert summary["verified"] and direct["verified"]
    assert (stay["arrival_date"], stay["departure_date"]) == ("2027-09-20", "2028-07-16")
    assert stay["mass_kg"] == pytest.approx(out["final_mass_kg"], abs=1e-4)
    assert summary["final_mass_kg"] == pytest.approx(back["final_mass_kg"], abs=1e-4)
    assert direct["final_mass_kg"] == pytest.approx(back["final_mass_kg"], rel=5e-5)
    assert summary["delta_v_km_s"] == pytest.approx(out["delta_v_km_s"] + back["delta_v_km_s"], abs=1e-5)
    assert mars_and_back.burns()["propellant_kg"].sum() == pytest.approx(900 - summary["final_mass_kg"])


def test_a_stay_is_two_rows_with_no_thrust_between_legs_that_scipy_can_fly(mars_and_back):
    rows = rows_of(mars_and_back)
    k = np.argmax(np.diff(rows[:, 0]))
    stay = rows[k : k + 2]
    assert stay[:, 0] == pytest.approx([340 * DAY, 640 * DAY])
    assert not stay[:, 9:].any()
    assert stay[0, 8] - stay[1, 8] == pytest.approx(100)
    assert stay[:, 2:8] == pytest.approx(np.hstack(astro.body_state("mars", stay[:, 1])), abs=0.1)
    for leg in (rows[: k + 1], rows[k + 1 :]):
        assert np.linalg.norm(flown(leg, 3 * 9.80665)[:3] - leg[-1, 2:5]) < 30


def test_the_files_of_a_tour_follow_the_object_through_the_stay(mars_and_back, tmp_path):
    files = mars_and_back.write(tmp_path)
    dates = astro.mjd("2027-09-20") + np.linspace(1, 299, 7)
    states = read_object(str(tmp_path / "trajectory.oem"), None).states(dates, "sun")
    assert states[:, :3] == pytest.approx(astro.body_state("mars", dates)[0], abs=0.1)
    summary = json.loads((tmp_path / "summary.json").read_text())
    for text in (summary_text("m", summary, tmp_path, files), (tmp_path / "report.html").read_text("utf-8")):
        assert "2027-09-20 to 2028-07-16" in text
        assert "27,000 km for Mars" in text


def test_free_dates_keep_their_limits_and_do_better_than_fixed_ones(mars_and_back):
    free = {**STAY, "date": None, "window": ["2027-09-01", "2027-10-10"], "stay_days": [290, 400]}
    summary = missions.solve(round_trip(free, days=[1000, 1060]), guess=mars_and_back.solution).summary()
    (stay,) = summary["waypoints"]
    assert summary["verified"]
    assert "2027-09-01" <= stay["arrival_date"][:10] <= "2027-10-10"
    assert 290 - 1e-5 <= stay["stay_days"] <= 400 + 1e-5
    assert summary["final_mass_kg"] > mars_and_back.summary()["final_mass_kg"] + 1


def test_a_body_with_no_mass_is_passed_with_no_turn_and_the_primer_unbroken():
    flyby = {"kind": "flyby", "date": "2027-03-20", "drop_kg": 20, **ROCK}
    transfer = missions.solve(round_trip(flyby, arrival={"body": "mars", "flight_days": 440}), "indirect")
    solution, summary, time_s = transfer.solution, transfer.summary(), 156 * DAY
    angles = [
        *np.radians([2, 30, 40]),
        astro.true_anomaly(np.radians(48) + 47 * DAY * np.sqrt(MU / (1.2 * astro.AU_KM) ** 3), 0.1),
    ]
    position, velocity = astro.classical_to_cartesian([1.2 * astro.AU_KM, 0.1, *angles], MU)
    before, after = rows_of(transfer)[abs(transfer.table()["elapsed_s"] - time_s) < 1e-3]
    assert summary["verified"] and "flybys" not in summary
    assert before[2:5] == pytest.approx(position, abs=0.1)
    assert after[2:9] - before[2:9] == pytest.approx([0] * 6 + [-20], abs=1e-4)
    assert summary["waypoints"][0]["excess_km_s"] == pytest.approx(np.linalg.norm(before[5:8] - velocity))
    primers = [solution.costate(f"{leg}.velocity_km_s", time_s) for leg in solution.phases]
    assert primers[0] == pytest.approx(primers[1], rel=1e-6)


@pytest.mark.slow
def test_a_flyby_is_the_same_by_either_key():
    mission = tomllib.loads((ROOT / "applications/interplanetary/earth_mars_jupiter.toml").read_text())
    first = missions.solve(mission).summary()
    given = mission.pop("flybys")[0]
    mission["waypoints"] = [{"kind": "flyby", "keplerian": True, **given, "body": None}]
    second = missions.solve(mission).summary()
    assert second["final_mass_kg"] == pytest.approx(first["final_mass_kg"], rel=1e-9)
    assert second["flybys"][0]["altitude_km"] == pytest.approx(500, abs=1e-3)


@pytest.mark.slow
def test_the_asteroid_tour_keeps_to_its_throttle_table_by_both_methods():
    mission = tomllib.loads(missions.template("asteroid-tour"))
    direct = missions.solve(mission)
    transfer = missions.solve(mission, "indirect", direct.solution)
    assert direct.summary()["verified"] and transfer.summary()["verified"]
    assert transfer.summary()["final_mass_kg"] == pytest.approx(direct.summary()["final_mass_kg"], abs=0.005)
    rows = rows_of(transfer)
    power_w = 110 * (astro.AU_KM / np.linalg.norm(rows[:, 2:5], axis=1)) ** 2 - 25
    most_n = 0.9 * np.interp(power_w, [55, 65, 75], [0.00066, 0.00089, 0.0011], left=0)
    shares = np.linalg.norm(rows[:, 9:], axis=1)[most_n > 0] / most_n[most_n > 0]
    assert np.minimum(shares, abs(1 - shares)).max() < 1e-6
    assert transfer.summary()["switches"] == np.count_nonzero(np.diff(shares > 0.5))


@pytest.mark.parametrize(
    ("mission", "words"),
    [
        (round_trip(STAY, {**STAY, "date": "2027-05-01"}), r"waypoints\[1\]: its dates must lie after waypoints\[0\]"),
        (round_trip(STAY, {**STAY, "date": "2028-01-01"}), r"waypoints\[1\]: .* Shorten waypoints\[0\].stay_days"),
        (round_trip({**STAY, "date": "2026-01-01"}), r"waypoints\[0\]: its dates must lie after the departure"),
        (round_trip({**STAY, "date": "2031-01-01"}), r"waypoints\[0\]: its dates must lie before the arrival"),
        (round_trip({**STAY, "stay_days": [800, 900]}), r"waypoints\[0\]: its stay must end before the arrival"),
        (round_trip({**STAY, "stay_days": 1100}), r"waypoints\[0\].stay_days: the stays take at least 1100 days"),
        (round_trip(STAY, {**STAY, "date": None, "drop_kg": 900}), r"waypoints\[1\].drop_kg: the drops come to 1000"),
        (round_trip(STAY, spacecraft={**CRAFT, "dry_mass_kg": 950}), r"waypoints\[0\].drop_kg: .* 50 kg above"),
        (round_trip(STAY, flybys=[{"body": "venus"}]), "flybys: with waypoints"),
        (round_trip(STAY, forces={"third_bodies": ["mars"]}, departure={**ROCK, "date": "2026-10-15"}), "in forces"),
        (round_trip({"kind": "flyby", "mu_km3_s2": 60, **ROCK}), "needs both mu_km3_s2 and radius_km"),
        (round_trip({"kind": "rendezvous", "stay_days": 9, "elements": ELEMENTS}), "needs an object that moves"),
    ],
)
def test_bad_waypoints_are_named_before_any_solve(mission, words):
    with pytest.raises(vms.ModelError, match=words):
        missions.solve(mission, progress=pytest.fail)


@pytest.mark.parametrize("objective", ["energy", pytest.param("time", marks=pytest.mark.slow)])
def test_the_dry_mass_is_a_floor_on_arrival(objective):
    flight = {"spacecraft": CRAFT, "objective": objective, "departure": {"body": "earth", "date": "2026-10-15"}}
    flight["arrival"] = {"body": "mars", "flight_days": 340, "revolutions": 0}
    free = missions.solve(flight).summary()
    floor_kg = free["final_mass_kg"] + 2
    held = missions.solve({**flight, "spacecraft": {**CRAFT, "dry_mass_kg": floor_kg}}).summary()
    assert held["verified"]
    assert held["final_mass_kg"] == pytest.approx(floor_kg, abs=0.01)


@pytest.mark.slow
def test_a_tour_from_beside_the_moon_begins_as_well_as_its_first_leg_alone():
    cubesat, tour = (tomllib.loads(missions.template(name)) for name in ("cubesat", "asteroid-tour"))
    mission = {**cubesat, "waypoints": tour["waypoints"], "arrival": {**tour["arrival"], "flight_days": [700, 1400]}}
    mission["waypoints"][0]["date"] = "2029-01-27"
    summary = missions.solve(mission).summary()
    assert summary["verified"]
    assert summary["waypoints"][0]["mass_kg"] == pytest.approx(
        missions.solve(cubesat).summary()["final_mass_kg"], abs=0.02
    )


def test_an_open_date_is_cut_to_the_ephemeris_in_a_file(tmp_path):
    days = np.arange(0, 601, 2)
    states = astro.to_equatorial(np.hstack(astro.body_state("mars", astro.mjd("2027-06-01") + days)))
    with open(tmp_path / "probe.oem", "w") as file:
        astro.write_oem(file, "Probe", "sun", astro.mjd("2027-06-01"), [(days * 86_400_000, states)])
    stay = {"kind": "rendezvous", "file": str(tmp_path / "probe.oem"), "stay_days": [100, 200]}
    (probe,) = Itinerary(Scenario(missions.read_mission(round_trip(stay)))).waypoints
    assert probe.name.startswith("Probe")
    assert np.array(probe.window_s) / DAY == pytest.approx([229, 229 + 600 - 200])
    with pytest.raises(vms.ModelError, match=r"waypoints\[0\].* outside the ephemeris of Probe"):
        missions.solve(round_trip({**stay, "date": "2027-05-01"}))


@pytest.mark.slow
def test_an_engine_that_is_too_weak_is_told_what_would_do():
    weak = {**CRAFT, "thrust_n": 0.2}
    with pytest.raises(vms.ConvergenceError, match="times the thrust") as caught:
        missions.solve(round_trip(STAY, spacecraft=weak))
    assert not caught.value.solution.converged
    boost = float(re.search(r"with (\S+) times", str(caught.value))[1])
    assert missions.solve(round_trip(STAY, spacecraft={**weak, "thrust_n": 0.2 * boost})).summary()["verified"]
