"""Five revolutions to Dionysus. The states are (p, f, g, h, k, time, mass), along the true longitude."""

import numpy as np

from benchmarks.peers.algebra import NUMPY
from benchmarks.peers.cases import low_thrust

# In kg, by the indirect method on the mission file. CasADi's shooting on this case, refined three times at the
# switches, comes within 9e-9 from below.
OPTIMUM = 2718.33724928
ACCURACY = low_thrust.ACCURACY
FORMS = low_thrust.FORMS
SEGMENTS = (32, 48, 64, 80, 96, 112, 128, 144, 160, 176, 192, 256)
# The time is counted in years, which keeps it near the size of the other states.
YEAR = 2 * np.pi


def build(inputs, form):
    def rates(algebra, s, x, u, given):
        def by_longitude(in_time, mass_rate):
            return algebra.stack(in_time[0:5], 1 / YEAR, mass_rate) / in_time[5]

        push, mass_rate = low_thrust.engine(algebra, inputs, form, u, x[6])
        return algebra.shared(by_longitude, algebra.gauss(algebra.stack(x[0:5], s), push), mass_rate)

    return low_thrust.transfer(inputs, form, rates)


def errors(inputs, arcs, propagate):
    final, target = propagate(0, [*inputs["initial"], 1])[-1], inputs["final"]
    state = NUMPY.cartesian([*final[:5], final[7]])
    # Coast to the date of arrival, to first order.
    state += (target[5] - final[5]) * YEAR * np.append(state[3:], -NUMPY.over_cube(state[:3]))
    return final[6] * inputs["mass_kg"], low_thrust.arrival_errors(inputs, state - inputs["target"])
