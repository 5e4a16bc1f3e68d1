"""A force or a thruster that is written once reaches both methods, every element set and the outputs."""

import tomllib

import numpy as np
import pytest

from vms import astro, missions
from vms.missions.formulation import scenario
from vms.missions.physics.thrusters import Thruster


class FadingThruster(Thruster):
    """Its thrust and its exhaust speed fall with the distance from the Sun."""

    def output(self, environment, state):
        nearness = astro.AU_KM / np.linalg.norm(state.position_km)
        return 1.3 * self.thrust_n * nearness, self.isp_s * astro.G0_M_S2 * nearness**0.25


class Headwind:
    label, bodies = "headwind", ()

    def acceleration_km_s2(self, environment, state):
        return -state.velocity_km_s * (1 + state.time_s / 3e7) * 2e-7 / state.mass_kg


@pytest.mark.parametrize(("objective", "elements"), [("fuel", "equinoctial"), ("energy", "cartesian")])
def test_both_methods_agree_on_a_new_force_and_a_new_thruster(monkeypatch, objective, elements):
    monkeypatch.setattr(scenario, "thruster_of", lambda mission: FadingThruster(0.5, 2000))
    monkeypatch.setattr(scenario, "surface_forces_of", lambda mission: {"headwind": Headwind()})
    mission = tomllib.loads(missions.template("earth-mars")) | {"objective": objective}
    direct, indirect = (missions.solve(mission, method, elements=elements) for method in ("direct", "indirect"))
    assert direct.summary()["verified"] and indirect.summary()["verified"]
    assert direct.solution.objective == pytest.approx(indirect.solution.objective, rel=5e-5)
    assert direct.sensitivities() == pytest.approx(indirect.sensitivities(), rel=1e-2)

    table = indirect.table()
    thrust_n = np.linalg.norm([table[f"thrust_{axis}_n"] for axis in "xyz"], axis=0)
    distance_au = np.linalg.norm([table[f"{axis}_km"] for axis in "xyz"], axis=0) / astro.AU_KM
    assert (thrust_n * distance_au).max() == pytest.approx(0.65)
    accelerations = thrust_n / 1000 / table["mass_kg"]
    delta_v_km_s = (accelerations[1:] + accelerations[:-1]) / 2 @ np.diff(table["elapsed_s"])
    assert indirect.summary()["delta_v_km_s"] == pytest.approx(delta_v_km_s, rel=1e-5)
