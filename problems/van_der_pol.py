"""The Van der Pol oscillator of Bock and Plitt (1984); Greco (2017), eq. 5.17."""

import vms

OPTIMUM = 1.685683
# With a linear control, by number of segments.
DISCONTINUOUS = {2: 1.863400, 5: 1.689967, 10: 1.685946, 20: 1.685700}
CONTINUOUS = {2: 2.075924, 5: 1.690662, 10: 1.685957, 20: 1.685700}


def build():
    problem = vms.Problem("Van der Pol")
    phase = problem.phase("oscillator", start=0, end=5)
    x1 = phase.state("x1", initial=1)
    x2 = phase.state("x2", initial=0)
    u = phase.control("u", guess=0.5)
    phase.dynamics(x1=x2, x2=-x1 + (1 - x1**2) * x2 + u)
    problem.constrain(x1.final - x2.final + 1 == 0)
    problem.minimize(phase.integral(x1**2 + x2**2 + u**2) / 2)
    return problem
