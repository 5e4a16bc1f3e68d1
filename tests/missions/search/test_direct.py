import tomllib

import numba
import numpy as np
import pytest

import vms
from tests.support import ROOT
from vms import astro, missions

CUBESAT = ROOT / "applications" / "cubesat"


def earth_mars(**keys):
    return {**tomllib.loads(missions.template("earth-mars")), **keys}


@numba.njit
def rates(x, thrust_n, places, mus, exhaust_m_s):
    """The first of `places` is the Sun's."""
    acceleration = thrust_n / 1000 / x[6]
    for k, there in enumerate(places):
        acceleration += mus[k] * (there - x[:3]) / ((there - x[:3]) ** 2).sum() ** 1.5
        if k:
            acceleration -= mus[k] * there / (there**2).sum() ** 1.5
    return np.append(np.concatenate((x[3:6], acceleration)), -np.sqrt((thrust_n**2).sum()) / exhaust_m_s)


def flown_miss(transfer):
    """Fly the table as another tool would, with linear thrust, in RK4 steps of at most ten minutes."""
    mission, table = transfer.mission, np.column_stack(list(transfer.table().values()))
    counts = 2 * np.ceil(np.diff(table[:, 0]) / 600).clip(1).astype(int)
    rows = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), np.arange(len(table)))
    times, *thrust = (np.interp(rows, np.arange(len(table)), column) for column in table[:, [0, -3, -2, -1]].T)
    names, thrust = ["sun", *mission.forces.third_bodies], np.column_stack(thrust)
    places = np.zeros((len(times), len(names), 3))
    for k, name in enumerate(names[1:], start=1):
        places[:, k] = astro.ephemeris(name, *table[[0, -1], 1]).position_km(table[0, 1], times / 86400)
    constants = np.array([astro.body(name).mu_km3_s2 for name in names]), mission.spacecraft.isp_s * 9.80665
    x = table[0, 2:9].copy()
    for k in range(0, len(times) - 1, 2):
        step = times[k + 2] - times[k]
        a = rates(x, thrust[k], places[k], *constants)
        b = rates(x + step / 2 * a, thrust[k + 1], places[k + 1], *constants)
        c = rates(x + step / 2 * b, thrust[k + 1], places[k + 1], *constants)
        x += step / 6 * (a + 2 * (b + c) + rates(x + step * c, thrust[k + 2], places[k + 2], *constants))
    miss = x - table[-1, 2:9]
    return np.linalg.norm(miss[:3]), np.linalg.norm(miss[3:6])


def test_earth_to_mars():
    transfer = missions.solve(earth_mars())
    summary = transfer.summary()
    assert summary["final_mass_kg"] == pytest.approx(603.935, abs=0.05)
    assert (summary["verified"], summary["switches"]) == (True, 4)
    assert np.less(flown_miss(transfer), (10, 1e-5)).all()


@pytest.mark.parametrize(
    ("name", "least_kg"),
    [("january_2028", 10.90), pytest.param("february_2027", 10.65, marks=pytest.mark.slow), ("sun_only", 10.758)],
)
def test_the_cubesat_missions(name, least_kg):
    transfer = missions.solve(CUBESAT / f"{name}.toml")
    summary, table = transfer.summary(), transfer.table()
    assert summary["verified"]
    assert summary["final_mass_kg"] >= least_kg
    assert np.less(flown_miss(transfer), (10, 1e-5)).all()
    assert np.linalg.norm([table[f"thrust_{axis}_n"] for axis in "xyz"], axis=0).max() <= 0.005 * (1 + 1e-5)


def test_an_altitude_limit_that_binds_holds_between_the_nodes():
    mission = earth_mars()
    free = missions.solve(mission).table()
    lowest_km = np.linalg.norm([free[f"{axis}_km"] for axis in "xyz"], axis=0).min()
    limit_km = lowest_km + 1e6
    transfer = missions.solve({**mission, "limits": {"min_altitude_km": {"sun": limit_km - 695700}}})
    radii_km = np.linalg.norm([transfer.table()[f"{axis}_km"] for axis in "xyz"], axis=0)
    assert transfer.summary()["verified"]
    assert limit_km <= radii_km.min() < limit_km + 100


def test_the_energy_objective_is_smooth_and_costs_more_fuel():
    transfer = missions.solve(earth_mars(objective="energy"))
    assert transfer.summary()["verified"]
    assert 500 < transfer.summary()["final_mass_kg"] < 603
    throttle = transfer.solution.sample("throttle", np.linspace(0, 348.795 * 86400, 2000))
    assert abs(np.diff(throttle)).max() < 0.02


def test_an_unreachable_target_says_what_is_violated():
    with pytest.raises(vms.ConvergenceError, match=r"misses the target's position by [\d,]+ km.*thrust_n"):
        missions.solve(earth_mars(spacecraft={"mass_kg": 1000, "thrust_n": 0.05, "isp_s": 2000}))
