import numpy as np
import pytest
from scipy.special import exprel

import vms
from tests.support import ROOT
from vms import astro, missions

MU, AU, DAY = astro.body("sun").mu_km3_s2, astro.AU_KM, astro.DAY_S
EARTH_MU = 398600.4418


def circle(radius_au, phase=0.0, tilt=0.0):
    def state(time_s):
        speed = np.sqrt(MU / (radius_au * AU))
        angle, plane = phase + speed / (radius_au * AU) * time_s, np.array([0, np.cos(tilt), np.sin(tilt)])
        cos, sin = np.cos(angle), np.sin(angle)
        return radius_au * AU * (np.eye(3)[0] * cos + plane * sin), speed * (plane * cos - np.eye(3)[0] * sin)

    return state


def spiral(time_s):
    """Half a turn from 1 to 1.5 AU in 255 days."""
    return *circle(1 + 0.5 * time_s / (255 * DAY), np.pi * time_s / (255 * DAY))(0), 900


def both(problem):
    direct = vms.solve(problem, vms.Shooting(accuracy=1e-5))
    indirect = vms.solve(problem, vms.Indirect(), direct)
    assert indirect.objective == pytest.approx(direct.objective, rel=1e-4)
    return indirect


def test_optimal_phasing_between_parking_orbits_is_hohmanns_transfer():
    problem, parking = vms.Problem(), missions.Parking(EARTH_MU, 7000, 320)
    leg = missions.Leg(problem, "coast", 0, vms.free(240 * DAY), MU, spiral)
    leg.depart(circle(1), 3000, parking=parking)
    problem.maximize(leg.arrive(circle(1.5, 0.6), parking=parking, phasing_s=(-100 * DAY, 100 * DAY)))
    excess = np.sqrt(MU / AU) * np.array([np.sqrt(1.2) - 1, (1 - np.sqrt(0.8)) / np.sqrt(1.5)])
    delta_v = (np.sqrt(excess**2 + 2 * EARTH_MU / 7000) - np.sqrt(EARTH_MU / 7000)).sum()
    assert both(problem).objective == pytest.approx(3000 * np.exp(-delta_v / 0.320 / 9.80665), rel=1e-9)


def test_at_a_free_impulse_the_primer_is_parallel_to_it_and_stationary_in_size():
    problem, between = vms.Problem(), vms.free(140 * DAY, (20 * DAY, 240 * DAY))
    first, second = (
        missions.Leg(problem, name, *span, MU, spiral)
        for name, span in (("a", (0, between)), ("b", (between, 255 * DAY)))
    )
    parking = missions.Parking(EARTH_MU, 7000, 320)
    first.depart(circle(1), 3000, parking=parking)
    impulse = first.impulse(second, 320, [0, 0, 1])

    def turned(time_s):
        return [np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]) @ own for own in circle(1.5, -0.85, 0.05)(time_s)]

    problem.maximize(second.arrive(turned, parking=parking))
    solution = both(problem)
    change, time_s = solution.value(impulse), solution.value("a.end")
    for leg in (first, second):
        primer, rate = -solution.costate(leg.velocity, time_s), solution.costate(leg.position, time_s)
        assert primer / np.linalg.norm(primer) == pytest.approx(change / np.linalg.norm(change), abs=1e-8)
        assert primer @ rate / np.linalg.norm(primer) / np.linalg.norm(rate) == pytest.approx(0, abs=1e-7)


def to_mars(engine):
    problem = vms.Problem()
    settings, tare_kg = engine(problem)
    leg = missions.Leg(problem, "cruise", 0, 300 * DAY, MU, spiral, **settings)
    leg.depart(circle(1), 1000)
    problem.maximize(leg.arrive(circle(1.5, 0.95, 0.02)) - tare_kg)
    return both(problem)


def test_with_an_unbounded_specific_impulse_the_mass_costate_falls_as_the_mass_squared():
    solution, times = to_mars(lambda problem: ({"power_w": 5000}, 0)), np.linspace(0, 300 * DAY, 20)
    product = solution.sample("mass_kg", times) ** 2 * solution.costate("mass_kg", times)
    assert product == pytest.approx(-(solution.objective**2), rel=1e-9)


def test_a_bounded_specific_impulse_follows_casalinos_law():
    solution, times = (
        to_mars(lambda problem: ({"power_w": 7000, "isp_s": (2500, 4000)}, 0)),
        np.linspace(0, 300 * DAY, 40),
    )
    primer = np.linalg.norm(solution.costate("velocity_km_s", times), axis=1)
    best_s = -2000 * solution.sample("mass_kg", times) * solution.costate("mass_kg", times) / primer / 9.80665
    assert solution.sample("isp_s", times) == pytest.approx(np.clip(best_s, 2500, 4000), rel=1e-7)


def test_thrust_and_specific_impulse_as_design_variables():
    def engine(problem):
        thrust_n, isp_s = problem.variable("thrust_n", 0.5, (0.1, 2)), problem.variable("isp_s", 3000, (1000, 9000))
        return {"thrust_n": thrust_n, "isp_s": isp_s}, 0.02 * thrust_n * isp_s * 9.80665 / 2

    solution = to_mars(engine)
    assert 0.11 < solution.value("thrust_n") < 1.9
    assert 1100 < solution.value("isp_s") < 8900


@pytest.mark.parametrize(
    ("isp_s", "days", "revolutions", "ratio"),
    [
        (np.inf, 191.26, 1048.3, 1),
        (3000, 173.64, 989.5, 0.8215),
        (1500, 158.14, 935.9, 0.6749),
        (600, 121.77, 801.6, 0.3742),
    ],
)
def test_casalinos_table_from_leo_to_geo(isp_s, days, revolutions, ratio):
    problem = missions.edelbaum(7000, 42164.17, np.radians(28.5), EARTH_MU, 1000, thrust_n=0.35, isp_s=isp_s)
    solution = vms.solve(problem, vms.Indirect())
    first, last = 1000 * np.sqrt(EARTH_MU / np.array([7000, 42164.17]))
    delta_v = np.sqrt(first**2 + last**2 - 2 * first * last * np.cos(np.pi / 2 * np.radians(28.5)))
    assert solution.objective == pytest.approx(delta_v / 0.35e-3 * exprel(-delta_v / 9.80665 / isp_s), rel=1e-10)
    assert round(solution.objective / DAY, 3) == pytest.approx(days, abs=0.005 + 1e-9)
    assert solution.value("revolutions.final") == pytest.approx(revolutions, abs=0.05)
    assert solution.value("mass_kg.final") / 1000 == pytest.approx(ratio, abs=5e-5)


def test_edelbaum_with_a_variable_specific_impulse_in_closed_form():
    solution = both(missions.edelbaum(7000, 42164, 0.5, EARTH_MU, 1000, power_w=5000, flight_s=170 * DAY))
    first, last = 1000 * np.sqrt(EARTH_MU / np.array([7000, 42164]))
    squared = first**2 + last**2 - 2 * first * last * np.cos(np.sqrt(2) * 0.5)
    assert 1 / solution.objective == pytest.approx(1 / 1000 + squared / (2 * 5000 * 170 * DAY), rel=1e-10)


@pytest.mark.slow
def test_earth_mars_jupiter_by_both_methods_meets_casalinos_flyby_conditions(tmp_path):
    path = ROOT / "applications" / "interplanetary" / "earth_mars_jupiter.toml"
    direct = missions.solve(path)
    transfer = missions.solve(path, "indirect", direct.solution)
    summary, solution = transfer.summary(), transfer.solution
    assert summary["verified"]
    assert direct.summary()["verified"]
    assert summary["final_mass_kg"] == pytest.approx(direct.summary()["final_mass_kg"], rel=1e-4)
    assert summary["flybys"][0]["altitude_km"] == pytest.approx(500, abs=1e-3)

    time_s, given = solution.value("leg_1.end"), transfer.mission.flybys[0].elements
    angles = np.radians([given.i_deg, given.raan_deg, given.argp_deg, given.true_anomaly_deg])
    state = astro.classical_to_cartesian([given.a_au * AU, given.e, *angles], MU)
    mars = astro.small_body(*state, 60389, 60300, 60500, keplerian=True).velocity_km_s(59534, time_s / DAY)
    excess = np.array([solution.sample(f"{leg}.velocity_km_s", time_s) - mars for leg in ("leg_1", "transfer")])
    primers = np.array([-solution.costate(f"{leg}.velocity_km_s", time_s) for leg in ("leg_1", "transfer")])
    speed, normal = np.linalg.norm(excess[0]), np.cross(*excess) / np.linalg.norm(np.cross(*excess))
    along, across = (primers * excess).sum(axis=1) / speed, np.cross(excess, primers) @ normal / speed
    half_angle = np.arccos(1 / (1 + 3889.9 * speed**2 / 42828.3))
    factor = 2 / np.tan(half_angle) * speed**2 / (speed**2 + 42828.3 / 3889.9)
    assert primers @ normal / np.linalg.norm(primers[0]) == pytest.approx([0, 0], abs=1e-7)
    assert across[1] == pytest.approx(across[0], rel=1e-7)
    assert across[0] > 0
    assert along[1] == pytest.approx(along[0] + 2 * factor * across[0], rel=1e-6)

    transfer.write(tmp_path)
    table = transfer.table()
    rows = np.flatnonzero(abs(table["elapsed_s"] - time_s) < 1e-3)
    assert table["vx_km_s"][rows] == pytest.approx(excess[:, 0] + mars[0])


def launch(**departure):
    return {
        "spacecraft": {"mass_kg": 1000, "thrust_n": 0.3, "isp_s": 2000},
        "departure": {"body": "earth", "excess_km_s": 2, **departure},
        "arrival": {"body": "mars", "flight_days": 340},
    }


def test_a_launch_excess_speed_lies_along_the_primer_at_the_best_date_of_a_window():
    transfer = missions.solve(launch(window=["2026-09-01", "2026-12-31"]), "indirect")
    summary = transfer.summary()
    excess = (
        transfer.solution.sample("velocity_km_s", 0)
        - astro.body_state("earth", astro.mjd(summary["departure_date"]))[1]
    )
    primer = -transfer.solution.costate("velocity_km_s", 0)
    assert summary["verified"]
    assert excess == pytest.approx(2 * primer / np.linalg.norm(primer), abs=1e-6)
    assert abs(transfer.sensitivities()["per_day_of_departure"]) < 0.05


@pytest.mark.parametrize(
    ("flyby", "words"),
    [
        ({"body": "vulcan"}, r"flybys\[0\].body: unknown name"),
        ({"body": "venus", "altitude": 3}, r"flybys\[0\].altitude: unknown key"),
        ({"body": "venus", "date": "2031-01-01"}, r"flybys\[0\]: its dates must lie"),
        ({"body": "sun"}, "cannot be in forces"),
    ],
)
def test_a_bad_flyby_is_named(flyby, words):
    with pytest.raises(vms.ModelError, match=words):
        missions.solve({**launch(date="2026-11-01"), "flybys": [flyby]})
