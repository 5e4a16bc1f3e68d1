"""Betts' Alp rider: the state of a stiff linear system is kept small, but outside a ball that swells four times.

The value is that of example 10.1 in Practical Methods (3rd edition), as quoted in opty's example betts-10-1.
The guess and the bounds on the controls follow PSOPT's example alpine. That example also holds the states within ±4,
which is another problem: the book's optimum takes y[2] to −4.417.
"""

import numpy as np

import vms

OPTIMUM = 2030.85609
RELATIVE_ERROR = 3e-6
# With state_limit=4. No value is published: this is vms's, to which fixed meshes with other quadratures also tend.
OPTIMUM_WITHIN_4 = 2033.18485


def build(state_limit=np.inf):
    problem = vms.Problem("Alp rider")
    flight = problem.phase("flight", start=0, end=20)
    guess = vms.linear([2, 2, 2, 1], [1, 3, 1, -2])
    y = flight.state(
        "y", size=4, initial=[2, 1, 2, 1], final=[2, 3, 1, -2], bounds=(-state_limit, state_limit), guess=guess
    )
    u = flight.control("u", size=2, bounds=(-500, 500), guess=0)
    flight.dynamics(
        y=[
            -10 * y[0] + u[0] + u[1],
            -2 * y[1] + u[0] + 2 * u[1],
            -3 * y[2] + 5 * y[3] + u[0] - u[1],
            5 * y[2] - 3 * y[3] + u[0] + 3 * u[1],
        ]
    )

    def peak(time, sharpness):
        return np.exp(-sharpness * (flight.time - time) ** 2)

    terrain = 3 * (peak(3, 12) + peak(6, 10) + peak(10, 6)) + 8 * peak(15, 4) + 0.01
    flight.path(y @ y >= terrain)
    problem.minimize(flight.integral(100 * (y @ y) + 0.01 * (u @ u)))
    return problem
