import numpy as np
import pytest

import vms


def test_a_jump_is_located_and_enters_the_transition_matrix():
    """Braking starts at x = 1, so x(T) = 1 + v s − s² / 2 with s = T − (1 − x₀) / v."""
    braking = vms.Propagator(lambda t, x: [x[1], np.where(x[0] < 1, 0, -1)], size=2)

    def exact(x0, v):
        s = 2 - (1 - x0) / v
        return np.array([1 + v * s - s**2 / 2, v - s])

    found = braking.propagate([0.2, 1.5], 0, 2)
    slopes = np.column_stack([exact(*np.array([0.2, 1.5]) + 1e-30j * step).imag / 1e-30 for step in np.eye(2)])
    assert found.final == pytest.approx(exact(0.2, 1.5), abs=1e-12)
    assert found.transition == pytest.approx(slopes, abs=1e-10)


def test_it_runs_backwards_in_time():
    assert vms.Propagator(lambda t, x: [t], 1).propagate([2], 2, 1).final == pytest.approx([0.5])


def test_bad_sizes_and_a_singularity_are_named():
    with pytest.raises(vms.ModelError, match="2 components, but the function gives 1"):
        vms.Propagator(lambda t, x: [x[0]], 2)
    blow_up = vms.Propagator(lambda t, x: x**2, 1)
    with pytest.raises(vms.ModelError, match="must have 1 components"):
        blow_up.propagate([1, 2], 0, 1)
    with pytest.raises(vms.ConvergenceError, match="singularity"):
        blow_up.propagate([1], 0, 2, tolerance=1e-3)
