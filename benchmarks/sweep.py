"""A sweep of 100 Earth-Mars missions on one worker, on two, and on Dask; and the memory over 1000 solves.

    python -m benchmarks.sweep [--cases 100]

The times include starting the local processes. The Dask scheduler and its two workers run on 127.0.0.1, and one
worker is killed part of the way through.
"""

import argparse
import gc
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import psutil

import vms
from problems import van_der_pol
from tests.sweeps.cluster import dask_cluster
from vms import missions


def final_mass_kg(thrust_n):
    mission = tomllib.loads(missions.template("earth-mars"))
    mission["spacecraft"]["thrust_n"] = thrust_n
    return missions.solve(mission).solution.objective


def timed_sweep(label, cases, executor, progress=None):
    began = time.perf_counter()
    results = vms.sweep(final_mass_kg, cases, executor=executor, progress=progress)
    seconds = time.perf_counter() - began
    print(f"{label}: {seconds:.1f} s, {sum(own.error is not None for own in results)} failed", flush=True)
    return seconds, [own.value for own in results]


def memory_growth():
    """Each solve is of a problem built afresh, with its own numbers."""
    for count in range(1, 1001):
        problem = van_der_pol.build()
        problem.constrain(problem.variable("spare") == count / 1000)
        vms.solve(problem, vms.Shooting(segments=5)).verify()
        if count in (100, 200, 500, 1000):
            gc.collect()
            print(f"after {count} solves: {psutil.Process().memory_info().rss / 1e6:.1f} MB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=100)
    cases = np.linspace(0.45, 0.9, parser.parse_args().cases).tolist()
    final_mass_kg(cases[0])
    memory_growth()
    (one, expected), (two, found) = (timed_sweep(f"{count} local", cases, count) for count in (1, 2))
    print(f"ratio {one / two:.2f}; the same to the last digit: {found == expected}")
    with tempfile.TemporaryDirectory() as folder, dask_cluster(Path(folder), 2) as (address, workers):

        def kill_one(text):
            if text.startswith(f"cases finished: {3 * len(cases) // 4} of"):
                workers[0].kill()

        found = timed_sweep("Dask", cases, address, kill_one)[1]
        print(f"a worker was killed: {workers[0].poll() is not None}; the same to the last digit: {found == expected}")


if __name__ == "__main__":
    main()
