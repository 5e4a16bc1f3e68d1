"""The largest circular orbit in a given time; Bryson and Ho (1975). Value from the YAPSS test suite."""

import vms

OPTIMUM = 1.5252777


def build():
    problem = vms.Problem("orbit raising")
    thrust = problem.parameter("thrust", 0.1405)
    spiral = problem.phase("spiral", start=0, end=3.32)
    r = spiral.state("r", initial=1)
    v_r = spiral.state("v_r", initial=0, final=0)
    v_theta = spiral.state("v_theta", initial=1)
    u = spiral.control("u", size=2, guess=[0, 1])
    acceleration = thrust / (1 - 0.0749 * spiral.time) * u
    spiral.dynamics(
        r=v_r,
        v_r=v_theta**2 / r - 1 / r**2 + acceleration[0],
        v_theta=-v_r * v_theta / r + acceleration[1],
    )
    spiral.path(u @ u == 1)
    problem.constrain(v_theta.final == r.final**-0.5)
    problem.maximize(r.final)
    return problem
