import numpy as np
import pytest

import vms
from problems.spacecraft import GEO, MU_KM3_S2, about_the_earth, power_limited_mars
from vms import missions
from vms.missions.formulation.feasibility import least_delta_v_km_s


def with_keys(mission, section="spacecraft", **keys):
    return mission | {section: mission[section] | keys}


ENGINE = power_limited_mars()["spacecraft"]["engine"]
RAISE = about_the_earth((12, 0.001, 1500), (6600, 0, 50, 0, 0, 0), (7000, 0))
DATED, DRAG = with_keys(RAISE, "departure", date="2029-01-01"), {"area_m2": 1.0, "cd": 2.2}


@pytest.mark.parametrize(
    ("mission", "message"),
    [
        (
            with_keys(power_limited_mars(), engine=ENGINE | {"power_w": [2000, 6000, 6000]}),
            r"engine: power_w must rise.*\[2\]",
        ),
        (with_keys(power_limited_mars(), engine=ENGINE | {"thrust_n": [0.4, 0.3, 0.6]}), "thrust_n must rise"),
        (with_keys(power_limited_mars(), engine=ENGINE | {"isp_s": [1600]}), r"lengths \[3, 3, 1\]"),
        (with_keys(power_limited_mars(), thrust_n=0.5), "engine replaces thrust_n"),
        (
            with_keys(power_limited_mars(), power={"at_1au_w": 2200, "bus_w": 500}),
            "at most 17.. W .* needs over 2000 W",
        ),
        (with_keys(RAISE, power={"at_1au_w": 100}), "power needs an engine"),
        (with_keys(RAISE, dry_mass_kg=12), "leaves no propellant"),
        (with_keys(RAISE, dry_mass_kg=11.9), r"At least 0\.082\d* kg is missing"),
        (with_keys(RAISE, "forces", eclipses=True), "departure.date: missing, but forces.eclipses"),
        (with_keys(RAISE, drag=DRAG), "departure.date: missing, but spacecraft.drag"),
        (with_keys(DATED, drag=DRAG), "the mean drag, .* mN, beats the thrust, 1 mN"),
        (with_keys(with_keys(DATED, drag=DRAG), "forces", center="mars"), "only the Earth has air"),
        (with_keys(power_limited_mars(), "forces", eclipses=True), "eclipses = true needs a planet"),
        (with_keys(RAISE, "arrival", elements={"true_anomaly_deg": 3}), "every element is left free"),
        (with_keys(with_keys(DATED, "forces", eclipses=True), "departure", excess_km_s=1), "solved without shadow"),
        (with_keys(DATED, "departure", excess_km_s=1), "an end is a place"),
    ],
)
def test_bad_input_is_refused_before_any_solve(mission, message):
    with pytest.raises(vms.ModelError, match=message):
        missions.solve(mission, progress=pytest.fail)


def test_the_least_delta_v_is_hohmanns_or_the_biparabolic():
    assert least_delta_v_km_s(MU_KM3_S2, (6678, 6678), (42164, 42164)) == pytest.approx(3.893, abs=1e-3)
    assert least_delta_v_km_s(1, (100, 100), (1, 1)) == pytest.approx((np.sqrt(2) - 1) * 1.1)


def test_propellant_that_only_the_solve_shows_to_be_missing_is_named():
    mission = about_the_earth((100, 2, 3100), (24505, 0.725, 7, 0, 0, 0), GEO, days=2)
    final_kg = missions.solve(mission, "indirect").summary()["final_mass_kg"]
    with pytest.raises(vms.ConvergenceError, match=r"0\.25 kg of propellant is missing"):
        missions.solve(with_keys(mission, dry_mass_kg=final_kg + 0.25), "indirect")
