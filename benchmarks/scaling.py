"""How set-up time, time per iteration and memory grow with ten times the segments, or the phases.

    python -m benchmarks.scaling

Each size runs in a new process. Set-up is all that precedes the first iteration, declaration included, and
memory is the rise of the peak over that of a tiny solve, which loads the same code.
"""

import itertools
import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import vms

SIZES = {"segments": ((1, 2000), (1, 20_000)), "phases": ((100, 10), (1000, 10))}
# With any option of its own, IPOPT starts on the mesh given, and not on a coarser one.
ONE_MESH = {"max_iter": 1000}


def oscillator(phase_count):
    """Van der Pol's oscillator, cut into linked phases."""
    problem, phases, cost = vms.Problem(), [], 0
    for k in range(phase_count):
        phase = problem.phase(f"part {k}", 5 * k / phase_count, 5 * (k + 1) / phase_count)
        x = phase.state("x", size=2, initial=None if k else [1, 0], guess=[1, 0])
        u = phase.control("u", bounds=(-0.2, 0.8))
        phase.dynamics(x=[x[1], (1 - x[0] ** 2) * x[1] - x[0] + u])
        cost += phase.integral(x @ x + u**2)
        phases.append(phase)
    for pair in itertools.pairwise(phases):
        problem.link(*pair)
    problem.minimize(cost)
    return problem


def measure(phase_count, segments):
    def run(phase_count, segments):
        marks = [time.perf_counter()]
        method = vms.Shooting(segments=segments, control_degree=1, integrator="rk4", steps=4, ipopt=ONE_MESH)
        vms.solve(oscillator(phase_count), method, progress=lambda step: marks.append(time.perf_counter()))
        return marks[1] - marks[0], np.median(np.diff(marks[1:])), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    before = run(min(phase_count, 3), 5)[2]
    setup, iteration, peak = run(phase_count, segments)
    return setup, iteration, (peak - before) / 1024


def main():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, sizes in SIZES.items():
            rounds = [[pool.submit(measure, *size).result() for size in sizes] for _ in range(3)]
            for k, label in enumerate(("set-up, s", "iteration, s", "memory, MB")):
                small, large = (statistics.median(timings[size][k] for timings in rounds) for size in (0, 1))
                print(f"10 × {name:<9}{label:<13}{small:9.3f} ->{large:9.3f}   ratio {large / small:5.1f}", flush=True)


if __name__ == "__main__":
    main()
