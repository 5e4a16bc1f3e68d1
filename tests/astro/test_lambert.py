import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vms
from vms import astro


def test_a_textbook_case():
    """Curtis, Orbital Mechanics for Engineering Students, example 5.2."""
    ((start, end),) = astro.lambert([5000, 10000, 2100], [-14600, 2500, 7000], 3600, 398600)
    assert [*start, *end] == pytest.approx([-5.9925, 1.9254, 3.2456, -3.3125, -4.1966, -0.38529], abs=6e-5)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_conic_is_found_again(seed):
    rng = np.random.default_rng(seed)
    e = [rng.uniform(0, 0.9), rng.uniform(1.1, 4), 1 + rng.choice([-1, 1]) * 1e-3, rng.uniform(0, 0.5)][seed % 4]
    a, turns = 1 / (1 - e), rng.integers(30) * (seed % 4 in (0, 3))
    anomalies, angles = np.sort(rng.uniform(-1, 1, 2)) * (3.1 if e < 0.9 else 1.7), rng.uniform(0, np.pi, 3)
    (r1, v1), (r2, v2) = (astro.classical_to_cartesian([a, e, *angles, own], 1) for own in anomalies)
    mean = astro.mean_anomaly(anomalies[1], e) - astro.mean_anomaly(anomalies[0], e)
    time = ((mean % (2 * np.pi) if e < 1 else mean) + 2 * np.pi * turns) * abs(a) ** 1.5
    arcs = astro.lambert(r1, r2, time, 1, turns, pole=np.cross(r1, v1))
    assert len(arcs) == 1 + (turns > 0)
    assert min(abs(np.hstack(arc) - [*v1, *v2]).max() for arc in arcs) < 1e-8


def test_both_branches_arrive():
    for start, end in astro.lambert([1, 0, 0], [-0.5, 1.2, 0.3], 25, 1, 2):
        flight = solve_ivp(
            lambda t, x: [*x[3:], *astro.two_body(x[:3], 1)],
            (0, 25),
            [1, 0, 0, *start],
            "DOP853",
            rtol=1e-12,
            atol=1e-12,
        )
        assert flight.y[:, -1] == pytest.approx([-0.5, 1.2, 0.3, *end], abs=1e-7)


def test_half_a_turn_is_hohmanns_ellipse_in_the_poles_plane():
    ((start, _),) = astro.lambert([1, 0, 0], [-2, 0, 0], np.pi * 1.5**1.5, 1)
    assert start == pytest.approx([0, np.sqrt(4 / 3), 0], abs=1e-12)


def test_too_short_a_time_has_no_arc_and_bad_input_is_named():
    assert astro.lambert([1, 0, 0], [0, 1, 0], 5, 1, 2) == []
    for arguments, words in (
        (([1, 0, 0], [2, 0, 0], 1, 1), "one ray"),
        (([1, 0, 0], [0, 1, 0], -1, 1), "flight_s"),
        (([0, 0, 0], [0, 1, 0], 1, 1), "departure position"),
        (([1, 0, 0], [0, 1, 0], 1, 1, 0.5), "revolutions"),
    ):
        with pytest.raises(vms.ModelError, match=words):
            astro.lambert(*arguments)
