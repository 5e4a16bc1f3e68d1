"""The closed forms and the search for margins, against plain integration and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from vms import astro
from vms.missions.relative_motion.limits import Limit
from vms.missions.relative_motion.motion import Burns, LinearMotion
from vms.missions.relative_motion.orbit import TargetOrbit
from vms.missions.relative_motion.regions import Cone, Sphere
from vms.missions.relative_motion.two_body import TwoBodyMotion

MU = 3.986e14
START = np.array([-900.0, 200, 150, 0.1, -0.05, 0.2])
KICKS = np.array([[0.1, 0.02, -0.3], [-0.2, 0.1, 0.05]])
IMPULSES = replace(Burns.impulses_at([0, 400]), delta_v_m_s=KICKS)
FINITE = replace(Burns.between([0, 400, 700]), delta_v_m_s=KICKS)


def integrated(rates, state, burns, failure_s, end_s, kick):
    for first_s, last_s in zip(knots := [0, 400, failure_s], [*knots[1:], end_s], strict=True):
        k = knots.index(first_s)
        thrust = np.zeros(3) if k == 2 or burns.are_impulses else KICKS[k] / burns.durations_s[k]
        if k < 2 and burns.are_impulses:
            state = state + kick(state, KICKS[k])
        run = solve_ivp(rates, (first_s, last_s), state, "DOP853", args=(thrust,), rtol=1e-13, atol=1e-10)
        state = run.y[:, -1]
    return state


@pytest.mark.parametrize("burns", [IMPULSES, FINITE], ids=["impulses", "finite"])
@pytest.mark.parametrize("e", [0, 0.6])
def test_the_closed_form_solves_the_linear_equations(e, burns):
    orbit = TargetOrbit(MU, 2e7, e, -0.4)

    def rates(time_s, state, thrust):
        anomaly = astro.true_anomaly(astro.mean_anomaly(-0.4, e) + np.sqrt(MU / 2e7**3) * time_s, e)
        return astro.lvlh_rates(state, MU, 2e7, e, anomaly) + np.pad(thrust, (3, 0))

    expected = integrated(rates, START, burns, 550, 9000, lambda _, kick: np.pad(kick, (3, 0)))
    assert LinearMotion(orbit, START, burns).states(9000, 550) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("burns", [IMPULSES, FINITE], ids=["impulses", "finite"])
def test_two_body_motion_is_that_of_two_craft_on_an_inclined_orbit(burns):
    target = np.concatenate(astro.classical_to_cartesian([2e7, 0.6, 1.0, 2.0, 3.0, -0.4], MU))
    to_lvlh = np.transpose([astro.lvlh_state(target, target + 1e3 * step) / 1e3 for step in np.eye(6)])

    def kick(state, vector):
        down, normal = -state[:3], -np.cross(state[:3], state[3:6])
        axes = np.array([np.cross(normal, down), normal, down])
        return np.pad(vector @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)), (9, 0))

    def rates(_, state, thrust):
        r, v = state.reshape(2, 2, 3).swapaxes(0, 1)
        return np.hstack([v, -MU * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3]).ravel() + kick(state, thrust)

    both = integrated(rates, np.append(target, target + np.linalg.solve(to_lvlh, START)), burns, 550, 9000, kick)
    motion = TwoBodyMotion(TargetOrbit(MU, 2e7, 0.6, -0.4), START, burns)
    assert motion.states(9000, 550) == pytest.approx(astro.lvlh_state(both[:6], both[6:]), rel=1e-7)


def test_a_drift_that_hits_only_for_a_failure_in_mid_burn_is_found():
    orbit = TargetOrbit(MU, 7e6, 0, 0)
    # A kick backwards of n d / 6π moves the chaser forwards by d in one orbit. This one moves it by 2.7 km in all.
    burns = replace(Burns.between([0, 10]), delta_v_m_s=np.array([[-2700 * orbit.mean_motion / (6 * np.pi), 0, 0]]))
    motion = LinearMotion(orbit, np.array([-1000.0, 0, 0, 0, 0, 0]), burns)
    limit = Limit("passive_safety", Sphere(5), 0, 10, 1.2 * orbit.period_s)
    times_s = np.linspace(10, limit.horizon_s, 2000)
    assert limit.margins_m(motion, np.array([[0], [5], [10]]), times_s).min() > 5
    (failure_s,), _, (margin_m,) = limit.minima(motion, -np.inf)
    assert margin_m == pytest.approx(-5, abs=0.05) and failure_s == pytest.approx(10 / 2.7, rel=0.01)


def test_a_cones_margin_is_the_distance_to_its_side():
    cone = Cone(np.array([0.0, 0, 2]), np.array([0.0, 0, 1]), np.radians(30))
    points = np.array([[0, 0, 12], [0, 10 * np.tan(np.pi / 6), 12], [4, 0, 2]])
    assert cone.margin_m(points) == pytest.approx([5, 0, -4 * np.cos(np.pi / 6)])
