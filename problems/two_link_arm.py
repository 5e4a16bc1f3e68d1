"""The quickest move of a two-link arm, with bang-bang torques. PSOPT's example twolinkarm.

The value is the finest in that example's header, for 80 nodes. It is an upper bound: 40 nodes give 2.985042,
and 400 constant controls give 2.98229.
"""

import numpy as np

import vms

OPTIMUM = 2.983021
RELATIVE_ERROR = 3e-4


def build():
    problem = vms.Problem("two-link arm")
    move = problem.phase("move", start=0, end=vms.free(guess=3, bounds=(1, 10)))
    inner = move.state("inner_rate", initial=0, final=0, bounds=(-2, 2))
    outer = move.state("outer_rate", initial=0, final=0, bounds=(-2, 2))
    elbow = move.state("elbow", initial=0.5, final=0.5, bounds=(-2, 2))
    move.state("shoulder", initial=0, final=0.522, bounds=(-2, 2), guess=0.522)
    u = move.control("u", size=2, bounds=(-1, 1), guess=0)
    coupling, whirl = 1.5 * np.cos(elbow), 1.5 * np.sin(elbow)
    on_inner, on_outer = u[0] - u[1] + whirl * outer**2, u[1] - whirl * inner**2
    determinant = 28 / 9 - coupling**2
    move.dynamics(
        inner_rate=(4 / 3 * on_inner - coupling * on_outer) / determinant,
        outer_rate=(7 / 3 * on_outer - coupling * on_inner) / determinant,
        elbow=outer - inner,
        shoulder=inner,
    )
    problem.minimize(move.end)
    return problem
