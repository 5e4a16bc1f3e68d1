"""What the three heliocentric transfers share. Units are 1 AU, the Sun's μ and the initial mass."""

import numpy as np

from benchmarks.peers.description import END, FREE, Case, Phase, Samples, Term

# The thrust is a throttle times a direction of at most unit length, or one vector whose length is the throttle,
# or a throttle times a direction that is divided by its length, which then loses nothing between the nodes.
FORMS = ("throttle", "vector", "normalised")
POSITION_LIMIT_KM, VELOCITY_LIMIT_M_S = 1000, 1
# Of the optimum's final mass.
ACCURACY = 1e-3
# Keeps the vector off the corner of its norm.
_LEAST_THROTTLE = 1e-5


def engine(algebra, inputs, form, u, mass):
    """The acceleration, and the rate of the mass."""
    thrust, flow = inputs["thrust"], inputs["thrust"] / inputs["exhaust"]
    if form == "vector":
        return u * (thrust / mass), -flow * algebra.norm(u)
    direction = algebra.unit(u[1:4]) if form == "normalised" else u[1:4]
    return direction * (thrust * u[0] / mass), -flow * u[0]


def transfer(inputs, form, rates, **more):
    """The guess has rows of six coordinates, the mass, the throttle and the direction."""
    places, rows = inputs["places"], inputs["guess"]
    if form == "throttle":
        controls, limits = rows[:, 7:], {"control_bounds": {0: (0, 1)}, "norm_limits": (1, 0, 1)}
    elif form == "normalised":
        controls = np.column_stack([rows[:, 7], rows[:, 8:] / np.linalg.norm(rows[:, 8:], axis=1, keepdims=True)])
        limits = {"control_bounds": {0: (0, 1)}, "norm_limits": (1, 0.5, 1.5)}
    else:
        controls, limits = np.maximum(rows[:, [7]], 0.01) * rows[:, 8:], {"norm_limits": (0, _LEAST_THROTTLE, 1)}
    ends = np.append(inputs["initial"], 1), np.append(inputs["final"], FREE)
    phase = Phase(rates, Samples(places, rows[:, :7]), Samples(places, controls), *ends, **limits, **more)
    return Case([phase], [], [Term(lambda algebra, point: -1.0 * point[6], ((0, END),))])


def arrival_errors(inputs, miss):
    """`miss` is the Cartesian state less the target's."""
    return {
        "position_km": (np.linalg.norm(miss[:3]) * inputs["length_km"], POSITION_LIMIT_KM),
        "velocity_m_s": (np.linalg.norm(miss[3:]) * inputs["speed_km_s"] * 1000, VELOCITY_LIMIT_M_S),
    }
