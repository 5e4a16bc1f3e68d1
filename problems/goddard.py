"""Goddard's sounding rocket in feet and slugs, with a singular arc. Value from the YAPSS test suite."""

import numpy as np

import vms

OPTIMUM = 18550.87186


def build(foot=1.0):
    """`foot` is one foot in the unit of length to use."""
    problem = vms.Problem("Goddard rocket")
    ascent = problem.phase("ascent", start=0, end=vms.free(guess=45))
    h = ascent.state("h", initial=0)
    v = ascent.state("v", initial=0)
    m = ascent.state("m", initial=3, final=1)
    thrust = ascent.control("thrust", bounds=(0, 193.044 * foot))
    drag = 5.49153484923381e-5 / foot * v**2 * np.exp(-h / (23800 * foot))
    ascent.dynamics(h=v, v=(thrust - drag) / m - 32.174 * foot, m=-thrust / (1580.9425279876559 * foot))
    problem.maximize(h.final)
    return problem
