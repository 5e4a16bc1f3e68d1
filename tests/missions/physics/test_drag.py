"""Drag against pymsis itself, with ERFA's geodetic coordinates and SciPy's integrator."""

import sys

import erfa
import numpy as np
import pymsis
import pytest
from scipy.integrate import solve_ivp

import vms
from vms import astro, missions
from vms.missions.formulation import scenario
from vms.missions.physics.drag import Drag
from vms.missions.physics.environment import Environment
from vms.missions.physics.forces import Oblateness, State
from vms.missions.physics.motion import Motion

EARTH = astro.body("earth")
MU, RADIUS_KM, SPIN_RAD_S = EARTH.mu_km3_s2, EARTH.radius_km, 7.292115e-5


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def msis(positions_km, mjd, f107, ap):
    angle, latitude, altitude_m = erfa.gc2gd(1, positions_km * 1000)
    longitude, ones = (angle - erfa.era00(2400000.5, mjd)) % (2 * np.pi), np.ones(np.size(mjd))
    dates = np.datetime64("1858-11-17") + np.array(mjd * 86400).astype("timedelta64[s]")
    place = np.degrees(longitude), np.degrees(latitude), altitude_m / 1000
    return pymsis.calculate(dates, *place, f107 * ones, f107 * ones, np.outer(ones, [ap] * 7), version=0)[:, 0]


@pytest.mark.parametrize(("f107", "ap"), [slow(70, 4), (150, 15), slow(250, 40)])
def test_the_mean_density_round_any_orbit_is_that_of_pymsis(f107, ap):
    drag, environment, random = Drag(1, 2.2, f107, ap), Environment(EARTH, 58000), np.random.default_rng(0)
    density = vms.Function(lambda x: drag.density_kg_m3(environment, x[3], x[:3]), size=4)
    misses = []
    for rise_km in [0, 0, 300, 35000] * 50:
        perigee_km = RADIUS_KM + random.uniform(150, 1000)
        e, angles = rise_km / (2 * perigee_km + rise_km), random.uniform(0, [np.pi, 2 * np.pi, 2 * np.pi])
        r, v = astro.classical_to_cartesian([perigee_km / (1 - e), e, *angles, 0], MU)
        anomalies, days = np.arange(1000) * 2.4, random.uniform(0, 10000) + np.linspace(0, 14, 1000)
        directions = np.column_stack([np.cos(anomalies), np.sin(anomalies)]) @ [r / perigee_km, v / np.linalg.norm(v)]
        positions = directions * (perigee_km * (1 + e) / (1 + e * np.cos(anomalies)))[:, None]
        found = density(np.column_stack([positions, days * 86400])).sum()
        misses.append(found / msis(positions, 58000 + days, f107, ap).sum() - 1)
    print(f"rms {np.sqrt(np.mean(np.square(misses))):.2%}, worst {np.abs(misses).max():.2%}")
    assert np.abs(misses).max() < 0.02


@pytest.mark.parametrize(
    ("perigee_km", "apogee_km", "i_deg", "node_deg", "date", "f107", "ap", "days"),
    [
        (300, 300, 51.6, 40, "2028-07-01", 150, 15, 1),
        slow(200, 200, 28.5, 0, "2028-01-10", 70, 4, 1),
        slow(400, 400, 0, 0, "2029-04-01", 250, 40, 30),
        slow(550, 550, 97.6, 10, "2028-01-01", 70, 4, 30),
        slow(550, 550, 97.6, 100, "2028-07-01", 150, 15, 30),
        slow(1000, 1000, 82, 200, "2031-10-01", 110, 7, 30),
        slow(180, 35786, 27, 300, "2027-03-01", 200, 20, 90),
        slow(500, 500, 51.6, 0, "2028-03-01", 150, 15, 365),
    ],
)
def test_decay_agrees_with_scipy_and_pymsis(perigee_km, apogee_km, i_deg, node_deg, date, f107, ap, days):
    start_mjd, a_km, span_s = astro.mjd(date), RADIUS_KM + (perigee_km + apogee_km) / 2, days * 86400
    elements = [a_km, (apogee_km - perigee_km) / (2 * a_km), *np.radians([i_deg, node_deg]), 1, 3]
    start = np.concatenate(astro.classical_to_cartesian(elements, MU))
    area_m2, cd, mass_kg, oblateness = 0.12, 2.2, 12.0, EARTH.j2 * MU * RADIUS_KM**2

    def rates(time_s, x):
        r, v, distance = x[:3], x[3:6], np.linalg.norm(x[:3])
        gravity = -r * (MU + 1.5 * oblateness / distance**2 * ([1, 1, 3] - 5 * (r[2] / distance) ** 2)) / distance**3
        wind = v - SPIN_RAD_S * np.array([-r[1], r[0], 0])
        density = float(msis(r, start_mjd + time_s / 86400, f107, ap)[0])
        drag = -0.5 * density * cd * area_m2 / mass_kg * 1000 * np.linalg.norm(wind) * wind
        # The work of drag measures the decay, free of the swings that J2 gives the elements.
        return [*v, *(gravity + drag), drag @ v]

    def energy(x):
        distance = np.linalg.norm(x[:3])
        return x[3:] @ x[3:] / 2 - MU / distance + oblateness / distance**3 * (1.5 * (x[2] / distance) ** 2 - 0.5)

    expected = solve_ivp(rates, (0, span_s), [*start, 0], "DOP853", [span_s], rtol=1e-9, atol=1e-9).y[6, -1]
    motion = Motion(Environment(EARTH, start_mjd), (Oblateness(), Drag(area_m2, cd, f107, ap)))
    end = vms.propagate(
        lambda t, x: motion.cartesian_rates(State(t, x[:3], x[3:], mass_kg))[:6], start, 0, span_s, order=0
    ).state
    found = energy(end) - energy(start)
    print(f"a falls by {-expected * 2 * a_km**2 / MU:.3f} km; ours differs by {found / expected - 1:+.2%}")
    assert found == pytest.approx(expected, rel=0.02)


def test_it_is_finite_and_differentiable_wherever_an_iterate_goes():
    drag, environment = Drag(1, 2.2, 150, 15), Environment(EARTH, 61771)
    force = vms.Function(lambda x: drag.acceleration_km_s2(environment, State(x[6], x[:3], x[3:6], 10.0)), size=7)
    distances = np.concatenate([np.geomspace(10, 1e7, 300), RADIUS_KM + np.linspace(-100, 1000, 300)])
    points = [[*distance * np.array(way), 1, 7, 2, 1e5] for distance in distances for way in ([0, 0, 1], [0.6, 0.8, 0])]
    points.append([42164, 0, 0, 0, 42164 * SPIN_RAD_S, 0, 0])
    assert all(np.isfinite(part).all() for part in force.linearised(points))

    point, step = np.array([4000, 3000, 4600, -5, 5, 1, 1e5]), 1e-3 * np.eye(7)
    slopes = (force(point + step) - force(point - step)).T / 2e-3
    assert force.linearised(point)[1][:, :6] == pytest.approx(slopes[:, :6], rel=1e-5, abs=0)
    numeric = drag.acceleration_km_s2(environment, State(point[6], point[:3], point[3:6], 10.0))
    assert force([point])[0] == pytest.approx(numeric, rel=1e-10, abs=0)


def test_the_density_falls_from_the_ground_to_nothing():
    drag, environment = Drag(1, 2.2, 150, 15), Environment(EARTH, 61771)
    altitudes_km = [-6000, -100, 0, *np.geomspace(1, 4e5, 100)]
    found = [drag.density_kg_m3(environment, 0.0, np.array([RADIUS_KM + h, 0, 0])) for h in altitudes_km]
    assert np.all(np.diff(found) < 0)
    assert found[0] < 100 and found[2] == pytest.approx(1.2, rel=0.1) and found[-1] < 1e-22


def test_it_never_asks_pymsis_for_the_history_of_the_sun(monkeypatch):
    monkeypatch.setattr(pymsis.msis, "get_f107_ap", lambda *_, **__: pytest.fail("it would download them"))
    assert Drag(1, 2.2, 123, 0).density_kg_m3(Environment(EARTH, 61771), 0.0, np.array([6800.0, 0, 0])) > 0


def test_what_it_cannot_do_is_named(monkeypatch):
    state = State(0.0, np.array([6800.0, 0, 0]), np.array([0, 7.6, 0]), 10.0)
    for environment, f107, message in [
        (Environment(astro.body("mars"), 61771), 150, 'needs "earth" as the center'),
        (Environment(EARTH), 150, "Give the departure a date"),
        (Environment(EARTH, 61771), 10, "no density for f107 = 10"),
    ]:
        with pytest.raises(vms.ModelError, match=message):
            Drag(1, 2.2, f107, 0).acceleration_km_s2(environment, state)
    monkeypatch.setitem(sys.modules, "pymsis", None)
    with pytest.raises(vms.ModelError, match=r"vms\[drag\]"):
        Drag(1, 2.2, 151, 15).acceleration_km_s2(Environment(EARTH, 61771), state)


@pytest.mark.slow
def test_both_methods_raise_an_orbit_against_it_and_agree(monkeypatch):
    orbit = {"e": 0, "i_deg": 51.6, "raan_deg": 0, "argp_deg": 0}
    mission = {
        "name": "raise",
        "objective": "time",
        "spacecraft": {"mass_kg": 12, "thrust_n": 0.02, "isp_s": 1000},
        "forces": {"center": "earth"},
        "departure": {"date": "2028-01-01", "elements": orbit | {"a_km": 6628, "true_anomaly_deg": 0}},
        "arrival": {"elements": orbit | {"a_km": 6678}},
    }
    in_vacuum = missions.solve(mission, "direct")
    monkeypatch.setattr(scenario, "surface_forces_of", lambda mission: {"drag": Drag(0.5, 2.2, 150, 15)})
    direct, indirect = (missions.solve(mission, method) for method in ("direct", "indirect"))
    assert direct.summary()["verified"] and indirect.summary()["verified"]
    times_s = [transfer.table()["elapsed_s"][-1] for transfer in (in_vacuum, direct, indirect)]
    assert times_s[1] == pytest.approx(times_s[2], rel=1e-3)
    assert times_s[1] > 1.03 * times_s[0]
