import dataclasses

import numpy as np
import pytest

import vms
from problems.low_thrust import TABLE_A1, TABLE_A1_LENGTH_KM, mission
from tests.support import differences
from vms import astro
from vms.astro.charts import Chart
from vms.astro.element_sets import RETROGRADE

SETS = [*map(astro.element_set, ("cartesian", "classical", "equinoctial", "h-e", "spherical")), RETROGRADE]
MU = 2.5


def random_state(seed):
    random = np.random.default_rng(seed)
    elements = [*random.uniform([1, 0.1, 0.1], [3, 0.7, 1.3]), *random.uniform(0, 6, 3)]
    return np.concatenate(astro.classical_to_cartesian(elements, MU))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("elements", SETS, ids=lambda own: own.name)
def test_drift_and_matrix_are_newtons_law(elements, seed):
    state, push = random_state(seed), np.array([0.3, -0.2, 0.5])
    x = Chart(elements, MU).along(state[None])[0]
    rates = np.array(elements.drift(x, MU)) + elements.matrix(x, MU) @ elements.rotation(x, MU) @ push
    assert elements.cartesian(x, MU) == pytest.approx(state, abs=1e-12)
    slopes = differences(lambda x: elements.cartesian(x, MU), x)
    assert slopes @ rates == pytest.approx([*state[3:], *astro.two_body(state[:3], MU) + push], abs=1e-7)


@pytest.mark.parametrize("target", ["classical", "equinoctial", "h-e", "spherical"])
def test_mapped_costates_keep_the_hamiltonian_and_come_back(target):
    state, costates = random_state(7), np.array([0.4, -1, 0.2, 0.7, 0.1, -0.3])
    mapped, x = astro.map_costates(costates, state, "cartesian", target, MU)
    assert mapped @ astro.element_set(target).drift(x, MU) == pytest.approx(costates @ SETS[0].drift(state, MU))
    assert np.ravel(astro.map_costates(mapped, x, target, "cartesian", MU)) == pytest.approx([*costates, *state])


def test_the_mapping_of_table_a1():
    departure, speed = mission("interplanetary/dionysus")["departure"], np.sqrt(132712440018 / TABLE_A1_LENGTH_KM)
    state = np.append(np.divide(departure["position_km"], TABLE_A1_LENGTH_KM), departure["velocity_km_s"] / speed)
    mapped, _ = astro.map_costates(TABLE_A1["cartesian"], state, "cartesian", "equinoctial", 1)
    assert mapped == pytest.approx(TABLE_A1["equinoctial"], abs=1e-4 * 1348)


def test_angles_run_on_along_a_path_with_or_without_an_inverse():
    x = np.linspace([1.5, 0.1, 0.2, 0.1, 0, 1], [2, 0.3, 0, 0, 0.1, 20], 200)
    for elements in (SETS[2], dataclasses.replace(SETS[2], from_cartesian=None)):
        chart = Chart(elements, MU)
        assert np.diff(chart.along(chart.cartesian(x)[0]), axis=0) == pytest.approx(np.diff(x, axis=0), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "velocity", "message"),
    [
        ("h-e", [0, -1, 0.2], "retrograde"),
        ("classical", [0, 1.2, 0], "equatorial"),
        ("classical", [0, 0.6, 0.8], "circular"),
    ],
)
def test_a_singularity_is_named(name, velocity, message):
    with pytest.raises(vms.ModelError, match=f"{name} elements are singular.*{message}"):
        astro.map_costates(np.ones(6), [1, 0, 0, *velocity], "cartesian", name, 1)


@pytest.mark.parametrize("part", ["drift", "matrix"])
def test_a_users_wrong_formula_is_caught(part):
    wrong = dataclasses.replace(SETS[2], **{part: lambda x, mu: np.array(getattr(SETS[2], part)(x, mu)) * 1.01})
    with pytest.raises(vms.ModelError, match=f"its {part}"):
        astro.map_costates(np.ones(6), random_state(0), "cartesian", wrong, MU)


@pytest.mark.parametrize("name", ["equinoctial", "classical", "spherical"])
def test_a_length_of_forty_au_is_not_taken_for_an_angle(name):
    mu, a_km = astro.body("sun").mu_km3_s2, np.linspace(40, 41, 5) * astro.AU_KM
    states = np.array([np.concatenate(astro.classical_to_cartesian([a, 0.1, 0.2, 1, 2, 3], mu)) for a in a_km])
    chart = Chart(astro.element_set(name), mu)
    assert chart.cartesian(chart.along(states))[0] == pytest.approx(states, rel=1e-10)
