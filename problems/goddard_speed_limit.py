"""Goddard's rocket with full, singular, constrained and coast arcs. Values from OptimalControl.jl's tests."""

import numpy as np

import vms

OPTIMUM = 1.01257
SWITCHES = (0.02350968, 0.05973738, 0.10157135)
FINAL_TIME = 0.20204744
INITIAL_COSTATES = {"r": -3.94576466, "v": -0.15039560, "m": -0.05371271}


def build():
    problem = vms.Problem("Goddard rocket with a speed limit")
    ascent = problem.phase("ascent", start=0, end=vms.free(guess=0.2))
    r = ascent.state("r", initial=1)
    v = ascent.state("v", initial=0)
    m = ascent.state("m", initial=1, final=0.6)
    u = ascent.control("u", bounds=(0, 1))
    drag = 310 * v**2 * np.exp(-500 * (r - 1))
    ascent.dynamics(r=v, v=(3.5 * u - drag) / m - 1 / r**2, m=-7 * u)
    ascent.path(v <= 0.1)
    problem.maximize(r.final)
    return problem
