"""Continuation on Bratu's problem, x″ + p eˣ = 0 with x(0) = x(1) = 0, and on a cubic with two folds."""

import numpy as np
import pytest

from vms.indirect.shooting import continuation
from vms.indirect.shooting.two_point import BoundaryProblem, TwoPointShooter
from vms.integrate.switched import SwitchedSystem
from vms.symbolic import Symbol

X, V, P, X1, V1 = (Symbol(name) for name in ("x", "v", "p", "x1", "v1"))


def start(rates, conditions, segments, slope, parameter):
    problem = BoundaryProblem(
        SwitchedSystem(rates, [], [X, V], [], [P]), conditions, [], [X1, V1], [], [P], slice(1, 2)
    )
    shooter = TwoPointShooter(problem, np.linspace(0, 1, segments + 1), 1e-11, 10_000)
    z = np.ravel([[slope * s, slope] for s in shooter.knots[:-1]])
    return continuation.newton(shooter.shoot(z, np.array([parameter])), quiet)


def quiet(shot):
    pass


@pytest.mark.parametrize("segments", [1, 2, 7])
def test_bratus_problem_has_its_closed_form_and_its_limit(segments):
    first = start([V, -P * np.exp(X)], [X, X1], segments, 0.0, 1.0)
    theta = 3.0
    *_, last = continuation.path(first, np.array([theta**2 / 2 / np.cosh(theta / 4) ** 2]), quiet)
    assert last.initial[1] == pytest.approx(theta * np.tanh(theta / 4), rel=1e-5)
    with pytest.raises(continuation.Stalled) as stalled:
        list(continuation.path(first, np.array([5.0]), quiet, "discrete"))
    assert stalled.value.shot.parameters[0] == pytest.approx(3.513830719, abs=1e-4)
    assert stalled.value.share == pytest.approx(2.5138 / 4, abs=1e-4)


@pytest.mark.parametrize("segments", [1, 3])
def test_arc_length_passes_folds(segments):
    first = start([V + 0 * P, 0 * V], [X, X1**3 - 3 * X1 - P], segments, -3.0, -18.0)
    shots = list(continuation.path(first, np.array([18.0]), quiet, "arc-length", step=0.1, longest=0.02))
    assert shots[-1].initial[1] == pytest.approx(3, abs=1e-5)
    assert np.diff([shot.parameters[0] for shot in shots]).min() < 0
