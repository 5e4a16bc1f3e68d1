import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vms
from tests.support import ROOT
from vms import astro, missions

CUBESAT = ROOT / "applications" / "cubesat"


def earth_mars(**keys):
    return {**tomllib.loads(missions.template("earth-mars")), **keys}


def flown_miss(transfer):
    """Fly the table as another tool would, with linear thrust and ERFA's own positions."""
    mission, table = transfer.mission, np.column_stack(list(transfer.table().values()))
    mu, exhaust_m_s = astro.body("sun").mu_km3_s2, mission.spacecraft.isp_s * 9.80665
    bodies = [(astro.ephemeris(n, *table[[0, -1], 1]), astro.body(n).mu_km3_s2) for n in mission.forces.third_bodies]

    def rates(t, x, rows):
        thrust = np.array([np.interp(t, rows[:, 0], column) for column in rows[:, -3:].T])
        acceleration = -mu * x[:3] / np.linalg.norm(x[:3]) ** 3 + thrust / 1000 / x[6]
        for motion, body_mu in bodies:
            there = motion.position_km(table[0, 1], t / 86400)
            acceleration += body_mu * (
                (there - x[:3]) / np.linalg.norm(there - x[:3]) ** 3 - there / (there @ there) ** 1.5
            )
        return [*x[3:6], *acceleration, -np.linalg.norm(thrust) / exhaust_m_s]

    state = table[0, 2:9]
    for rows in np.split(table, 1 + np.flatnonzero(np.diff(table[:, 0]) == 0)):
        flight = solve_ivp(
            rates, rows[[0, -1], 0], state, "DOP853", args=(np.asfortranarray(rows),), rtol=1e-12, atol=1e-12
        )
        state = flight.y[:, -1]
    miss = state - table[-1, 2:9]
    return np.linalg.norm(miss[:3]), np.linalg.norm(miss[3:6])


def test_earth_to_mars():
    transfer = missions.solve(earth_mars())
    summary = transfer.summary()
    assert summary["final_mass_kg"] == pytest.approx(603.935, abs=0.05)
    assert (summary["verified"], summary["switches"]) == (True, 4)
    assert np.less(flown_miss(transfer), (10, 1e-5)).all()


@pytest.mark.parametrize(
    ("name", "least_kg"), [("january_2028", 10.90), ("february_2027", 10.65), ("sun_only", 10.758)]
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
