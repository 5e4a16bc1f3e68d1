"""A dense, state-dependent np.linalg.solve in the dynamics: the time to trace, compile and solve.

    python -m benchmarks.linear_solve [--size 30] [--matrix cosines]

Each problem starts from an empty kernel cache. A small problem is solved first, so that the loops which all models
share are ready, as they are after the first use of an installation.
"""

import argparse
import os
import tempfile
import time

import numpy as np

import vms

# What is added to a constant matrix, from the states and from a second constant matrix.
MATRICES = {
    "cosines": lambda x, weights: weights * np.cos(x[:, None] - x),
    "outer": lambda x, weights: np.outer(x, x) + np.diag(x**2),
    "one-state": lambda x, weights: weights * np.sin(x[0]),
}


def regulator(size, matrix):
    """Bring `size` states near to zero by one control, with A(x) x' = b u − x."""
    random = np.random.default_rng(0)
    constant = 2 * np.eye(size) + random.uniform(-1, 1, (size, size)) / np.sqrt(size)
    weights, gains = random.uniform(-1, 1, (size, size)) / np.sqrt(size), random.uniform(-1, 1, size)
    problem = vms.Problem()
    phase = problem.phase("run", start=0, end=1)
    x, u = phase.state("x", size=size, initial=random.uniform(-1, 1, size)), phase.control("u")
    phase.dynamics(x=np.linalg.solve(constant + MATRICES[matrix](x, weights), gains * u - x))
    problem.minimize(phase.integral(u**2) + x.final @ x.final)
    return problem


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--size", type=int, default=30)
    parser.add_argument("--matrix", choices=MATRICES, action="append")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["VMS_CACHE_DIR"] = folder
        vms.solve(regulator(2, "outer"))
        for matrix in arguments.matrix or MATRICES:
            start, processor = time.perf_counter(), time.process_time()
            solution = vms.solve(regulator(arguments.size, matrix))
            wall, processor = time.perf_counter() - start, time.process_time() - processor
            print(
                f"{matrix:10} {wall:5.1f} s, {processor:5.1f} s of processor time, "
                f"objective {solution.objective:.8f}, verified: {solution.verify().passed}"
            )


if __name__ == "__main__":
    main()
