"""Two boundary layers around a long rest; Rao and Mease (2000). In closed form for a long horizon."""

import vms

OPTIMUM = 1.330806905


def build(horizon=50):
    problem = vms.Problem("hypersensitive")
    phase = problem.phase("rest", start=0, end=horizon)
    x = phase.state("x", initial=1.5, final=1)
    u = phase.control("u")
    phase.dynamics(x=-(x**3) + u)
    problem.minimize(phase.integral(x**2 + u**2) / 2)
    return problem
