"""A sweep of 100 Earth-Mars missions on one worker, on two, and on Dask; and the memory over 3000 solves.

    python -m benchmarks.sweep [--cases 100]

Each time is that of a whole script, with its imports. The Dask scheduler and its two workers run on 127.0.0.1, and one
worker is killed part of the way through.
"""

import argparse
import gc
import json
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from statistics import median

import numpy as np
import psutil

import vms
from problems import van_der_pol


def final_mass_kg(thrust_n):
    mission = tomllib.loads(vms.missions.template("earth-mars"))
    mission["spacecraft"]["thrust_n"] = thrust_n
    return vms.missions.solve(mission).solution.objective


def memory_growth():
    """Each solve is of a problem built afresh, with its own numbers."""
    for count in range(1, 3001):
        problem = van_der_pol.build()
        problem.constrain(problem.variable("spare") == count / 1000)
        vms.solve(problem, vms.Shooting(segments=5)).verify()
        if count in (100, 1000, 2000, 3000):
            gc.collect()
            size_mb = psutil.Process().memory_info().rss / 1e6
            print(f"after {count} solves: {size_mb:.1f} MB, {len(gc.get_objects())} objects", flush=True)


def in_new_processes(cases, workers, copies=1):
    """The seconds that so many scripts take side by side, each sweeping its part of the cases, and their values."""
    began, command = time.perf_counter(), [sys.executable, "-m", "benchmarks.sweep", "--only", str(workers)]
    scripts = [
        subprocess.Popen([*command, *map(repr, cases[k::copies])], stdout=subprocess.PIPE) for k in range(copies)
    ]
    values = [json.loads(script.communicate()[0]) for script in scripts]
    return time.perf_counter() - began, values[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.only:
        workers, *cases = options.only
        print(json.dumps([result.value for result in vms.sweep(final_mass_kg, cases, executor=int(workers))]))
        return

    # Imported here, so that the timed scripts do not pay for it.
    from tests.sweeps.cluster import dask_cluster

    cases = np.linspace(0.45, 0.9, options.cases).tolist()
    final_mass_kg(cases[0])
    memory_growth()
    ratios, ceilings = [], []
    for _ in range(options.repeats):
        (one, expected), (two, found), (halves, _) = (
            in_new_processes(cases, *counts) for counts in ((1, 1), (2, 1), (1, 2))
        )
        print(f"one worker {one:.1f} s, two {two:.1f} s, two scripts with half each {halves:.1f} s", flush=True)
        print(f"  {expected.count(None)} failed; the same to the last digit: {found == expected}")
        ratios.append(one / two)
        ceilings.append(one / halves)
    print(f"two workers are {median(ratios):.2f} times faster; two scripts side by side {median(ceilings):.2f}")
    with tempfile.TemporaryDirectory() as folder, dask_cluster(Path(folder), 2) as (address, workers):

        def kill_one(text):
            if text.startswith(f"cases finished: {3 * len(cases) // 4} of"):
                workers[0].kill()

        found = [result.value for result in vms.sweep(final_mass_kg, cases, executor=address, progress=kill_one)]
        print(f"a worker was killed: {workers[0].poll() is not None}; the same to the last digit: {found == expected}")


if __name__ == "__main__":
    main()
