"""Three impulses in three days between two debris, under J2, in units of the Earth's radius and μ.

Each of the four coasts has the states (p, f, g, h, k, time), along the true longitude. An impulse is the jump
in velocity between two of them. The checker propagates the impulses in Cartesian coordinates instead.
"""

import itertools

import numpy as np

from benchmarks.peers.algebra import NUMPY
from benchmarks.peers.description import END, FREE, START, Case, Phase, Samples, Term

# In m/s. No value is published. vms with an accuracy of 1e-9 and CasADi's shooting on 768 segments agree to 2e-10.
OPTIMUM = 104.6357392
ACCURACY = 1e-4
FORMS = ("plain",)
SEGMENTS = (12, 24, 48, 72, 96, 144, 192, 288, 384, 576, 768)

J2, LENGTH_M = 1.08262668e-3, 6378137.0
SPEED_M_S = float(np.sqrt(398600.4418e9 / LENGTH_M))
# The competition's own limits.
POSITION_LIMIT_M, VELOCITY_LIMIT_M_S, LEAST_PERIAPSIS_M = 100, 1, 6600e3
# How far an impulse may move from its guess.
_REACH_RAD = 1.5


def rates(algebra, s, x, u, given):
    def oblateness(slow, cos, sin):
        p, f, g, h, k = (slow[n] for n in range(5))
        size = 1 + algebra.squared(slow[3:5])
        parts = (h * sin - k * cos) / size, (h * cos + k * sin) / size, 2 / size - 1
        return algebra.shared(pull, (1 + f * cos + g * sin) / p, *parts)

    def pull(nearness, height, along, polar):
        return algebra.stack(0.25 - 3 * height * height, 2 * height * along, height * polar) * (-6 * J2 * nearness**4)

    push = algebra.shared(oblateness, x[0:5], algebra.cos(s), algebra.sin(s))
    in_time = algebra.gauss(algebra.stack(x[0:5], s), push)
    return algebra.shared(lambda row: algebra.stack(row[0:5], 1.0) / row[5], in_time)


def jump(algebra, before, after):
    first, second = (algebra.cartesian(algebra.stack(point[0:5], point[6])) for point in (before, after))
    return second - first


def gap(algebra, before, after):
    return algebra.stack(jump(algebra, before, after)[0:3], after[5] - before[5])


def impulse_km_s(algebra, before, after):
    return algebra.norm(jump(algebra, before, after)[3:6]) * (SPEED_M_S / 1000)


def build(inputs, form):
    coasts, phases, free = inputs["coasts"], [], np.full(6, FREE)
    for k, (longitudes, rows) in enumerate(coasts):
        first, last = k == 0, k == len(coasts) - 1
        moving = ({} if first else {START: longitudes[0]}) | ({} if last else {END: longitudes[-1]})
        phase = Phase(
            rates, Samples(longitudes, rows), Samples(longitudes, rows[:, :0]),
            rows[0] if first else free, rows[-1] if last else free,
            reach={end: (guess - _REACH_RAD, guess + _REACH_RAD) for end, guess in moving.items()},
            share=np.ptp(longitudes) / (coasts[-1][0][-1] - coasts[0][0][0]),
        )  # fmt: skip
        phases.append(phase)
    joints = [((k, END), (k + 1, START)) for k in range(len(coasts) - 1)]
    return Case(phases, [Term(gap, joint) for joint in joints], [Term(impulse_km_s, joint) for joint in joints])


def cartesian_rates(time, state):
    x, y, z, *velocity = state.tolist()
    squared = x * x + y * y + z * z
    pull, flattening, latitude = -(squared**-1.5), 1.5 * J2 / squared, 5 * z * z / squared
    level = pull * (1 + flattening * (1 - latitude))
    return [*velocity, level * x, level * y, pull * (1 + flattening * (3 - latitude)) * z]


def _periapsis(state):
    momentum = np.cross(state[:3], state[3:])
    return momentum @ momentum / (1 + np.linalg.norm(np.cross(state[3:], momentum) - NUMPY.unit(state[:3])))


def errors(inputs, arcs, propagate):
    from scipy.integrate import solve_ivp

    times = [0, *(arc.last[5] for arc in arcs[:-1]), inputs["duration"]]
    impulses = [jump(NUMPY, before.last, after.first)[3:] for before, after in itertools.pairwise(arcs)]
    state, lowest = inputs["departure"], np.inf
    for span, impulse in zip(itertools.pairwise(times), [np.zeros(3), *impulses], strict=True):
        kicked = state + np.append(np.zeros(3), impulse)
        state = solve_ivp(cartesian_rates, span, kicked, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
        lowest = min(lowest, _periapsis(kicked), _periapsis(state))
    miss, delta_v_m_s = state - inputs["target"], np.linalg.norm(impulses, axis=1).sum() * SPEED_M_S
    return delta_v_m_s, {
        "position_m": (np.linalg.norm(miss[:3]) * LENGTH_M, POSITION_LIMIT_M),
        "velocity_m_s": (np.linalg.norm(miss[3:]) * SPEED_M_S, VELOCITY_LIMIT_M_S),
        "too low by m": (LEAST_PERIAPSIS_M - lowest * LENGTH_M, 0),
        "time running backwards": (-np.diff(times).min(), 0),
    }
