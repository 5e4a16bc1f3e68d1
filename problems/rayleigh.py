"""Rayleigh's oscillator under a constraint that mixes state and control.

Example 10.113 in Betts' Practical Methods (3rd edition). The book's value and the guess were read in a script
for opty.
"""

import vms

OPTIMUM = 44.8044433
RELATIVE_ERROR = 1e-6


def build():
    problem = vms.Problem("Rayleigh with a mixed constraint")
    swing = problem.phase("swing", start=0, end=4.5)
    x = swing.state("x", initial=-5, guess=0.1)
    v = swing.state("v", initial=-5, guess=0.1)
    u = swing.control("u", guess=0.1)
    swing.dynamics(x=v, v=4 * u - x + v * (1.4 - 0.14 * v**2))
    swing.path(u + x / 6 <= 0)
    problem.minimize(swing.integral(x**2 + u**2))
    return problem
