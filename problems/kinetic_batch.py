"""The kinetic batch reactor: a stiff DAE of index 1, whose acid-base equilibria fix four unknowns at each instant.

The problem and its value are those of example 10.80 in Betts' Practical Methods (3rd edition). The guess and the bounds
follow the example of GPOPS-II. Times are in hours, and the control is the temperature in kelvins.
"""

import numpy as np

import vms

OPTIMUM = 3.1646691
RELATIVE_ERROR = 1e-4

_CHARGE, _MIDWAY = [1.5776, 8.32, 0, 0, 0], [0.5, 6, 0.6, 0.5, 0.5, 0.013]
_STATE_GUESSES = [*_CHARGE, 0.013], _MIDWAY, _MIDWAY, [0.1, 5, 0.6, 0.9, 0.9, 0.013]
_FACTORS, _ACTIVATION_K = np.array([[1.3708e12, 1.6215e20, 5.2282e12], [9298.4, 13108, 9599.9]])
_DISSOCIATION = np.array([4.876e-14, 1.7884e-16, 2.575e-16])


def _add_stage(problem, number, start, end, catalyst, algebraic):
    stage, first = problem.phase(f"stage {number}", start, end), number == 0
    y = stage.state(
        "y", size=6, initial=[*_CHARGE, catalyst] if first else None,
        bounds=([0, 5, 0, 0, 0, 0], [2, 10, 1, 1.5, 1.5, 0.1]), guess=vms.linear(*_STATE_GUESSES[number : number + 2]),
    )  # fmt: skip
    unknown, settled = stage.algebraic if algebraic else stage.control, [0, 1e-5, 1e-5]
    ph = unknown("pH", guess=vms.linear(7 if first else 10, 10), bounds=(0, 15))
    ions = unknown("ions", size=3, guess=vms.linear(0 if first else settled, settled), bounds=(0, [0.02, 2e-5, 2e-5]))
    kelvins = stage.control("temperature", guess=vms.linear(373 if first else 393.15, 393.15), bounds=(293.15, 393.15))

    forward, reverse, coupling = _FACTORS * np.exp(-_ACTIVATION_K / kelvins)
    r1 = forward * y[1] * y[5] - reverse * ions[2]
    r2 = coupling * y[1] * ions[0]
    r3 = forward * y[3] * y[5] - reverse / 2 * ions[1]
    stage.dynamics(y=[-r2, -r1 - r2, r2 + r3, -r3, r1, -r1 - r3])
    protons = 10.0**-ph
    stage.path(ions == _DISSOCIATION * y[::2] / (_DISSOCIATION + protons))
    stage.path(catalyst + protons == y[5] + np.sum(ions))
    return stage, y


def build(algebraic=True):
    """Unless `algebraic`, the unknowns are declared as controls."""
    problem = vms.Problem("kinetic batch reactor")
    catalyst = problem.variable("catalyst", guess=0.013, bounds=(0, 0.0262))
    previous = None
    for number, end in enumerate((0.01, vms.free(2.5, (0.01, 10)), vms.free(10, (0.01, 10)))):
        stage, y = _add_stage(problem, number, previous.end if previous else 0, end, catalyst, algebraic)
        if previous:
            problem.link(previous, stage)
        if number < 2:
            stage.path(y[3] <= 2 * stage.time**2)
        previous = stage
    problem.constrain([stage.start == stage.end / 4, y[3].final >= 1])
    problem.minimize(stage.end + 100 * catalyst)
    return problem
