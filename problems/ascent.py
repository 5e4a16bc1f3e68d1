"""A single stage to orbit with the most mass, in a vertical plane, under a limit on the dynamic pressure.

In the air the thrust is along the velocity, from a free kick at 50 m/s; after 80 s it is steered.
There is no published optimum: the two methods are held against each other. Units are km, s and kg.
"""

import numpy as np

import vms
from vms import astro

MU, RADIUS_KM, ORBIT_KM = 398600.4418, 6378.137, 150.0


def flight(problem, name, start, end, guess, steered):
    """`guess` has the height, the two speeds and the mass at both ends."""
    phase, (first, last) = problem.phase(name, start, end), np.array(guess)
    height = phase.state("height", guess=vms.linear(first[0], last[0]))
    velocity = phase.state("velocity", size=2, guess=vms.linear(first[1:3], last[1:3]))
    mass = phase.state("mass", guess=vms.linear(first[3], last[3]))
    thrust_n = 1.1e6 * phase.control("throttle", bounds=(0, 1), guess=0.9)
    direction = velocity / np.linalg.norm(velocity)
    if steered:
        direction = phase.control("direction", size=2, guess=[0.5, 0.8])
        phase.path(direction @ direction <= 1)
    radius, density, (up, ahead) = RADIUS_KM + height, 1.225 * np.exp(-height / 7.2), velocity
    gravity = np.array([(ahead**2 - MU / radius) / radius, -up * ahead / radius])
    drag = astro.drag_and_lift(velocity, density, 8, mass, 0.3)
    phase.dynamics(height=up, velocity=gravity + drag + thrust_n / 1000 / mass * direction, mass=-thrust_n / 4400)
    return phase, height, velocity, mass, astro.dynamic_pressure(velocity, density)


def build():
    problem, orbit = vms.Problem("ascent"), [ORBIT_KM, 0, np.sqrt(MU / (RADIUS_KM + ORBIT_KM))]
    pad, clear = [0, 0.05, 0.005, 50e3], [30, 0.8, 0.7, 32e3]
    turn, height, velocity, mass, pressure_pa = flight(problem, "turn", 0, 80, [pad, clear], steered=False)
    turn.path(pressure_pa <= problem.parameter("limit_pa", 30e3))
    problem.constrain([height.initial == 0, np.linalg.norm(velocity.initial) == 0.05, mass.initial == 50e3])
    end = vms.free(guess=200, bounds=(100, 220))
    climb, height, velocity, mass, _ = flight(problem, "climb", 80, end, [clear, [*orbit, 8e3]], steered=True)
    problem.link(turn, climb)
    problem.constrain(np.append(height.final, velocity.final) == orbit)
    problem.maximize(mass.final)
    return problem
