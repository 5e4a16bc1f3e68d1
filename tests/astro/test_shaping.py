import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import vms
from vms import astro

MU = astro.body("sun").mu_km3_s2


@pytest.mark.parametrize("seed", range(6))
def test_the_shaped_thrust_integrated_reaches_the_target(seed):
    rng, turns = np.random.default_rng(seed), seed % 3
    ends = [
        astro.classical_to_cartesian([a * astro.AU_KM, *rng.uniform(0, 0.1, 2), 1, 2, anomaly], MU)
        for a, anomaly in ((1, 0), (1.3, 4.5))
    ]
    flight_s = (4.5 + 2 * np.pi * turns) * np.sqrt((1.15 * astro.AU_KM) ** 3 / MU)
    shape = astro.spherical_shape(*ends, flight_s, MU, turns)

    def rates(time_s, x):
        push = shape.sample(time_s)[2]
        return [*x[3:6], *astro.two_body(x[:3], MU) + push, np.linalg.norm(push)]

    final = solve_ivp(rates, (0, flight_s), [*np.hstack(ends[0]), 0], "DOP853", rtol=1e-11, atol=1e-9).y[:, -1]
    assert np.linalg.norm(final[:3] - ends[1][0]) < 10
    assert final[3:] == pytest.approx([*ends[1][1], shape.delta_v_km_s], abs=1e-5)


def test_a_keplerian_arc_needs_no_thrust():
    ends = [astro.classical_to_cartesian([2, 0.3, 2.5, 1, 2, anomaly], 1) for anomaly in (0.5, 3)]
    time = (astro.mean_anomaly(3, 0.3) - astro.mean_anomaly(0.5, 0.3) + 2 * np.pi) * 2**1.5
    assert astro.spherical_shape(*ends, time, 1, 1).delta_v_km_s < 1e-6


def test_a_slow_spiral_costs_the_difference_of_speeds_in_any_frame():
    ends = np.array([[[1, 0, 0], [0, 1, 0]], [[0, 1.2, 0], [-(1.2**-0.5), 0, 0]]])
    for turned in (np.eye(3), Rotation.from_rotvec([2, 1, 0.5]).as_matrix()):
        shape = astro.spherical_shape(*ends @ turned, 8.25 * 2 * np.pi * 1.097**1.5, 1, 8)
        assert shape.delta_v_km_s == pytest.approx(1 - 1.2**-0.5, rel=0.01)


def test_an_impossible_time_and_bad_input_are_named():
    ends = [1, 0, 0, 0, 1, 0], [0, 1, 0, -1, 0, 0]
    with pytest.raises(vms.ConvergenceError, match="No spherical shape"):
        astro.spherical_shape(*ends, 0.1, 1)
    with pytest.raises(vms.ModelError, match="arrival velocity"):
        astro.spherical_shape(ends[0], ends[1][:5], 1, 1)
