"""Greco (2017), eq. 5.18. In closed form, u = t + 1/2."""

import vms

OPTIMUM = 23 / 24


def build():
    problem = vms.Problem("one-dimensional")
    phase = problem.phase("line", start=0, end=1)
    x = phase.state("x", initial=0, final=1)
    u = phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral(u**2 / 2 + x))
    return problem
