"""Greco (2017), eq. 5.21. In closed form, x = u = exp(t)."""

import vms

OPTIMUM = 0.0


def build():
    problem = vms.Problem("free final state")
    phase = problem.phase("growth", start=0, end=1)
    x = phase.state("x", initial=1)
    u = phase.control("u")
    phase.dynamics(x=u)
    problem.minimize(phase.integral((u - x) ** 2))
    return problem
