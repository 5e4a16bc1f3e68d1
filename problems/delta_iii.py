"""A four-phase ascent to a transfer orbit in SI units; Benson (2005). Value from YAPSS, and Betts (2010)."""

import itertools

import numpy as np

import vms

OPTIMUM = 7529.712

MU = 3.986012e14
RADIUS = 6378145.0
SPIN = np.array([0, 0, 7.29211585e-5])
# Thrust and mass flow.
BOOSTER = np.array([628500, 17010 / 75.2])
STAGE_1 = np.array([1083100, 95550 / 261])
STAGE_2 = np.array([110094, 16820 / 700])
# The engines that burn, the end of the burn, and the mass dropped then.
STAGES = (
    (6 * BOOSTER + STAGE_1, 75.2, 13680),
    (3 * BOOSTER + STAGE_1, 150.4, 6840),
    (STAGE_1, 261, 8830),
    (STAGE_2, vms.free(guess=961, bounds=(262, 961)), None),
)


def target_vectors():
    """The angular momentum and eccentricity vectors of the target orbit, and its third axis."""
    a, e = 24361140.0, 0.7308
    i, node, argument = np.radians([28.5, 269.8, 130.5])
    normal = np.array([np.sin(i) * np.sin(node), -np.sin(i) * np.cos(node), np.cos(i)])
    to_node = np.array([np.cos(node), np.sin(node), 0])
    to_perigee = np.cos(argument) * to_node + np.sin(argument) * np.cross(normal, to_node)
    return np.sqrt(MU * a * (1 - e**2)) * normal, e * to_perigee, np.cross(normal, to_perigee)


def build():
    problem = vms.Problem("Delta III")
    pad = RADIUS * np.array([np.cos(np.radians(28.5)), 0, np.sin(np.radians(28.5))])
    initial = {"r": pad, "v": np.cross(SPIN, pad), "m": 301454}
    start, phases, masses = 0, [], []
    for number, ((thrust, flow), end, _) in enumerate(STAGES, start=1):
        phase = problem.phase(f"burn {number}", start=start, end=end)
        r = phase.state("r", size=3, initial=initial.get("r"))
        v = phase.state("v", size=3, initial=initial.get("v"))
        m = phase.state("m", initial=initial.get("m"))
        u = phase.control("u", size=3, guess=pad / RADIUS)
        distance, wind = np.linalg.norm(r), v - np.cross(SPIN, r)
        density = 1.225 * np.exp(-(distance - RADIUS) / 7200)
        drag = -0.5 * density * 0.5 * 4 * np.pi * np.linalg.norm(wind) * wind
        phase.dynamics(r=v, v=-MU * r / distance**3 + (thrust * u + drag) / m, m=-flow)
        phase.path(u @ u == 1)
        phase.path(distance >= RADIUS)
        start, initial = end, {}
        phases.append(phase)
        masses.append(m)
    for k, (first, second) in enumerate(itertools.pairwise(phases)):
        problem.link(first, second, skip=["m"])
        problem.constrain(masses[k + 1].initial == masses[k].final - STAGES[k][2])

    momentum, eccentricity, across = target_vectors()
    h = np.cross(r.final, v.final)
    miss = np.cross(v.final, h) / MU - r.final / np.linalg.norm(r.final) - eccentricity
    problem.constrain(h == momentum)
    problem.constrain([miss @ eccentricity == 0, miss @ across == 0])
    problem.maximize(m.final)
    return problem
