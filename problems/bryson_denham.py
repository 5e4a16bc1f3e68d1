"""A second-order state constraint; Bryson, Denham and Dreyfus (1963). In closed form, J = 4 / (9 limit)."""

import vms

OPTIMUM = 4.0
INITIAL_COSTATES = {"x": 18.0, "v": 6.0}


def build():
    problem = vms.Problem("Bryson-Denham")
    limit = problem.parameter("limit", 1 / 9)
    phase = problem.phase("turn", start=0, end=1)
    x = phase.state("x", initial=0, final=0)
    v = phase.state("v", initial=1, final=-1)
    u = phase.control("u")
    phase.dynamics(x=v, v=u)
    phase.path(x <= limit)
    problem.minimize(phase.integral(u**2 / 2))
    return problem
