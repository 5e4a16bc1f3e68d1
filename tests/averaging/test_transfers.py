import numpy as np
import pytest

import vms
from problems import spacecraft as known
from problems.spacecraft import ARIANE_GTO, EARTH_KM, GEO, MU_KM3_S2, about_the_earth
from vms import astro, missions

SMALL = 100, 0.1, 1800


def solved(mission, method="auto"):
    transfer = missions.solve(mission, method)
    assert transfer.summary()["verified"]
    return transfer


def elements_at(transfer, row):
    state = [column[row] for column in [*transfer.table().values()][2:8]]
    return astro.cartesian_to_classical(state[:3], state[3:], MU_KM3_S2)


def lowest_altitude_km(transfer):
    table = transfer.table()
    return np.linalg.norm([table[f"{axis}_km"] for axis in "xyz"], axis=0).min() - EARTH_KM


def test_a_spiral_between_circles_takes_edelbaums_time():
    mission = about_the_earth(SMALL, (7000, 0, 20, 0, 0, 0), (8000, 0, 20, 0, 0))
    transfer = solved(mission)
    assert transfer.summary()["flight_days"] == pytest.approx(known.edelbaum_days(mission), rel=2e-3)
    assert "averaged" in transfer.solution.notes["route"]


@pytest.mark.slow
def test_the_steered_trajectory_is_near_the_extremal_and_leads_to_it():
    mission = about_the_earth(SMALL, ARIANE_GTO, GEO, 35)
    exact = solved(mission).summary()
    states = [
        np.hstack(astro.classical_to_cartesian(end, MU_KM3_S2))
        for end in ([24396, 0.7283, *np.radians([6, 0, 178, 0])], [42164, 0, 0, 0, 0, 0])
    ]
    transfer = vms.LowThrust(
        mu=MU_KM3_S2, mass_kg=100, thrust_n=0.1, isp_s=1800, departure=states[0], arrival=states[1],
        flight_s=35 * 86400, angle_rad=300, on_orbit=(False, True),
    )  # fmt: skip
    steered_kg = transfer.solve_averaged().states[-1, -1, 6]
    assert exact["accurate"]
    assert 0 < exact["final_mass_kg"] - steered_kg < 1e-3 * (100 - steered_kg)


def test_thrust_stops_at_the_penumbra_through_a_season_that_ends():
    mission = about_the_earth(
        (100, 0.02, 1800), (40000, 0, 0, 0, 0, 0), (50000, 0, 0), date="2029-03-30", eclipses=True
    )
    table = solved(mission).table()
    clearance, burning = known.sun_clearance_rad(table), known.thrust_n(table) > 1e-9
    assert not burning[clearance < 0].any()
    assert burning[clearance > 2e-5].all()
    assert abs(clearance[np.flatnonzero(np.diff(burning))]).max() < 2e-5
    days_in_shadow = table["elapsed_s"][clearance < 0] / 86400
    assert days_in_shadow.min() < 1.5 and 8 < days_in_shadow.max() < table["elapsed_s"][-1] / 86400 - 3


@pytest.mark.slow
def test_an_altitude_limit_holds_where_the_optimum_would_dip_below_it():
    """A change of plane is cheapest on an eccentric orbit, so the free optimum lowers its perigee."""
    mission = about_the_earth(SMALL, (20000, 0.6, 10, 0, 0, 180), (20000, 0.6, 40, 0, 0))
    start_km = 20000 * 0.4 - EARTH_KM
    free, limited = solved(mission), solved(mission | {"limits": {"min_altitude_km": {"earth": start_km - 20}}})
    assert lowest_altitude_km(free) < start_km - 40
    assert start_km - 20 <= lowest_altitude_km(limited) < start_km - 15
    assert limited.summary()["flight_days"] > free.summary()["flight_days"]


@pytest.mark.slow
def test_a_free_node_ends_where_j2_takes_it():
    transfer = solved(about_the_earth(SMALL, (7000, 0, 50, 0, 0, 0), (7600, 0, 50), j2=True))
    a, e, i, node, *_ = elements_at(transfer, -1)
    assert (a, e, np.degrees(i)) == pytest.approx((7600, 0, 50), abs=1e-3)
    rate = -1.5 * 1.08263e-3 * (EARTH_KM / 7290) ** 2 * np.sqrt(MU_KM3_S2 / 7290**3) * np.cos(np.radians(50))
    assert node - 2 * np.pi == pytest.approx(rate * transfer.table()["elapsed_s"][-1], rel=0.02)


@pytest.mark.slow
def test_the_dry_mass_slows_the_quickest_transfer():
    mission = about_the_earth(SMALL, ARIANE_GTO, GEO)
    quickest = solved(mission).summary()
    mission["spacecraft"]["dry_mass_kg"] = dry_kg = quickest["final_mass_kg"] + 1
    limited = solved(mission).summary()
    assert dry_kg <= limited["final_mass_kg"] < dry_kg + 1e-3
    assert limited["flight_days"] > 1.02 * quickest["flight_days"]


def test_too_short_a_flight_names_the_thrust_that_it_needs():
    mission = about_the_earth(SMALL, (7000, 0, 20, 0, 0, 0), (8000, 0, 20, 0, 0))
    days = known.edelbaum_days(mission) / 1.25
    with pytest.raises(vms.ConvergenceError, match=r"below the minimum.* about 0\.12[4-6] N"):
        missions.solve(about_the_earth(SMALL, (7000, 0, 20, 0, 0, 0), (8000, 0, 20, 0, 0), days))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_drawn_orbits_engines_and_dates_are_solved(seed):
    random = np.random.default_rng(seed)
    perigee, apogee = np.sort(EARTH_KM + 10 ** random.uniform(2.7, 4.4, 2))
    departure = (
        (perigee + apogee) / 2,
        (apogee - perigee) / (apogee + perigee),
        *random.uniform(0, [100, 360, 360, 360]),
    )
    arrival = departure[0] * random.uniform(1.1, 2), 0, max(departure[2] - random.uniform(0, 10), 0)
    craft, date = (500, random.uniform(0.1, 0.3), random.uniform(1200, 3000)), astro.iso_date(62000 + 31 * seed)
    mission = about_the_earth(
        craft, [*map(float, departure)], [*map(float, arrival)], date=date, j2=True, eclipses=True
    )
    quickest = solved(mission)
    mission["objective"], mission["arrival"]["flight_days"] = "fuel", 1.4 * quickest.summary()["flight_days"]
    thrifty = solved(mission)
    assert thrifty.summary()["final_mass_kg"] > quickest.summary()["final_mass_kg"]
    for table in (quickest.table(), thrifty.table()):
        assert not known.thrust_n(table)[known.sun_clearance_rad(table) < 0].any()
