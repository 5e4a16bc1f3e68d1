"""The quickest turn of a sliding arm, with three bang-bang controls, from COPS 3.

The bounds and guess are those of COPSBenchmark.jl, whose tests quote 9.14138 for 200 trapezoids. The finer value
here is the reference of MAPTOR's example robot_arm.
"""

import numpy as np

import vms

OPTIMUM = 9.1409362
RELATIVE_ERROR = 5e-6


def build():
    length, turn = 5, 2 * np.pi / 3
    problem = vms.Problem("robot arm")
    move = problem.phase("move", start=0, end=vms.free(guess=1, bounds=(0, None)))
    reach = move.state("reach", initial=4.5, final=4.5, bounds=(0, length))
    move.state("azimuth", initial=0, final=turn, bounds=(-np.pi, np.pi), guess=lambda t: turn * t**2)
    tilt = move.state("tilt", initial=np.pi / 4, final=np.pi / 4, bounds=(0, np.pi))
    rate = move.state("rate", size=3, initial=0, final=0, guess=vms.linear([0, 0, 0], [0, 2 * turn, 0]))
    u = move.control("u", size=3, bounds=(-1, 1), guess=0)
    inertia = ((length - reach) ** 3 + reach**3) / 3
    acceleration = [u[0] / length, u[1] / (inertia * np.sin(tilt) ** 2), u[2] / inertia]
    move.dynamics(reach=rate[0], azimuth=rate[1], tilt=rate[2], rate=acceleration)
    problem.minimize(move.end)
    return problem
