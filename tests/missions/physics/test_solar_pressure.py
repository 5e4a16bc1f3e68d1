import pickle
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vms
from vms import astro, missions
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.forces import State
from vms.sweeps.fingerprint import fingerprint

# On 1 m² that absorbs all light, at 1 au.
FORCE_N = 4.5398073e-6


def mission(name, **pressure):
    content = tomllib.loads(missions.template(name))
    content["spacecraft"]["solar_pressure"] = pressure
    return content


def test_the_acceleration_is_that_of_the_closed_form():
    motion = Scenario(missions.read_mission(mission("earth-mars", area_m2=40, cr=1.5))).motion
    outwards = np.array([2, -1, 2]) / 3
    found = motion.perturbation_km_s2(State(0.0, 2 * astro.AU_KM * outwards, np.zeros(3), 20.0))
    assert found * 1000 == pytest.approx(FORCE_N * 1.5 * 40 / 20 / 2**2 * outwards, rel=1e-7, abs=0)


def test_about_the_earth_it_points_away_from_the_sun_and_needs_a_date():
    content = mission("gto-geo", area_m2=2, cr=1)
    content["forces"]["j2"] = False
    content["departure"].pop("date", None)
    with pytest.raises(vms.ModelError, match=r"departure\.date: missing, but spacecraft\.solar_pressure"):
        missions.solve(content)
    content["departure"]["date"] = "2028-03-01"
    motion, position_km = Scenario(missions.read_mission(content)).motion, np.array([7000.0, 0, 0])
    away = position_km - astro.body_state("sun", astro.mjd("2028-03-03"), "earth")[0]
    expected = FORCE_N * 2 / 100 * astro.AU_KM**2 * away / np.linalg.norm(away) ** 3
    found = motion.perturbation_km_s2(State(2 * astro.DAY_S, position_km, np.zeros(3), 100.0))
    assert found * 1000 == pytest.approx(expected, rel=1e-7, abs=0)


def test_the_two_methods_agree_and_the_table_holds_under_an_independent_integration():
    content = mission("earth-mars", area_m2=3000, cr=1.3)
    direct, indirect = (missions.solve(content, method) for method in ("direct", "indirect"))
    assert direct.summary()["verified"] and indirect.summary()["verified"]
    assert direct.solution.objective == pytest.approx(indirect.solution.objective, abs=0.005)
    assert abs(indirect.solution.objective - 603.94) > 1

    table = np.column_stack([*indirect.table().values()])
    times_s, columns = table[:, 0], table[:, 8:].T.copy()

    def rates(time_s, x):
        mass_kg, *thrust_n = (np.interp(time_s, times_s.copy(), column) for column in columns)
        # Light weakens the Sun's gravity, since both fall with the square of the distance.
        mu = astro.body("sun").mu_km3_s2 - FORCE_N * 1.3 * 3000 / 1000 / mass_kg * astro.AU_KM**2
        return [*x[3:], *(-mu * x[:3] / np.linalg.norm(x[:3]) ** 3 + np.array(thrust_n) / 1000 / mass_kg)]

    reached = solve_ivp(rates, times_s[[0, -1]], table[0, 2:8], "DOP853", rtol=1e-11, atol=1e-9).y[:3, -1]
    # Without the pressure, the miss would be millions of kilometres.
    assert np.linalg.norm(reached - table[-1, 2:5]) < 100


@pytest.mark.parametrize(("keys", "message"), [({"area_m2": 0, "cr": 1}, "area_m2"), ({"area_m2": 1, "cr": 3}, "cr")])
def test_bad_values_are_named(keys, message):
    with pytest.raises(vms.ModelError, match=rf"spacecraft\.solar_pressure\.{message}: should be"):
        missions.read_mission(mission("earth-mars", **keys))


def test_a_sweep_tells_missions_apart_by_it():
    first, second = (missions.read_mission(mission("earth-mars", area_m2=area, cr=1)) for area in (1, 2))
    assert fingerprint(first) != fingerprint(second)
    assert pickle.loads(pickle.dumps(first)) == first
