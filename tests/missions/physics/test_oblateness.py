import numpy as np
import pytest

import vms
from vms import astro
from vms.missions.physics.environment import Environment
from vms.missions.physics.forces import Oblateness, State
from vms.missions.physics.motion import Motion


def unit(ra_deg, dec_deg):
    ra, dec = np.radians([ra_deg, dec_deg])
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


@pytest.mark.parametrize(("name", "start_mjd"), [("mars", np.nan), ("mars", 61771), ("moon", np.nan), ("moon", 61771)])
def test_the_node_regresses_about_the_true_pole(name, start_mjd):
    body, span_s = astro.body(name), 10 * astro.DAY_S
    pole = astro.pole_of(name, None if np.isnan(start_mjd) else start_mjd + 5)
    first = np.cross(pole, [1, 0, 0]) / np.linalg.norm(np.cross(pole, [1, 0, 0]))
    axes = np.array([first, np.cross(pole, first), pole])
    start = astro.classical_to_cartesian([1.3 * body.radius_km, 0.05, 0.9, 1, 2, 3], body.mu_km3_s2) @ axes
    motion = Motion(Environment(body, start_mjd), (Oblateness(),))
    times_s = np.linspace(0, span_s, 1001)
    path = vms.propagate(
        lambda t, x: motion.cartesian_rates(State(t, x[:3], x[3:], 1.0))[:6], start.ravel(), 0, times_s, order=0
    ).state
    elements = np.array([astro.cartesian_to_classical(axes @ x[:3], axes @ x[3:], body.mu_km3_s2) for x in path])
    a, e, i = elements[:, :3].mean(axis=0)
    secular = -1.5 * np.sqrt(body.mu_km3_s2 / a**3) * body.j2 * (body.radius_km / a / (1 - e**2)) ** 2 * np.cos(i)
    assert np.polyfit(times_s, np.unwrap(elements[:, 3]), 1)[0] == pytest.approx(secular, rel=3e-3)
    # About a pole that is a degree off, the inclination would drift many times as fast as this.
    assert abs(np.polyfit(times_s, elements[:, 2], 1)[0]) < 5e-4 * abs(secular)


def test_about_mars_it_is_along_the_radius_over_the_iau_pole():
    mars, (cos, sin) = astro.body("mars"), unit(23.439291, 0)[:2]
    pole = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) @ unit(317.681, 52.886)
    found = Oblateness().acceleration_km_s2(Environment(mars), State(0.0, 4000 * pole, np.zeros(3), 1.0))
    expected = 3 * mars.j2 * mars.mu_km3_s2 * mars.radius_km**2 / 4000**4
    assert found / expected == pytest.approx(pole, abs=1e-4)


def test_the_moons_pole_moves_during_a_mission_and_the_earths_does_not():
    environment = Environment(astro.body("moon"), 61771)
    apart = environment.pole(0.0) @ environment.pole(9.3 * 365.25 * astro.DAY_S)
    assert np.degrees(np.arccos(apart)) == pytest.approx(2 * 1.54, abs=0.08)
    assert Environment(astro.body("earth"), 61771).pole(1e8).tolist() == [0, 0, 1]
