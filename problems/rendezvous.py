"""Published rendezvous in linearised relative motion, as dicts for `missions.proximity`, and one in a corridor.

The inputs are those of S. Cuevas del Valle's ADMM-library, which re-implements the cases of Arzelier et al., Carter and
Alvarez, and Benedikter and Zavoli. The optima were recomputed for these inputs, each with a dual bound.
"""

import math

# With a mean motion of 1 rad/s, the cases without dimensions keep their numbers.
_UNIT_RATE = {"a_km": 1, "mu_km3_s2": 1}
_ATV = {"a_km": 6763, "e": 0.0052}
_PRISMA = {"a_km": 7011, "e": 0.004}
_SIMBOL_X = {"a_km": 106246.9753, "e": 0.798788, "true_anomaly_deg": 135}
_PRISMA_PERIOD_S = 2 * math.pi * math.sqrt(7011**3 / 398600.4418)

# The target, the duration, the start and the end as (x, z, x′, z′), and the optima in the 2-norm and the 1-norm.
PUBLISHED = {
    "ATV": (_ATV, 7200, (-30000, 500, 8.514, 0), (-100, 0, 0, 0), 10.795001, 10.841465),
    "ATV long": (_ATV, 55350, (-30000, 500, 8.514, 0), (-100, 0, 0, 0), 7.743558, 7.750016),
    "PRISMA A": (_PRISMA, 64620, (-10000, 0, 0, 0), (-100, 0, 0, 0), 0.1025247, 0.1026287),
    "PRISMA B": (_PRISMA, 12 * _PRISMA_PERIOD_S, (10000, 0, 0, 0), (100, 0, 0, 0), 0.0965929, 0.0968476),
    "SIMBOL-X": (
        _SIMBOL_X, 49995, (18309.5, -23764.7, -0.0542, -0.0418), (335.12, -371.1, 0.00155, 0.0014), 1.321213, 1.791480,
    ),
    "Carter A": (_UNIT_RATE, 2 * math.pi, (1, 0, 0, 0), (0, 0, 0, 0.427), 0.2670851, 0.2973480),
    "Carter B": (_UNIT_RATE, 2 * math.pi, (1, 0, 0, 0), (0, 0, 0, 0), 0.1059541, 0.1061033),
    "circle to circle": (_UNIT_RATE, 10, (-math.pi, 1 / 6, 1 / 4, 0), (0, 0, 0, 0), 0.1782829, 0.1810910),
}  # fmt: skip
# By the seconds between the samples at which the limits hold.
CORRIDOR_OPTIMA = {30: (0.4065491, 0.4760590), 5: (0.4066908, 0.4761384)}


def _state(x, z, x_rate, z_rate):
    return {"position_m": [x, 0, z], "velocity_m_s": [x_rate, 0, z_rate]}


def published(name):
    target, duration_s, start, end, *_ = PUBLISHED[name]
    approach = {"duration_s": duration_s, "start": _state(*start), "end": _state(*end)}
    return {"name": name, "target": dict(target), "approach": approach}


def corridor(**approach):
    """Eleven impulses inside a pyramid behind the target. After a failure the chaser stays 18 m behind it."""
    ends = {"start": {"position_m": [-250, 20, -30]}, "end": {"position_m": [-20, 0, 0]}}
    return {
        "name": "corridor",
        "target": {"a_km": 6778.137},
        "approach": {"duration_s": 3000, **ends, **approach},
        "impulses": {"count": 11},
        "corridor": {"half_angle_deg": 10, "shape": "pyramid"},
        "passive_safety": {"horizon_s": 5550, "plane": {"normal": [-1, 0, 0], "distance_m": 18}},
    }
