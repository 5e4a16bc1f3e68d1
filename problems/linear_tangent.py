"""The quickest ascent under a linear tangent law, in three phases of equal length and with no control.

The phases are those of example 10.40 in Betts' Practical Methods, as TrajectoLab restates it. The closed-form
value, and the bounds and guess of the law, the time and the states, were read in lntsin.f of Betts' test set,
which has one phase.
"""

from itertools import pairwise

import numpy as np

import vms

OPTIMUM = 0.554570878337
RELATIVE_ERROR = 1e-9


def build():
    problem = vms.Problem("linear tangent steering")
    first_slope = problem.variable("first_slope", guess=1, bounds=(0, 10))
    slope_rate = problem.variable("slope_rate", guess=1, bounds=(0, 10))
    step = np.array([12.4778447625, 5, 45, 0]) / 3
    phases = []
    for i, name in enumerate(("first", "second", "third")):
        phase = problem.phase(name, start=phases[-1].end if phases else 0, end=vms.free(guess=OPTIMUM * (i + 1) / 3))
        x = phase.state(
            "x",
            size=4,
            initial=0 if i == 0 else None,
            final=[None, 5, 45, 0] if i == 2 else None,
            guess=vms.linear(i * step, (i + 1) * step),
        )
        slope = first_slope - slope_rate * phase.time
        along = 100 / np.sqrt(1 + slope**2)
        phase.dynamics(x=[x[2], x[3], along, along * slope])
        phases.append(phase)
    for before, after in pairwise(phases):
        problem.link(before, after)
        problem.constrain(after.end - after.start == before.end - before.start)
    problem.minimize(phases[-1].end)
    return problem
