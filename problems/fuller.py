"""Fuller's double integrator, whose control switches infinitely often before it comes to rest.

The statement and the value are from CTDirect.jl's test problem fuller, which gives no guess. Summing the arcs of the
known switching curve gives 0.26839383.
"""

import vms

OPTIMUM = 0.2683944
RELATIVE_ERROR = 3e-6


def build():
    problem = vms.Problem("Fuller")
    settle = problem.phase("settle", start=0, end=3.5)
    x = settle.state("x", initial=0, final=0)
    v = settle.state("v", initial=1, final=0)
    settle.dynamics(x=v, v=settle.control("u", bounds=(-1, 1)))
    problem.minimize(settle.integral(x**2))
    return problem
