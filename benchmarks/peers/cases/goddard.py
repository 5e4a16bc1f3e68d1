"""The problem of problems/goddard.py, in units of 10,000 ft, the initial mass, g and the full thrust."""

import numpy as np

from benchmarks.peers.description import END, FREE, Case, Phase, Term, straight

# In ft, by vms.Indirect. The published value is 18550.87186.
OPTIMUM = 18550.8718639
ACCURACY = 1e-4
FORMS = ("plain",)
SEGMENTS = (6, 8, 12, 16, 24, 32, 48, 64, 96, 128)

LENGTH_FT, GRAVITY_FT_S2, MASS_SLUG = 1e4, 32.174, 3
SPEED_FT_S = float(np.sqrt(LENGTH_FT * GRAVITY_FT_S2))
TIME_S = LENGTH_FT / SPEED_FT_S
THRUST = 193.044 / (MASS_SLUG * GRAVITY_FT_S2)
DRAG = 5.49153484923381e-5 * LENGTH_FT / MASS_SLUG
EXHAUST, SCALE_HEIGHT, DRY = 1580.9425279876559 / SPEED_FT_S, 23800 / LENGTH_FT, 1 / MASS_SLUG


def rates(algebra, s, x, u, given):
    drag = DRAG * x[1] * x[1] * algebra.exp(x[0] * (-1 / SCALE_HEIGHT))
    return algebra.stack(x[1], (THRUST * u[0] - drag) / x[2] - 1, -THRUST / EXHAUST * u[0])


def build(inputs, form):
    span, initial = (0, 45 / TIME_S), np.array([0.0, 0, 1])
    phase = Phase(
        rates, straight(span, initial, [1, 0, DRY]), straight(span, [0.5]), initial, np.array([FREE, FREE, DRY]),
        reach={END: (10 / TIME_S, 100 / TIME_S)}, control_bounds={0: (0, 1)},
    )  # fmt: skip
    return Case([phase], [], [Term(lambda algebra, point: -1.0 * point[0], ((0, END),))])


def errors(inputs, arcs, propagate):
    height, _, mass, _ = propagate(0, [0, 0, 1])[-1]
    return height * LENGTH_FT, {"relative final mass": (abs(mass / DRY - 1), 1e-5)}
