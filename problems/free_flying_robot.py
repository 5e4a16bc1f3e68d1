"""Sakawa's planar robot on least fuel, with bang-off-bang jets, from Betts' Practical Methods.

The bounds, the guess and the value from Betts' code SOS were read in Pycollo's test_free_flying_robot.py, which
also quotes 7.9101902 from GPOPS-II.
"""

import numpy as np

import vms

OPTIMUM = 7.910154646
RELATIVE_ERROR = 5e-6


def build():
    problem = vms.Problem("free-flying robot")
    flight = problem.phase("flight", start=0, end=12)
    flight.state("r", size=2, initial=-10, final=0, bounds=(-10, 10))
    angle = flight.state("angle", initial=np.pi / 2, final=0, bounds=(-np.pi, np.pi))
    v = flight.state("v", size=2, initial=0, final=0, bounds=(-2, 2))
    spin = flight.state("spin", initial=0, final=0, bounds=(-1, 1))
    forward = flight.control("forward", size=2, bounds=(0, 1000), guess=0)
    backward = flight.control("backward", size=2, bounds=(0, 1000), guess=0)
    jets = forward - backward
    push = jets[0] + jets[1]
    flight.dynamics(r=v, angle=spin, v=[push * np.cos(angle), push * np.sin(angle)], spin=0.2 * (jets[0] - jets[1]))
    flight.path(forward + backward <= 1)
    problem.minimize(flight.integral(np.sum(forward + backward)))
    return problem
