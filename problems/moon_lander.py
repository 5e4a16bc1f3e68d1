"""A soft vertical landing on least fuel: a fall, then full thrust. PSOPT's example moon.

The value is that of the two arcs in closed form. The example's own, 1.420377, is from one polynomial on 70 nodes,
which blurs the switch.
"""

import vms

OPTIMUM = 1.4203126
RELATIVE_ERROR = 1e-6


def build():
    problem = vms.Problem("moon lander")
    descent = problem.phase("descent", start=0, end=vms.free(guess=1.5, bounds=(0, 1000)))
    descent.state("h", initial=1, final=0, bounds=(-20, 20))
    v = descent.state("v", initial=-0.783, final=0, bounds=(-20, 20))
    m = descent.state("m", initial=1, bounds=(0.01, 1), guess=vms.linear(1, 0.01))
    thrust = descent.control("thrust", bounds=(0, 1.227))
    descent.dynamics(h=v, v=thrust / m - 1, m=-thrust / 2.349)
    problem.minimize(descent.integral(thrust))
    return problem
