import dataclasses

import numpy as np
import pytest

import problems
import vms
from problems import brachistochrone, van_der_pol
from tests.support import cart

T = np.linspace(0, 1, 7)


def test_any_expression_can_be_sampled():
    problem, phase, x, v, u = cart()
    solution = vms.solve(problem)
    assert solution.sample(x * u + phase.time, T) == pytest.approx((3 * T**2 - 2 * T**3) * (6 - 12 * T) + T, abs=1e-7)
    assert solution.sample([x, v], [[0.5]]) == pytest.approx(np.array([[[0.5, 1.5]]]))
    assert solution.value(u.initial - u.final) == pytest.approx(12)
    assert set(solution.timings) == {"compile", "derivatives", "solver", "total"}
    with pytest.raises(vms.ModelError, match="Time 2 is outside"):
        solution.sample("x", 2)
    with pytest.raises(vms.ModelError, match="varies in time"):
        solution.value(x)


@pytest.mark.parametrize("scale", [None, 1e-2, 1e3])
@pytest.mark.parametrize("maximized", [False, True])
def test_costates_have_the_documented_sign_and_size(scale, maximized):
    problem = vms.Problem()
    phase = problem.phase("move", 3, 5)
    x, u = phase.state("x", initial=0, final=8, scale=scale), phase.control("u")
    phase.dynamics(x=u)
    cost = phase.integral(u**2 / 2 + x)
    problem.maximize(-cost) if maximized else problem.minimize(cost)
    # λ′ = −1 and u = −λ.
    assert vms.solve(problem).costate(x, 3 + 2 * T) == pytest.approx(-3 - 2 * T, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "parameter"), [("brachistochrone", "g"), ("bryson_denham", "limit"), ("orbit_raising", "thrust")]
)
def test_sensitivities_agree_with_solving_again(solved, name, parameter):
    solution, problem = solved(name), problems.case(name).build()
    value = solution.value(parameter)
    above, below = (vms.solve(problem, parameters={parameter: value * f}).objective for f in (1.005, 0.995))
    assert solution.sensitivity(parameter) == pytest.approx((above - below) / (0.01 * value), rel=5e-4)


def test_the_sensitivity_to_a_boundary_value():
    assert vms.solve(cart(2)[0]).sensitivity("distance") == pytest.approx(48)


def test_verification_measures_optimality(solved):
    fine = solved("van_der_pol").verify()
    coarse = vms.solve(van_der_pol.build(), vms.Shooting(segments=5, control_degree=0)).verify()
    assert fine.second_order
    assert max(fine.stationarity, fine.hamiltonian_variation) < 1e-3 < 1e-2 < coarse.stationarity
    assert coarse.hamiltonian_variation > 1e-2
    assert "Verification passed" in str(fine)


def test_verification_sees_too_few_steps():
    solution = vms.solve(van_der_pol.build(), vms.Shooting(segments=5, integrator="rk4", steps=1))
    assert not solution.verify().passed
    assert "FAILED state x" in str(solution.verify())


def test_verification_sees_a_changed_control(solved):
    good = solved("brachistochrone")
    arc = good._trajectory.arcs["slide"]
    bent = dataclasses.replace(arc, controls=dataclasses.replace(arc.controls, values=arc.controls.values + 1e-4))
    report = vms.Solution(dataclasses.replace(good._trajectory, arcs={"slide": bent}), good._outcome).verify()
    assert not report.passed
    assert abs(report.end_errors["slide"]["y"]) > 1e-4


def test_a_plot_has_a_panel_for_each_name_and_takes_any_title(tmp_path):
    problem = brachistochrone.build()
    problem.name = r"costs $5 or $\oops"
    figure = vms.solve(problem).plot(tmp_path / "plot.png", costates=True)
    assert [axes.get_ylabel() for axes in figure.axes][:5] == ["x", "y", "v", "angle", "costate of x"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
