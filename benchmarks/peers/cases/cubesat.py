"""From Earth-Moon L2 to 2000 SG344 under the Sun, the Earth and the Moon, in Cartesian coordinates.

The table has the Earth's position, the Moon's, and their pull on the Sun. The altitude limits are far from
binding, so they are checked but imposed on no tool.
"""

import numpy as np

from benchmarks.peers.cases import low_thrust
from benchmarks.peers.description import Samples

# In kg. There are several local optima, and this is the best known. An answer passes with 10.98 kg or more.
OPTIMUM = 10.98654
ACCURACY = 1 - 10.98 / OPTIMUM
FORMS = low_thrust.FORMS
SEGMENTS = (16, 24, 32, 40, 48, 64, 96, 128, 192)


def build(inputs, form):
    earth_mu, moon_mu = inputs["mu"]

    def rates(algebra, s, x, u, given):
        r = x[0:3]
        pulls = earth_mu * algebra.over_cube(r - given[0:3]) + moon_mu * algebra.over_cube(r - given[3:6])
        push, mass_rate = low_thrust.engine(algebra, inputs, form, u, x[6])
        return algebra.stack(x[3:6], push - algebra.over_cube(r) - pulls - given[6:9], mass_rate)

    return low_thrust.transfer(inputs, form, rates, table=Samples(*inputs["table"]), spacing=inputs["spacing"])


def errors(inputs, arcs, propagate):
    rows = propagate(0, [*inputs["initial"], 1])
    bodies = Samples(*inputs["table"]).cubic(rows[:, 7])[:, :6].reshape(-1, 2, 3)
    distances_km = np.linalg.norm(rows[:, None, :3] - bodies, axis=2) * inputs["length_km"]
    mass_kg = rows[-1, 6] * inputs["mass_kg"]
    return mass_kg, low_thrust.arrival_errors(inputs, rows[-1, :6] - inputs["final"]) | {
        "too low by km": ((inputs["least_distances_km"] - distances_km).max(), 0),
    }
