"""A crane that moves and hoists a container with little swing, under limits on both speeds.

The statement, the guess and the reference value were read in MAPTOR's example container_crane.
"""

import vms

OPTIMUM = 0.0375195
RELATIVE_ERROR = 3e-6


def build():
    problem = vms.Problem("container crane")
    move = problem.phase("move", start=0, end=9)
    move.state("trolley", initial=0, final=10)
    rope = move.state("rope", initial=22, final=14)
    swing = move.state("swing", initial=0, final=0)
    speed = move.state("speed", initial=0, final=2.5, bounds=(-2.5, 2.5))
    payout = move.state("payout", initial=-1, final=0, bounds=(-1, 1))
    swing_rate = move.state("swing_rate", initial=0, final=0)
    drive = move.control("drive", bounds=(-2.83374, 2.83374))
    hoist = move.control("hoist", bounds=(-0.80865, 0.71265))
    move.dynamics(
        trolley=speed,
        rope=payout,
        swing=swing_rate,
        speed=drive + 17.2656 * swing,
        payout=hoist,
        swing_rate=-(drive + 27.0756 * swing + 2 * payout * swing_rate) / rope,
    )
    problem.minimize(move.integral(swing**2 + swing_rate**2 + 0.01 * (drive**2 + hoist**2)) / 2)
    return problem
