"""A single stage to orbit in the least time, in a vertical plane, under a limit on the dynamic pressure.

There is no published optimum: the two methods are held against each other. Units are km, s and kg.
"""

import numpy as np

import vms
from vms import astro

MU, RADIUS_KM, ORBIT_KM = 398600.4418, 6378.137, 150.0


def build():
    problem = vms.Problem("ascent")
    limit_pa = problem.parameter("limit_pa", 30e3)
    climb = problem.phase("climb", start=0, end=vms.free(guess=200))
    height = climb.state("height", initial=0, final=ORBIT_KM)
    velocity = climb.state("velocity", size=2, initial=[0.05, 0], final=[0, np.sqrt(MU / (RADIUS_KM + ORBIT_KM))])
    mass = climb.state("mass", initial=50e3, guess=vms.linear(50e3, 10e3))
    throttle = climb.control("throttle", bounds=(0, 1), guess=0.9)
    direction = climb.control("direction", size=2, guess=[0.7, 0.7])
    radius, density, (up, ahead) = RADIUS_KM + height, 1.225 * np.exp(-height / 7.2), velocity
    gravity = np.array([(ahead**2 - MU / radius) / radius, -up * ahead / radius])
    drag = astro.drag_and_lift(velocity, density, 8, mass, 0.3)
    thrust_n = 1.1e6 * throttle
    climb.dynamics(height=up, velocity=gravity + drag + thrust_n / 1000 / mass * direction, mass=-thrust_n / 4400)
    climb.path(direction @ direction <= 1)
    climb.path(astro.dynamic_pressure(velocity, density) <= limit_pa)
    problem.minimize(climb.end)
    return problem
