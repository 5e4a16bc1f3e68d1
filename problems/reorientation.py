"""The quickest 150° roll of an asymmetric rigid body, with three bang-bang torques, after Fleming and others.

The constants, bounds and guess are those of PSOPT's example reorientation. There the quaternion's scalar part is
algebraic; here it is a state whose end follows from the norm. PSOPT guesses 40 s, beyond its own bound, so the
guess here is that bound. The value is the reference of TrajectoLab's example of the same problem.
"""

import numpy as np

import vms

OPTIMUM = 28.6304077
RELATIVE_ERROR = 1e-6


def build():
    inertia, half = np.array([5621, 4547, 2364]), np.radians(150) / 2
    problem = vms.Problem("rigid body reorientation")
    slew = problem.phase("slew", start=0, end=vms.free(guess=35, bounds=(25, 35)))
    vector = slew.state("vector", size=3, initial=0, final=[np.sin(half), 0, 0], bounds=(-1, 1))
    scalar = slew.state("scalar", initial=1, bounds=(-1, 1), guess=vms.linear(1, np.cos(half)))
    spin = slew.state("spin", size=3, initial=0, final=0, bounds=(-0.5, 0.5))
    torque = slew.control("torque", size=3, bounds=(-50, 50), guess=50)
    slew.dynamics(
        vector=(scalar * spin + np.cross(vector, spin)) / 2,
        scalar=-(vector @ spin) / 2,
        spin=(torque - np.cross(spin, inertia * spin)) / inertia,
    )
    problem.minimize(slew.end)
    return problem
