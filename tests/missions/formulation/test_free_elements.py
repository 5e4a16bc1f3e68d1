import itertools

import numpy as np
import pytest

from problems.spacecraft import MU_KM3_S2, about_the_earth
from vms import astro, missions
from vms.missions.formulation.free_elements import conditions_of
from vms.missions.physics.estimates import regular_elements
from vms.missions.spec.schema import Elements

KEYS = "a_km", "e", "i_deg", "raan_deg", "argp_deg", "true_anomaly_deg"


@pytest.mark.parametrize("orbit", [(9000, 0.2, 40, 100, 250, 70), (9000, 0.2, 150, 300, 20, 200)])
def test_the_conditions_heed_just_the_elements_that_are_given(orbit):
    def state(values):
        return np.hstack(astro.classical_to_cartesian([*values[:2], *np.radians(values[2:])], MU_KM3_S2))

    elements = regular_elements(state(orbit))
    for is_given in itertools.product([False, True], repeat=6):
        if not any(is_given[:5]):
            continue
        given = Elements(**{key: float(value) for key, value, kept in zip(KEYS, orbit, is_given, strict=True) if kept})
        conditions = conditions_of(given, elements, MU_KM3_S2)
        for changed, step in enumerate(np.diag([100, 0.02, 3, 3, 3, 3])):
            residuals = conditions(elements.from_cartesian(state(orbit + step), MU_KM3_S2))
            assert len(residuals) == sum(is_given)
            assert (abs(residuals).max() > 1e-9) == is_given[changed]


@pytest.mark.parametrize(("method", "elements"), [("direct", None), ("direct", "cartesian"), ("indirect", None)])
def test_a_free_shape_and_plane_cost_one_burn_at_perigee(method, elements):
    """Only the energy is asked for, and an impulse at perigee buys it most cheaply."""
    mission = about_the_earth((100, 20, 300), (10000, 0.3, 30, 10, 20, 180), (10200,), days=0.1)
    transfer = missions.solve(mission, method, elements=elements)
    summary, state = transfer.summary(), [column[-1] for column in [*transfer.table().values()][2:8]]
    impulse_km_s = np.diff(np.sqrt(MU_KM3_S2 * (2 / 7000 - 1 / np.array([10000, 10200]))))[0]
    assert summary["verified"]
    assert impulse_km_s < summary["delta_v_km_s"] < 1.003 * impulse_km_s
    a, _, i, *_ = astro.cartesian_to_classical(state[:3], state[3:], MU_KM3_S2)
    assert (a, np.degrees(i)) == pytest.approx((10200, 30), abs=0.05)


def test_a_free_node_at_departure_is_put_on_the_targets():
    free, aligned = (
        missions.solve(
            about_the_earth((100, 20, 300), (10000, 0.3, 30, node, 0, 180), (10200, None, 30.5, 70), days=0.1)
        )
        for node in (None, 70)
    )
    assert free.summary()["verified"]
    assert free.summary()["delta_v_km_s"] == pytest.approx(aligned.summary()["delta_v_km_s"], rel=0.01)
    assert free.summary()["delta_v_km_s"] <= aligned.summary()["delta_v_km_s"] * (1 + 1e-4)
