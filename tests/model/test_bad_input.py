import numpy as np
import pytest

import vms
from tests.support import cart


def missing_equation(problem, phase, x, u):
    phase.state("fuel", initial=1)


def wrong_size(problem, phase, x, u):
    phase.state("r", size=3)
    phase.dynamics(r=np.array([x, u]))


def foreign_symbol(problem, phase, x, u):
    phase.path(cart()[2] <= 1)


def guess_function(problem, phase, x, u):
    phase.control("w", guess=lambda t: np.nan if t > 0.5 else 0)


def singular_at_the_guess(problem, phase, x, u):
    phase.state("y", initial=0)
    phase.dynamics(y=np.log(x - 5))


@pytest.mark.parametrize(
    ("fault", "message", "line"),
    [
        (missing_equation, "'fuel' .* has no equation", 'phase.state("fuel"'),
        (wrong_size, "'r' has the wrong size", "phase.dynamics(r="),
        (foreign_symbol, "another problem", "phase.path(cart()"),
        (guess_function, "control 'w' at time .* is not finite", 'phase.control("w"'),
        (singular_at_the_guess, r"state 'y' is not finite: log\(x - 5\)", 'phase.state("y"'),
        (lambda p, phase, x, u: phase.control("x"), "'x' is already used at support.py", 'phase.control("x")'),
        (lambda p, phase, x, u: p.variable("k", bounds=(2, 1)), "'k' are crossed", "bounds=(2, 1)"),
        (lambda p, phase, x, u: phase.control("w", guess=np.inf), "'w' is not finite", "guess=np.inf"),
        (lambda p, phase, x, u: phase.state("r", size=3, initial=[1, 2]), "'r' has the wrong size", "[1, 2]"),
        (lambda p, phase, x, u: phase.state("m", initial=5, bounds=(0, 1)), "outside its bounds", "initial=5"),
        (lambda p, phase, x, u: phase.dynamics(xx=1), "no state 'xx'. Did you mean 'x'", "xx=1"),
        (lambda p, phase, x, u: p.constrain(x <= 1), "Use x.initial, x.final", "p.constrain"),
        (lambda p, phase, x, u: p.constrain(x.final), "not a relation", "p.constrain"),
        (lambda p, phase, x, u: p.minimize(x.final), "already set", "p.minimize"),
        (lambda p, phase, x, u: p.phase("back", 1, 0), "not after its start", "p.phase"),
        (lambda p, phase, x, u: p.constrain(x.initial == 3), "is fixed, and it is off by 3", "p.constrain"),
    ],
)
def test_an_error_names_the_thing_and_quotes_its_line(fault, message, line):
    problem, phase, x, _, u = cart()
    with pytest.raises(vms.ModelError, match=message) as caught:
        fault(problem, phase, x, u)
        vms.solve(problem)
    assert "declared at test_bad_input.py:" in str(caught.value)
    assert line in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"parameters": {"distanse": 1}}, "Did you mean 'distance'"),
        (lambda: {"parameters": {"distance": np.nan}}, "not finite"),
        (lambda: {"guess": [1, 2]}, "earlier Solution"),
        (lambda: {"method": "fast"}, "vms.Shooting"),
        (lambda: {"method": {"mve": vms.Shooting()}}, "no phase 'mve'"),
        (lambda: {"method": vms.Shooting(segments=0)}, "segments must be"),
        (lambda: {"method": vms.Shooting(segments=[0, 1, 0.5])}, "rising knots"),
        (lambda: {"method": vms.Shooting(derivatives={"jacobian": "bfgs"})}, "jacobian cannot come from"),
        (lambda: {"method": vms.Shooting(integrator="dop853", steps=3)}, "chooses its own steps"),
    ],
)
def test_bad_arguments_of_solve_are_named(arguments, message):
    with pytest.raises(vms.ModelError, match=message):
        vms.solve(cart()[0], **arguments())
