import numpy as np
import pytest

import vms
from problems import low_thrust as known
from tests.support import differences
from vms import astro, missions
from vms.indirect.low_thrust import costates
from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.extremal import FINE
from vms.indirect.low_thrust.units import CanonicalUnits
from vms.missions.formulation.low_thrust import low_thrust_of
from vms.missions.formulation.scenario import Scenario
from vms.missions.results.sampling import STATES, costates_at


@pytest.fixture(scope="module")
def gto():
    mission = missions.read_mission(known.mission("gto_geo/6_days_j2"))
    return CanonicalUnits(low_thrust_of(Scenario(mission), 0)), missions.solve(mission, "indirect").solution


@pytest.mark.parametrize(
    ("elements", "law", "by_longitude", "segments"),
    [
        ("equinoctial", "bang-bang", True, 1),
        ("equinoctial", "quadratic", True, 2),
        ("cartesian", "bang-bang", False, 3),
    ],
)
def test_the_shooting_jacobian_agrees_with_finite_differences_across_switches(
    gto, elements, law, by_longitude, segments
):
    times = gto[1].mesh()
    guess = times, np.column_stack([gto[1].sample(name, times) for name in STATES]), costates_at(gto[1], times)
    seed = gto[0].from_guess(guess, astro.element_set(elements), law, by_longitude, segments)
    seed.shot.parameters[lt.LOG_WIDTH] = np.log(0.05)
    shot = seed.repropagated(tolerance=FINE).shot
    assert np.count_nonzero(shot.steps.switches >= 0) >= 20
    by_z, by_parameters = shot.jacobians
    exact = np.hstack([by_z if segments == 1 else by_z.toarray(), by_parameters])
    point = np.append(shot.z, shot.parameters)
    long, short = (
        differences(lambda w: shot.shooter.shoot(*np.split(w, [len(shot.z)])).residuals, point, step)
        for step in (4e-8, 2e-8)
    )
    estimate = (4 * short - long) / 3
    assert abs(exact - estimate).max() < 2e-5 * abs(exact).max()


def test_the_first_short_coast_is_found(gto):
    times = np.arange(0, 1e5, 2.0)
    off, on = times[np.flatnonzero(np.diff(gto[1].sample("throttle", times) > 0.5))[:2]]
    assert on - off == pytest.approx(510, abs=5)


def test_the_hamiltonian_is_constant_and_the_control_stationary(gto):
    report = gto[1].verify()
    assert max(report.hamiltonian_variation, report.stationarity) < 1e-6


def initial_costates(solution, length_km, mass_kg):
    """In canonical units, for the propellant as the cost: Cartesian, equinoctial, and of the mass."""
    units = np.repeat([length_km, np.sqrt(132712440018 / length_km)], 3)
    names = "position_km", "velocity_km_s"
    state, own = (np.concatenate([read(name, 0) for name in names]) for read in (solution.sample, solution.costate))
    own = own * units / mass_kg
    return (
        own,
        astro.map_costates(own, state / units, "cartesian", "equinoctial", 1)[0],
        solution.costate("mass_kg", 0) + 1,
    )


def test_the_costates_of_table_a1():
    transfer = missions.solve(known.counted("interplanetary/dionysus"), vms.Indirect(smoothing="tanh", width=1))
    cartesian, equinoctial, _ = initial_costates(transfer.solution, known.TABLE_A1_LENGTH_KM, 1)
    assert cartesian == pytest.approx(known.TABLE_A1["cartesian"], abs=1e-4 * 2064)
    assert equinoctial == pytest.approx(known.TABLE_A1["equinoctial"], abs=1e-4 * 1348)


def test_the_bang_bang_costates_of_dionysus():
    solution = missions.solve(known.counted("interplanetary/dionysus"), "indirect").solution
    assert np.append(*initial_costates(solution, astro.AU_KM, 4000)[1:]) == pytest.approx(
        known.DIONYSUS_COSTATES, abs=2e-6
    )


def test_the_adjoint_control_transformation_gives_the_steering_and_its_rates(gto):
    units, cartesian, steering = gto[0], astro.element_set("cartesian"), (0.3, 0.2, -0.4, 0.15)
    state, span = np.array([1, 0.2, 0.3, -0.1, 1.1, 0.4]), 1e-3
    guess = costates.from_steering(units.physics, state, 0.5, 0.1, 1.0, steering, gain_rate=0.7)
    form, parameters = lt.ProblemForm(units.physics, cartesian, "full", False), units.parameters(1, state, state)

    def angles_and_gain(span):
        y = units.propagated(form, np.concatenate([state, [1, 0], guess, [span]]), parameters, 1).shot.final
        along, normal, thrust = (w / np.linalg.norm(w) for w in (y[3:6], np.cross(y[:3], y[3:6]), -y[11:14]))
        gain = y[14] + units.physics.exhaust * np.linalg.norm(y[11:14]) / y[6]
        return np.array(
            [np.arctan2(thrust @ np.cross(normal, along), thrust @ along), np.arcsin(thrust @ normal), gain]
        )

    assert angles_and_gain(1e-12)[:2] == pytest.approx(steering[::2])
    assert (angles_and_gain(span) - angles_and_gain(-span)) / (2 * span) == pytest.approx([0.2, 0.15, 0.7], abs=1e-4)
