"""The space shuttle's greatest crossrange, in feet and slugs, from Betts' Practical Methods.

The final latitude in degrees is the book's, as quoted in Dymos' test_reentry.py. The constants, bounds and guess
are those of MAPTOR's example shuttle_reentry, without its scaling.
"""

import numpy as np

import vms

OPTIMUM = 34.1412
RELATIVE_ERROR = 3e-6
DEGREE = np.pi / 180


def build(heat_limit=None):
    """`heat_limit` caps the heating of the wing's leading edge, in BTU/ft²/s."""
    problem = vms.Problem("shuttle reentry")
    entry = problem.phase("entry", start=0, end=vms.free(guess=2000))
    steepest = (-89 * DEGREE, 89 * DEGREE)
    h = entry.state("h", initial=260000, final=80000, bounds=(0, None))
    entry.state("longitude", initial=0)
    latitude = entry.state("latitude", initial=0, bounds=steepest)
    v = entry.state("v", initial=25600, final=2500, bounds=(1, None))
    climb = entry.state("climb", initial=-DEGREE, final=-5 * DEGREE, bounds=steepest)
    heading = entry.state("heading", initial=90 * DEGREE)
    attack = entry.control("attack", bounds=(-90 * DEGREE, 90 * DEGREE), guess=0) / DEGREE
    bank = entry.control("bank", bounds=(-90 * DEGREE, DEGREE), guess=-45 * DEGREE)

    r = 20902900 + h
    gravity = 0.14076539e17 / r**2
    density = 0.002378 * np.exp(-h / 23800)
    loading = 0.5 * density * v**2 * 2690 / (203000 / 32.174)
    lift = loading * (-0.20704 + 0.029244 * attack)
    drag = loading * (0.07854 - 0.61592e-2 * attack + 0.621408e-3 * attack**2)
    sweep = v * np.cos(climb) / r
    entry.dynamics(
        h=v * np.sin(climb),
        longitude=sweep * np.sin(heading) / np.cos(latitude),
        latitude=sweep * np.cos(heading),
        v=-drag - gravity * np.sin(climb),
        climb=(lift * np.cos(bank) - gravity * np.cos(climb)) / v + sweep,
        heading=lift * np.sin(bank) / (v * np.cos(climb)) + sweep * np.sin(heading) * np.tan(latitude),
    )
    if heat_limit is not None:
        exposure = 1.0672181 - 0.19213774e-1 * attack + 0.21286289e-3 * attack**2 - 0.10117e-5 * attack**3
        entry.path(exposure * 17700 * np.sqrt(density) * (1e-4 * v) ** 3.07 <= heat_limit)
    problem.maximize(latitude.final / DEGREE)
    return problem
