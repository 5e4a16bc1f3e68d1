import numpy as np
import pytest

from tests.support import differences
from vms.integrate.switched import SwitchedSystem
from vms.symbolic import Symbol


def timer(height):
    """An oscillator, and the time for which its x is above `height`."""
    x, v, total, flag, span = (Symbol(name) for name in ("x", "v", "total", "flag", "span"))
    return SwitchedSystem([span * v, -span * x, span * flag], [x - height], [x, v, total], [flag], [span])


@pytest.mark.parametrize("tolerance", [1e-6, 1e-12])
@pytest.mark.parametrize("half_width", [1.0, 1e-2, 3e-3])
def test_no_short_arc_is_stepped_over(half_width, tolerance):
    steps = timer(np.cos(half_width)).propagate(
        np.array([[-1.0, 0, 0]]), [1.0], [6 * np.pi], np.full(3, tolerance), 10_000
    )
    assert np.count_nonzero(steps.switches >= 0) == 6
    assert steps.finals[0, 2] == pytest.approx(6 * half_width, abs=100 * tolerance / half_width)


def test_the_transition_matrix_jumps_at_switches():
    system = timer(0.3)

    def flown(z):
        return system.propagate(z[None, :3], [1.0], z[3:], np.full(3, 1e-13), 1000)

    z = np.array([-0.8, 0.4, 0, 9.0])
    assert system.transitions(flown(z))[0] == pytest.approx(differences(lambda z: flown(z).finals[0], z), abs=1e-7)


def test_a_flight_that_runs_out_of_steps_is_none():
    assert timer(0.3).propagate(np.array([[1.0, 0, 0]]), [1.0], [1e4], np.full(3, 1e-9), 500) is None
