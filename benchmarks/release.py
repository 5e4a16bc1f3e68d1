"""The default solve beside that of an earlier commit, on the peers' cases, on problems/ and on the CubeSat's mission.

    python -m benchmarks.release [--commit de95c6b] [--names ...] [--repeats 5] [--limit SECONDS]

Each version runs in a process of its own with one thread, and the two take turns. Both get today's statement of each
problem and no settings. "Again" solves the same Problem object once more; "anew" solves one that was just declared,
so its equations are derived again. Compilation is left out of both. It needs a git clone.
"""

import argparse
import contextlib
import functools
import math
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean, median

import problems
import vms
from benchmarks.peers.cases import NAMES, module_of
from benchmarks.peers.tools import with_vms

ROOT = Path(__file__).parents[1]
MISSION = "cubesat mission"
GROUPS = {
    "peer cases": [f"peer {name}" for name in NAMES],
    "problems/": [*problems.GRECO, *problems.CLASSIC, "ascent", *problems.PUBLISHED, *problems.HARD],
    "mission": [MISSION],
}
# Solves that take longer than this are repeated only twice.
SLOW_S = 2.0


def declared(name, inputs):
    if not name.startswith("peer "):
        return problems.case(name).build()
    case = module_of(name.removeprefix("peer "))
    return with_vms.Solver(case.build(inputs, case.FORMS[0]), {}).problem


def timed(solve):
    began = time.perf_counter()
    result = solve()
    return time.perf_counter() - began, result


def serve():
    """Answers each request with the seconds, and for a first solve with the objective and the verdict."""
    replies, kept = os.fdopen(os.dup(1), "wb"), {}
    os.dup2(2, 1)
    with contextlib.suppress(EOFError):
        while True:
            kind, name, inputs, limit_s = pickle.load(sys.stdin.buffer)
            if name == MISSION:
                seconds, flown = timed(lambda: vms.missions.solve(ROOT / "applications/cubesat/january_2028.toml"))
                reply = seconds, flown.summary()["final_mass_kg"], flown.summary()["verified"]
            else:
                problem = kept[name] if kind == "again" else declared(name, inputs)
                method = vms.Shooting(time_limit_s=limit_s)
                try:
                    seconds, solution = timed(functools.partial(vms.solve, problem, method))
                    reply = seconds, solution.objective, kind == "first" and solution.verify().passed
                except vms.ConvergenceError:
                    reply = None
                kept = {name: problem}
            pickle.dump(reply, replies)
            replies.flush()


@contextlib.contextmanager
def version(folder):
    """A function that puts a request to the vms in `folder`."""
    environment = {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "VMS_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        [sys.executable, "-m", "benchmarks.release", "--serve"], cwd=folder, env=os.environ | environment,
        stdin=subprocess.PIPE, stdout=subprocess.PIPE,
    ) as process:  # fmt: skip

        def ask(*request):
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield ask


def compare(name, versions, options):
    """Prints one row. Returns the earlier time over today's, again and anew, unless a version failed."""
    from benchmarks.peers.inputs import inputs_of

    request = name, inputs_of(name.removeprefix("peer ")) if name.startswith("peer ") else None, options.limit
    firsts = [ask("first", *request) for ask in versions]
    times = {(kind, k): [] for kind in ("again", "anew") for k in (0, 1)}
    for turn in range(options.repeats):
        for (kind, k), samples in times.items():
            if firsts[k] and not (turn > 1 and samples[0] > SLOW_S):
                samples.append((versions[k](kind, *request) or [math.inf])[0])
    ms = {key: 1e3 * median(samples) if samples else math.nan for key, samples in times.items()}
    ratios = [ms[kind, 0] / ms[kind, 1] for kind in ("again", "anew")]
    answers = [f"{first[1]:.9g}{'' if first[2] else ' unverified'}" if first else "failed" for first in firsts]
    print(
        f"{name:22}{ms['again', 0]:10.1f}{ms['again', 1]:9.1f}{ratios[0]:8.2f}{ratios[1]:8.2f}"
        f"{answers[0]:>18}{answers[1]:>18}",
        flush=True,
    )
    return ratios if all(firsts) else None


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.release", description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default="de95c6b", help="the earlier version")
    parser.add_argument("--names", nargs="+", choices=[name for names in GROUPS.values() for name in names])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--limit", type=float, default=30, metavar="SECONDS", help="for one solve")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve()
        return
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", options.commit, "vms"], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        print(f"{'':22}{'then, ms':>10}{'now, ms':>9}{'again':>8}{'anew':>8}{'objective then':>18}{'now':>18}")
        with version(folder) as earlier, version(ROOT) as today:
            for group, names in GROUPS.items():
                chosen = [name for name in names if name in (options.names or names)]
                if rows := [row for name in chosen if (row := compare(name, (earlier, today), options))]:
                    again, anew = zip(*rows, strict=True)
                    print(
                        f"{group}, over {len(rows)} that both solve: geometric mean {geometric_mean(again):.2f} again "
                        f"and {geometric_mean(anew):.2f} anew; least {min(again):.2f} and {min(anew):.2f}\n"
                    )


if __name__ == "__main__":
    main()
