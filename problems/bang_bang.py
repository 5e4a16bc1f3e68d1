"""A double integrator brought to rest in the least time; Greco (2017), eq. 5.20. In closed form."""

import vms

OPTIMUM = 6.0
SWITCH = 4.0


def build():
    problem = vms.Problem("bang-bang")
    phase = problem.phase("braking", start=0, end=vms.free(guess=5))
    phase.state("x1", initial=2, final=0)
    x2 = phase.state("x2", initial=2, final=0)
    u = phase.control("u", bounds=(-1, 1))
    phase.dynamics(x1=x2, x2=u)
    problem.minimize(phase.end)
    return problem
