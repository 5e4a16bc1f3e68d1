"""The fastest slide between two points. In closed form, a cycloid."""

import numpy as np

import vms

OPTIMUM = 1.801603122453


def build():
    problem = vms.Problem("brachistochrone")
    g = problem.parameter("g", 9.80665)
    slide = problem.phase("slide", start=0, end=vms.free(guess=2, bounds=(0.5, 10)))
    slide.state("x", initial=0, final=10)
    slide.state("y", initial=0, final=5)
    v = slide.state("v", initial=0, guess=vms.linear(0, 10))
    angle = slide.control("angle", guess=0.5)
    slide.dynamics(x=v * np.cos(angle), y=v * np.sin(angle), v=g * np.sin(angle))
    problem.minimize(slide.end)
    return problem
