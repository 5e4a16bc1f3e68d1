import numpy as np
import pytest

from problems.spacecraft import about_the_earth, power_limited_mars, thrust_n
from vms import astro, missions
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.forces import State

ENGINE = power_limited_mars()["spacecraft"]["engine"]
FLOWS_KG_S = np.divide(ENGINE["thrust_n"], ENGINE["isp_s"]) / 9.80665


def tabulated(column, distance_au):
    return np.interp(22000 / distance_au**2 - 500, ENGINE["power_w"], column, left=0)


@pytest.mark.parametrize("distance_au", [0.7, 1.0, 1.4, 1.84, 2.5, 2.95, 3.0, 8.0])
def test_thrust_and_flow_are_linear_between_rows_and_nil_below_the_first(distance_au):
    mission = power_limited_mars()
    mission["spacecraft"]["duty_cycle"] = 0.9
    motion = Scenario(missions.read_mission(mission)).motion
    state = State(0.0, np.array([0, distance_au * astro.AU_KM, 0]), np.ones(3), 1000.0)
    found = motion.propulsion(state, 0.5, np.eye(3)[0])
    assert found.thrust_n == pytest.approx(0.45 * tabulated(ENGINE["thrust_n"], distance_au))
    assert found.flow_kg_s == pytest.approx(0.45 * tabulated(FLOWS_KG_S, distance_au))


def test_without_an_array_the_last_row_holds():
    mission = power_limited_mars()
    del mission["spacecraft"]["power"]
    scenario = Scenario(missions.read_mission(mission))
    assert (scenario.thrust_n, scenario.flow_kg_s) == pytest.approx((0.66, FLOWS_KG_S[-1]))


@pytest.mark.slow
def test_both_methods_find_the_power_limited_transfer_to_mars():
    masses_kg = []
    for method in ("direct", "indirect"):
        transfer = missions.solve(power_limited_mars(), method)
        table = transfer.table()
        available_n = tabulated(
            ENGINE["thrust_n"], np.linalg.norm([table[f"{x}_km"] for x in "xyz"], axis=0) / astro.AU_KM
        )
        assert transfer.summary()["verified"]
        assert (thrust_n(table) <= available_n * (1 + 1e-5)).all()
        masses_kg.append(transfer.summary()["final_mass_kg"])
    assert 635.159 <= min(masses_kg) <= max(masses_kg) <= min(masses_kg) + 0.005 < 635.209


def test_both_methods_keep_the_dry_mass_in_the_least_time():
    mission = about_the_earth((100, 2, 3100), (24505, 0.725, 7, 0, 0, 0), (42164, 0, 0))
    mission["spacecraft"]["dry_mass_kg"] = 93.6
    direct, indirect = (missions.solve(mission, method).summary() for method in ("direct", "indirect"))
    assert direct["verified"] and indirect["verified"]
    assert (direct["final_mass_kg"], indirect["final_mass_kg"]) == pytest.approx((93.6, 93.6), abs=1e-4)
    assert direct["flight_days"] == pytest.approx(indirect["flight_days"], rel=3e-4)
