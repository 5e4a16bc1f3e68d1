"""A force or a thruster that is written once reaches both methods, every element set and the outputs."""

import dataclasses
import tomllib

import numpy as np
import pytest

from vms import astro, missions
from vms.missions.formulation import scenario
from vms.missions.physics.thrusters import Thruster
from vms.missions.spec import schema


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


@dataclasses.dataclass(frozen=True, eq=False)
class Ageing(Thruster):
    life_s: float = 1.0

    def output(self, environment, state):
        return self.thrust_n * np.exp(-state.time_s / self.life_s), self.isp_s * 9.80665


class AgeingSection(schema.ThrusterSection):
    life_days: float

    def thruster(self, spacecraft):
        return Ageing(spacecraft.thrust_n, spacecraft.isp_s, self.life_days * 86400)


class AgeingSpacecraft(schema.Spacecraft):
    ageing: AgeingSection | None = None


class AgeingMission(schema.Mission):
    spacecraft: AgeingSpacecraft


def test_a_new_thruster_needs_one_class_and_one_key():
    mars = tomllib.loads(missions.template("earth-mars"))
    keys = {"mass_kg": 1000, "duty_cycle": 0.5, "ageing": {"life_days": 3000}}
    mission = AgeingMission.model_validate(mars | {"spacecraft": keys | {"thrust_n": 1.1, "isp_s": 2000}})
    direct, indirect = (missions.solve(mission, method) for method in ("direct", "indirect"))
    table = indirect.table()
    thrust_n = np.linalg.norm([table[f"thrust_{axis}_n"] for axis in "xyz"], axis=0)
    assert thrust_n[thrust_n > 0.1] == pytest.approx(0.55 * np.exp(-table["elapsed_s"] / 86400 / 3000)[thrust_n > 0.1])
    assert direct.solution.objective == pytest.approx(indirect.solution.objective, abs=0.005)
    with pytest.raises(ValueError, match="thrust_n: missing"):
        AgeingSpacecraft.model_validate(keys)
    with pytest.raises(ValueError, match="engine and ageing each describe the thruster"):
        AgeingSpacecraft.model_validate(keys | {"engine": {"power_w": [1], "thrust_n": [1], "isp_s": [1]}})
