"""The smallest tumour for a fixed amount of an anti-angiogenic drug, from Betts' Practical Methods.

The bounds, the guess and the value from Betts' code SOS were read in Pycollo's test_tumour_anti_angiogenesis.py,
which also quotes 7571.66986 from GPOPS-II.
"""

import numpy as np

import vms

OPTIMUM = 7571.6831
RELATIVE_ERROR = 3e-6


def build():
    growth, inhibition = 5.85 - 0.02, 0.00873
    largest = (growth / inhibition) ** 1.5
    problem = vms.Problem("tumour anti-angiogenesis")
    therapy = problem.phase("therapy", start=0, end=vms.free(guess=1, bounds=(0.1, 5)))
    volume, capacity = (
        therapy.state(name, initial=first, bounds=(0.1, largest), guess=vms.linear(first, largest))
        for name, first in {"volume": largest / 2, "capacity": largest / 4}.items()
    )
    dose = therapy.control("dose", bounds=(0, 75), guess=75)
    therapy.dynamics(
        volume=-0.084 * volume * np.log(volume / capacity),
        capacity=capacity * (growth - inhibition * volume ** (2 / 3) - 0.15 * dose),
    )
    problem.constrain(therapy.integral(dose) <= 15)
    problem.minimize(volume.final)
    return problem
