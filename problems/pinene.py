"""The thermal isomerisation of α-pinene: five rate constants from 40 measured concentrations, in one phase.

The problem and its value are those of COPS 3.0 (Dolan, Moré and Munson). The measurements are Fuguitt and Hawkins's
(1947), in per cent of the mixture at times in minutes.
"""

import numpy as np

import vms

OPTIMUM = 19.8721
RELATIVE_ERROR = 5e-6

TIMES = [1230, 3060, 4920, 7800, 10680, 15030, 22620, 36420]
MEASURED = np.array(
    [
        [88.35, 7.3, 2.3, 0.4, 1.75],
        [76.4, 15.6, 4.5, 0.7, 2.8],
        [65.1, 23.1, 5.3, 1.1, 5.8],
        [50.4, 32.9, 6.0, 1.5, 9.3],
        [37.5, 42.7, 6.0, 1.9, 12.0],
        [25.9, 49.1, 5.9, 2.2, 17.0],
        [14.0, 57.4, 5.1, 2.6, 21.0],
        [4.5, 63.1, 3.8, 2.9, 25.7],
    ]
)


def build():
    problem = vms.Problem("pinene")
    k = problem.variable("k", size=5, guess=0, bounds=(0, None))
    run = problem.phase("run", start=0, end=TIMES[-1])
    y = run.state("y", size=5, initial=[100, 0, 0, 0, 0])
    to_dipentene, to_alloocimene, to_pyronene = k[0] * y[0], k[1] * y[0], k[2] * y[2]
    to_dimer = k[3] * y[2] - k[4] * y[4]
    run.dynamics(
        y=[-to_dipentene - to_alloocimene, to_dipentene, to_alloocimene - to_pyronene - to_dimer, to_pyronene, to_dimer]
    )
    problem.minimize(np.sum((y.at(TIMES) - MEASURED) ** 2))
    return problem
