import numpy as np
import pytest

import vms


def cart():
    problem = vms.Problem("cart")
    phase = problem.phase("move", 0, 1)
    phase.state("x", initial=0, final=1)
    v, u = phase.state("v", initial=0, final=0), phase.control("u")
    phase.dynamics(x=v, v=problem.parameter("gain", 1) * u)
    problem.minimize(phase.integral(u**2))
    return problem


def optimum(thrust=1.0):
    """At Chebyshev's points in a variable s, where t = s (1 + s) / 2."""
    s = np.array([[0], [0.5]]) + (1 - np.cos(np.linspace(0, np.pi, 12))) / 4
    t = s * (1 + s) / 2
    states, costates = np.dstack([3 * t**2 - 2 * t**3, 6 * t - 6 * t**2]), np.dstack([-24 + 0 * t, 24 * t - 12])
    return t, states, thrust * (6 - 12 * t)[..., None], costates


def test_the_closed_form_gives_its_objective_and_sensitivity_and_is_verified():
    solution = vms.Solution.from_samples(cart(), *optimum())
    assert (solution.objective, solution.sensitivity("gain")) == pytest.approx((12, -24))
    assert solution.verify().passed
    assert solution.final_state_from([0, 1]) == pytest.approx([2, 1])


def test_samples_that_break_the_equations_are_not_verified():
    assert not vms.Solution.from_samples(cart(), *optimum(thrust=1.01)).verify().passed


def test_samples_that_do_not_fit_are_refused():
    times, states, controls, costates = optimum()
    with pytest.raises(vms.ModelError, match="shapes"):
        vms.Solution.from_samples(cart(), times, controls, controls, costates)
    with pytest.raises(vms.ModelError, match="run from 0 to 2"):
        vms.Solution.from_samples(cart(), 2 * times, states, controls, costates)


def test_notes_and_flags_are_saved_and_leave_the_original_alone(tmp_path):
    solution = vms.Solution.from_samples(cart(), *optimum())
    solution.notes["author"] = "test"
    solution.flagged("Too coarse.").save(tmp_path / "cart.npz")
    loaded = vms.load(tmp_path / "cart.npz")
    assert (loaded.notes, loaded.accurate, loaded.message) == ({"author": "test"}, False, "Too coarse.")
    assert solution.message == "solved"
