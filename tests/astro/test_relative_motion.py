import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vms
from vms import astro

MU = 398600.4418


def kepler(_, x):
    return [*x[3:], *(-MU * x[:3] / np.linalg.norm(x[:3]) ** 3)]


def test_a_chaser_ahead_below_and_south_has_positive_coordinates():
    found = astro.lvlh_state([7000, 0, 0, 1, 7, 0], [6997, 1, -2, 1, 7, 0])
    assert found[:3] == pytest.approx([1, 2, 3])


@pytest.mark.parametrize(("a_km", "e"), [(6778, 0), (7011, 0.004), (26000, 0.7)])
def test_the_linear_motion_follows_the_two_body_motion_of_both(a_km, e):
    n, anomaly = np.sqrt(MU / a_km**3), 2.3
    target = np.concatenate(astro.classical_to_cartesian([a_km, e, 0.9, 1, 2, anomaly], MU))
    chaser = target + np.array([3, -2, 1, n, 2 * n, -3 * n]) * 1e-4
    times_s = np.linspace(0, 2.5 * np.pi / n, 7)
    paths = [
        solve_ivp(kepler, times_s[[0, -1]], start, "DOP853", times_s, rtol=1e-13, atol=1e-13).y.T
        for start in (target, chaser)
    ]
    expected = np.array([astro.lvlh_state(*pair) for pair in zip(*paths, strict=True)])

    def rates(time_s, x):
        return astro.lvlh_rates(x, MU, a_km, e, astro.true_anomaly(astro.mean_anomaly(anomaly, e) + n * time_s, e))

    found = vms.propagate(rates, expected[0], 0, times_s, order=0).state
    assert np.all(abs(found - expected).max(axis=0) < 1e-4 * abs(expected).max(axis=0))


def test_symbols_give_what_numbers_give():
    point = np.array([7000, 100, -300, 0.4, 7, 2, 7001, 102, -303, 0.41, 7.02, 1.97, 0.3])

    def both(x):
        return astro.lvlh_rates(astro.lvlh_state(x[:6], x[6:12]), MU, x[0], x[12], x[3])

    step = vms.propagate(lambda _, x: np.concatenate([np.zeros(13), both(x)]), [*point, *np.zeros(6)], 0, 1, order=0)
    assert step.state[13:] == pytest.approx(both(point), rel=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: astro.lvlh_state([1, 0, 0], np.ones(6)), "target's state must have 6"),
        (lambda: astro.lvlh_state([1, 0, 0, 2, 0, 0], np.ones(6)), "no orbital plane"),
        (lambda: astro.lvlh_rates(np.ones(6), 1, 1, e=1), "eccentricity"),
        (lambda: astro.lvlh_rates(np.ones(6), 1, -1), "a above 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(vms.ModelError, match=message):
        call()
