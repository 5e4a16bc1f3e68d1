import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vms
from vms import astro, missions

MU = 398600.4418


def circle(radius_km, phase):
    def state(time_s):
        angle, speed = phase + np.sqrt(MU / radius_km**3) * time_s, np.sqrt(MU / radius_km)
        return radius_km * np.array([np.cos(angle), np.sin(angle), 0]), speed * np.array(
            [-np.sin(angle), np.cos(angle), 0]
        )

    return state


def propagated(rendezvous, perturbation=lambda t, r: 0):
    state = rendezvous.states[0].copy()
    for k, span in enumerate(zip(rendezvous.times_s, rendezvous.times_s[1:], strict=False)):
        state[3:] += rendezvous.impulses_km_s[k]
        rates = lambda t, x: [*x[3:], *astro.two_body(x[:3], MU) + perturbation(t, x[:3])]  # noqa: E731
        state = solve_ivp(rates, span, state, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    return state + np.append([0, 0, 0], rendezvous.impulses_km_s[-1])


def test_free_epochs_give_the_hohmann_transfer():
    found = missions.impulsive(circle(7000, 0), circle(14000, 1.3), (-1500, 1500), (4000, 7000), MU)
    hohmann = np.sqrt(MU / 7000) * (np.sqrt(4 / 3) - 1 + np.sqrt(1 / 2) - np.sqrt(1 / 3))
    assert found.delta_v_km_s == pytest.approx(hohmann, rel=1e-8)
    assert np.diff(found.times_s) == pytest.approx([np.pi * np.sqrt(10500**3 / MU)], rel=1e-4)
    assert found.largest_primer == pytest.approx(1, abs=1e-3)


def test_fixed_epochs_keep_the_hohmann_transfer_between_two_coasts():
    found = missions.impulsive(circle(7000, 0), circle(14000, 1.3), -600, 6500, MU)
    hohmann = np.sqrt(MU / 7000) * (np.sqrt(4 / 3) - 1 + np.sqrt(1 / 2) - np.sqrt(1 / 3))
    assert found.delta_v_km_s == pytest.approx(hohmann, rel=1e-4)


@pytest.mark.parametrize("revolutions", [0, 2])
def test_two_impulses_at_fixed_times_give_the_lambert_arc(revolutions):
    a, e, anomalies = 12000, 0.3, (0.4, 2.9)
    first, last = (
        np.concatenate(astro.classical_to_cartesian([a, e, 0.5, 1, 2, anomaly], MU)) for anomaly in anomalies
    )
    mean = astro.mean_anomaly(anomalies[1], e) - astro.mean_anomaly(anomalies[0], e) + 2 * np.pi * revolutions
    impulses = np.array([[0.2, -0.3, 0.1], [-0.1, 0.15, 0.25]])
    ends = first - np.append([0, 0, 0], impulses[0]), last + np.append([0, 0, 0], impulses[1])
    found = missions.impulsive(*ends, 0, mean * np.sqrt(a**3 / MU), MU, max_impulses=2, revolutions=revolutions)
    assert found.impulses_km_s == pytest.approx(impulses, abs=1e-7)


def test_the_primer_adds_impulses_that_pay_under_j2_and_a_periapsis_limit():
    def j2(time_s, position_km):
        return astro.j2(position_km, MU, 6378.137, 1.0826e-3)

    start, target = (
        np.concatenate(astro.classical_to_cartesian(own, MU))
        for own in ([6900, 0.01, 0.9, 0, 0, 0], [7000, 0.02, 0.92, 0.01, 1, 0.4])
    )
    two, more = (
        missions.impulsive(start, target, 0, 12500, MU, perturbation=j2, max_impulses=most, min_periapsis_km=6600)
        for most in (2, 5)
    )
    assert two.largest_primer > 1.1 > more.largest_primer
    assert more.delta_v_km_s < 0.9 * two.delta_v_km_s
    assert propagated(more, j2) == pytest.approx(target, abs=1e-3)
    for state in more.states:
        a, e, *_ = astro.cartesian_to_classical(state[:3], state[3:], MU)
        assert a * (1 - e) >= 6600


def test_more_impulses_reach_where_two_cannot_in_the_time():
    found = missions.impulsive(circle(7000, 0), circle(7000, 1.3), 0, 12500, MU, revolutions=2)
    assert found.largest_primer < 1.01
    assert propagated(found) == pytest.approx(np.hstack(circle(7000, 1.3)(12500)), abs=1e-3)


def test_impulses_that_vanish_do_not_stall_the_solver():
    assert missions.impulsive(circle(7000, 0), circle(7000, 0), 0, 9000, MU).delta_v_km_s < 1e-7


def test_bad_input_and_an_impossible_limit_are_named():
    with pytest.raises(vms.ModelError, match="end_s after start_s"):
        missions.impulsive(circle(7000, 0), circle(8000, 1), 10, 0, MU)
    with pytest.raises(vms.ModelError, match="arrival state must be 6 finite numbers"):
        missions.impulsive(circle(7000, 0), [1, 2, 3], 0, 10, MU)
    with pytest.raises(vms.ConvergenceError, match="periapsis limit"):
        missions.impulsive(circle(7000, 0), circle(8000, 0.5), 0, 3000, MU, min_periapsis_km=7500)
