"""The problem of problems/delta_iii.py, in units of the Earth's radius, its μ and the lift-off mass.

The guess turns steadily from the pad to the target's perigee, and climbs early. Its thrust is up and east.
"""

import numpy as np

from benchmarks.peers.algebra import NUMPY
from benchmarks.peers.description import END, FREE, START, Case, Phase, Samples, Term, straight

# In kg. vms agrees on 20 and 68 segments to 4e-11, and CasADi's collocation on 64 to 3e-10. The published value
# is 7529.712.
OPTIMUM = 7529.7159662
ACCURACY = 1e-4
# Limits on the direction's length. Except where that is "bounded", the equations divide by it.
_LENGTHS = {"bounded": (0, 1), "normalised": (0.5, 1.5), "unit": (1, 1)}
FORMS = tuple(_LENGTHS)
SEGMENTS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192)

LENGTH_M, MASS_KG = 6378145.0, 301454.0
SPEED_M_S = float(np.sqrt(3.986012e14 / LENGTH_M))
TIME_S = LENGTH_M / SPEED_M_S
SPIN = np.array([0, 0, 7.29211585e-5 * TIME_S])
DRAG, SCALE_HEIGHT = 0.5 * 1.225 * 0.5 * 4 * np.pi * LENGTH_M / MASS_KG, 7200 / LENGTH_M
# Thrust and mass flow.
BOOSTER, STAGE_1, STAGE_2 = np.array([[628500, 17010 / 75.2], [1083100, 95550 / 261], [110094, 16820 / 700]]) * [
    TIME_S / SPEED_M_S / MASS_KG,
    TIME_S / MASS_KG,
]
ENGINES = (6 * BOOSTER + STAGE_1, 3 * BOOSTER + STAGE_1, STAGE_1, STAGE_2)
TIMES = np.array([0, 75.2, 150.4, 261, 961]) / TIME_S
DROPPED = np.array([13680, 6840, 8830, 0]) / MASS_KG

UP = np.array([np.cos(np.radians(28.5)), 0, np.sin(np.radians(28.5))])
# Rising at 1 mm/s, since an airspeed of zero has no derivative.
PAD = np.array([*UP, *np.cross(SPIN, UP) + UP * 1e-3 / SPEED_M_S, 1])
AXIS, ECCENTRICITY = 24361140 / LENGTH_M, 0.7308
_TILT, _NODE, _ARGUMENT = np.radians([28.5, 269.8, 130.5])
NORMAL = np.array([np.sin(_TILT) * np.sin(_NODE), -np.sin(_TILT) * np.cos(_NODE), np.cos(_TILT)])
_TO_NODE = np.array([np.cos(_NODE), np.sin(_NODE), 0])
TO_PERIGEE = np.cos(_ARGUMENT) * _TO_NODE + np.sin(_ARGUMENT) * np.cross(NORMAL, _TO_NODE)
ACROSS = np.cross(NORMAL, TO_PERIGEE)
MOMENTUM = np.sqrt(AXIS * (1 - ECCENTRICITY**2)) * NORMAL


def bounded_rates(algebra, s, x, u, given):
    r, v = x[0:3], x[3:6]
    density = algebra.exp((1 - algebra.norm(r)) / SCALE_HEIGHT)
    drag = algebra.shared(lambda wind: wind * algebra.norm(wind), v + algebra.cross(r, SPIN)) * (DRAG * density)
    return algebra.stack(v, (u * given[0] - drag) / x[6] - algebra.over_cube(r), -given[1])


def normalised_rates(algebra, s, x, u, given):
    return bounded_rates(algebra, s, x, algebra.unit(u), given)


def depth(algebra, x):
    # A few metres of room, since the rocket starts on the limit.
    return 1 - 1e-6 - algebra.norm(x[0:3])


def gap(algebra, before, after):
    return after[0:6] - before[0:6]


def off_orbit(algebra, point):
    r, v = point[0:3], point[3:6]
    momentum = algebra.cross(r, v)
    eccentricity = algebra.cross(v, momentum) - algebra.unit(r)
    in_plane = algebra.dot(eccentricity, TO_PERIGEE) - ECCENTRICITY, algebra.dot(eccentricity, ACROSS)
    return algebra.stack(momentum - MOMENTUM, *in_plane)


def _guess(times):
    share, perigee = times[:, None] / TIMES[-1], AXIS * (1 - ECCENTRICITY)
    ray = UP + share * (TO_PERIGEE - UP)
    up = ray / np.linalg.norm(ray, axis=1, keepdims=True)
    height, climb = (perigee - 1) * np.array([1 - (1 - share) ** 4, 4 * (1 - share) ** 3 / TIMES[-1]])
    level = PAD[3:6] + share * (np.linalg.norm(MOMENTUM) / perigee * ACROSS - PAD[3:6])
    return np.hstack([up * (1 + height), level + up * climb])


def build(inputs, form):
    rates, limits = bounded_rates if form == "bounded" else normalised_rates, (0, *_LENGTHS[form])
    phases, mass = [], 1.0
    for k, engine in enumerate(ENGINES):
        times = np.linspace(*TIMES[k : k + 2], 20)
        masses = mass - engine[1] * (times - times[0])
        phase = Phase(
            rates, Samples(times, np.column_stack([_guess(times), masses])),
            straight(TIMES[k : k + 2], 0.6 * (UP + np.array([0, 1, 0]))),
            np.array([*[FREE] * 6, mass]) if k else PAD, np.full(7, FREE),
            reach={END: (262 / TIME_S, TIMES[-1])} if k == 3 else {},
            norm_limits=limits, path=depth, constants=tuple(map(float, engine)), share=1 / 4,
        )  # fmt: skip
        phases.append(phase)
        mass = masses[-1] - DROPPED[k]
    links = [Term(gap, ((k, END), (k + 1, START))) for k in range(3)]
    # The final mass in units of 10 t.
    cost = Term(lambda algebra, point: -MASS_KG / 1e4 * point[6], ((3, END),))
    return Case(phases, [*links, Term(off_orbit, ((3, END),))], [cost])


def errors(inputs, arcs, propagate):
    state, lowest = PAD, 1.0
    for k, dropped in enumerate(DROPPED):
        rows = propagate(k, state)
        state, lowest = rows[-1, :7] - dropped * np.eye(7)[6], min(lowest, np.linalg.norm(rows[:, :3], axis=1).min())
    return state[6] * MASS_KG, {
        "orbit": (abs(off_orbit(NUMPY, state)).max(), 1e-4),
        "depth_m": ((1 - lowest) * LENGTH_M, 10),
    }
