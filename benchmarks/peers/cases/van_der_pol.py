"""The problem of problems/van_der_pol.py, with the cost as a third state."""

import numpy as np

from benchmarks.peers.description import END, FREE, Case, Phase, Term, straight

# By vms.Indirect. Direct shooting with an accuracy of 1e-9 agrees to 2e-12.
OPTIMUM = 1.68568327376
ACCURACY = 1e-4
FORMS = ("plain",)
SEGMENTS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)


def rates(algebra, s, x, u, given):
    return algebra.stack(x[1], (1 - x[0] * x[0]) * x[1] - x[0] + u[0], (algebra.squared(x[0:2]) + u[0] * u[0]) / 2)


def off_line(algebra, point):
    return point[0] - point[1] + 1


def build(inputs, form):
    span, initial = (0, 5), np.array([1.0, 0, 0])
    phase = Phase(rates, straight(span, initial), straight(span, [0.5]), initial, np.full(3, FREE))
    return Case([phase], [Term(off_line, ((0, END),))], [Term(lambda algebra, point: point[2], ((0, END),))])


def errors(inputs, arcs, propagate):
    final = propagate(0, [1, 0, 0])[-1]
    return final[2], {"end condition": (abs(off_line(None, final)), 1e-4)}
