"""The best blend of two catalysts along a tube, with a singular arc between two bangs, from COPS 3.

The guess is that of COPSBenchmark.jl, and the value is the one its tests quote from COPS for 100 intervals.
The reactions are those of `jackson`, in a tube a quarter as long.
"""

import vms

OPTIMUM = -4.80556e-2
RELATIVE_ERROR = 3e-6


def build():
    problem = vms.Problem("catalyst mixing")
    tube = problem.phase("tube", start=0, end=1)
    a = tube.state("a", initial=1)
    b = tube.state("b", initial=0)
    blend = tube.control("blend", bounds=(0, 1), guess=0)
    conversion = blend * (a - 10 * b)
    tube.dynamics(a=-conversion, b=conversion - (1 - blend) * b)
    problem.minimize(a.final + b.final - 1)
    return problem
