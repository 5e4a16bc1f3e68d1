"""The longest glide through a thermal, in SI units, after Bulirsch, Nerz, Pesch and von Stryk (1991).

The constants and the value are those of example 10.54 in Betts' Practical Methods (3rd edition), as quoted in a
script for opty. The bounds and guess are those of hangin.f in Betts' test set.
"""

import numpy as np

import vms

OPTIMUM = 1248.03103
RELATIVE_ERROR = 1e-6


def build():
    problem = vms.Problem("hang glider")
    glide = problem.phase("glide", start=0, end=vms.free(guess=100, bounds=(0, 110)))
    x = glide.state("x", initial=0, guess=vms.linear(0, 1250))
    glide.state("y", initial=1000, final=900)
    vx = glide.state("vx", initial=13.2275675, final=13.2275675)
    vy = glide.state("vy", initial=-1.28750052, final=-1.28750052)
    lift = glide.control("lift", bounds=(0, 1.4), guess=1)
    drag = 0.034 + 0.069662 * lift**2
    off_centre = (x / 100 - 2.5) ** 2
    rise = vy - 2.5 * (1 - off_centre) * np.exp(-off_centre)
    air = 0.5 * 1.13 * 14 / 100 * np.sqrt(vx**2 + rise**2)
    glide.dynamics(x=vx, y=vy, vx=-air * (lift * rise + drag * vx), vy=air * (lift * vx - drag * rise) - 9.80665)
    problem.maximize(x.final)
    return problem
