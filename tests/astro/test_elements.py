import numpy as np
import pytest

import vms
from tests.support import differences
from vms import astro
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.evaluate import evaluate

MU = 398600.4418


def test_a_published_state():
    """Vallado, Fundamentals of Astrodynamics and Applications, example 2-5."""
    a, e, *angles = astro.cartesian_to_classical([6524.834, 6862.875, 6448.296], [4.901327, 5.533756, -1.976341], MU)
    assert (a, e) == pytest.approx((36127.343, 0.832853), rel=1e-6)
    assert np.degrees(angles) == pytest.approx([87.870, 227.898, 53.38, 92.335], abs=6e-3)


@pytest.mark.parametrize("seed", range(20))
def test_every_route_between_the_sets_agrees(seed):
    random = np.random.default_rng(seed)
    e = random.uniform(0, 0.95) if seed % 4 else random.uniform(1.1, 3)
    classical = np.array([9000 / (1 - e), e, random.uniform(0, 3), *random.uniform(0, 6.28, 2), random.uniform(0, 1.5)])
    state = astro.classical_to_cartesian(classical, MU)
    equinoctial = astro.cartesian_to_equinoctial(*state, MU)
    assert astro.cartesian_to_classical(*state, MU) == pytest.approx(classical, rel=1e-9)
    assert astro.equinoctial_to_classical(equinoctial) == pytest.approx(classical, rel=1e-9)
    assert astro.classical_to_equinoctial(classical)[:5] == pytest.approx(equinoctial[:5], rel=1e-9)
    assert np.ravel(astro.equinoctial_to_cartesian(equinoctial, MU)) == pytest.approx(np.ravel(state), rel=1e-9)
    assert astro.true_anomaly(astro.mean_anomaly(classical[5], e), e) == pytest.approx(classical[5], abs=1e-11)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([7000, 0, 0, 0.3, 0.4, 0.5], [7000, 0, 0, 0, 0, 1.2]),
        ([7000, 0.1, 0, 0.3, 0.4, 0.5], [7000, 0.1, 0, 0, 0.7, 0.5]),
        ([7000, 0, 1, 0.3, 0.4, 0.5], [7000, 0, 1, 0.3, 0, 0.9]),
        ([7000, 0.1, np.pi, 0, 0.4, 0.5], [7000, 0.1, np.pi, 0, 0.4, 0.5]),
    ],
)
def test_zero_inclination_and_eccentricity(given, expected):
    state = astro.classical_to_cartesian(given, MU)
    assert astro.cartesian_to_classical(*state, MU) == pytest.approx(expected, rel=1e-12, abs=1e-12)


def test_symbols_give_what_numbers_give():
    def formula(x):
        elements = astro.cartesian_to_classical(x[:3], x[3:], MU)
        return [*elements, *astro.cartesian_to_equinoctial(x[:3], x[3:], MU), astro.true_anomaly(x[3], elements[1])]

    symbols, state = [Symbol("x") for _ in range(6)], np.array([7000, -800, 1500, 1, 7, -2.0])
    values = evaluate(flatten(formula(vector(symbols))), dict(zip(symbols, state, strict=True)).__getitem__)
    assert values == pytest.approx(formula(state), rel=1e-12)


def test_forces_are_the_gradients_of_their_potentials():
    r, body = np.array([7000.0, -800, 1500]), np.array([3e5, 1e5, 4e4])

    def potentials(r):
        distance = np.linalg.norm(r)
        oblate = MU * 1e-3 * 6378**2 / distance**3 * (0.5 - 1.5 * (r[2] / distance) ** 2)
        return np.array(
            [MU / distance, oblate, 4900 / np.linalg.norm(r - body) - 4900 * r @ body / (body @ body) ** 1.5]
        )

    forces = [astro.two_body(r, MU), astro.j2(r, MU, 6378, 1e-3), astro.third_body(r, body, 4900)]
    assert np.array(forces) == pytest.approx(differences(potentials, r, 0.1), rel=1e-6)


def test_singular_states_are_named():
    with pytest.raises(vms.ModelError, match="retrograde"):
        astro.cartesian_to_equinoctial([7000, 0, 0], [0, -7, 0], MU)
    with pytest.raises(vms.ModelError, match="no orbital plane"):
        astro.cartesian_to_classical([7000, 0, 0], [1, 0, 0], MU)
