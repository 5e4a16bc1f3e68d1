"""`verify` sees a point that is feasible but not optimal, whatever scales it was solved on."""

import pytest

import vms
from problems import goddard, van_der_pol
from tests.direct.refinement.test_accuracy import bounded_cart, fitted_rate
from tests.support import ROOT


def stopped_early(problem, barrier):
    """The optimum of a barrier problem, which is what a solver returns on scales that are far too large."""
    options = {"mu_strategy": "monotone", "mu_init": barrier, "mu_target": barrier}
    return vms.solve(problem, vms.Shooting(segments=10, steps=2, ipopt=options))


def test_a_control_that_is_held_off_its_optimum():
    solution = stopped_early(bounded_cart((-10, 20)), 0.03)
    (failure,) = solution.verify().failures
    assert failure.name == "optimality of control u" and 12.001 < solution.objective < 13


def test_a_variable_that_is_held_off_its_optimum():
    solution = stopped_early(fitted_rate((0, 10)), 3.0)
    assert solution.value("k") > 2.2
    assert [failure.name for failure in solution.verify().failures] == ["optimality in k"]


def test_a_free_time_that_is_not_the_best():
    def rest_to_rest(end):
        problem = vms.Problem()
        phase = problem.phase("move", 0, end)
        phase.state("x", initial=0, final=1)
        v, u = phase.state("v", initial=0, final=0), phase.control("u")
        phase.dynamics(x=v, v=u)
        problem.minimize(phase.end + phase.integral(u**2))
        return problem

    assert vms.solve(rest_to_rest(vms.free(2))).value("end") == pytest.approx(6**0.5)
    held = vms.solve(rest_to_rest(2))
    held._model.phases[0].end.upper[:], held._model.phases[0].end.lower[:] = 10, 0.1
    assert [failure.name for failure in held.verify().failures] == ["optimality in move.end"]


@pytest.mark.parametrize("name", ["cart_with_idle_bound", "rate_with_idle_bound"])
def test_the_wrong_optima_that_the_first_release_saved_as_verified(name):
    report = vms.load(ROOT / "tests" / "samples" / f"{name}_v1.npz").verify()
    assert not report.passed and all("optimality" in failure.name for failure in report.failures)


@pytest.mark.parametrize("settings", [{"control_degree": 0}, {"control_degree": 1, "continuous_control": True}])
@pytest.mark.parametrize("case", [van_der_pol, goddard])
def test_an_optimum_on_a_coarse_mesh_passes(case, settings):
    report = vms.solve(case.build(), vms.Shooting(segments=6, **settings)).verify()
    assert report.passed and any("optimality" in check.name for check in report.checks)
