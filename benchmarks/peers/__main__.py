"""vms beside CasADi and ASSET: the time to the same independently checked accuracy.

    python -m benchmarks.peers [--asset-python PATH] [--cases ...] [--tools ...] [--threads N]
                               [--accuracy 1e-7] [--tune [SECONDS]]

Cold is a new process with an empty model cache, from its start to its first answer. Warm is another solve from
the same first guess in that process. Every tool gets the same equations, units, guess and number of threads,
and its own line of settings.toml. Peak memory includes the C compiler's. It needs Linux.

The peers keep their solver object, and so do the two tuned rows: vms, with the built-in solver, and vms-ipopt.
The others are a plain vms.solve. vms-accuracy is told only the check's limit on the objective,
vms-accuracy-builtin also uses the built-in solver, and vms-defaults gets no settings at all.

With --accuracy 1e-7 the objective must be so near the optimum, the other checks stay, and the lines are those of
settings_fine.toml. The CubeSat is left out, since it has several local optima.
"""

import argparse
import compileall
import shutil
import sys
import tempfile
import time

import vms
from benchmarks.peers import report, table
from benchmarks.peers.cases import FINE, NAMES, names_at
from benchmarks.peers.measuring import Row, measure
from benchmarks.peers.running import ROOT, Worker, job_of, python_for
from benchmarks.peers.tools import COMPILED, OURS, TOOLS
from benchmarks.peers.tuning import CHOICES, Bench, tune


def _options():
    parser = argparse.ArgumentParser("python -m benchmarks.peers", description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=NAMES)
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--threads", type=int, default=1, help="for every tool")
    parser.add_argument("--accuracy", type=float, choices=[FINE], help="of the objective, in place of each case's own")
    parser.add_argument("--repeats", type=int, default=5, help="warm runs, and half as many cold; fewer if slow")
    parser.add_argument("--limit", type=float, default=180, metavar="SECONDS", help="for one run")
    parser.add_argument("--gcc", metavar="FLAGS", help="in place of the table's: --gcc=-O0 is faster cold, slower warm")
    parser.add_argument("--asset-python", default=sys.executable, metavar="PATH", help="an interpreter with ASSET")
    parser.add_argument(
        "--tune", type=float, nargs="?", const=120, metavar="SECONDS",
        help="do not measure, but search so long for each case and tool, and rewrite the settings",
    )  # fmt: skip
    options = parser.parse_args()
    if options.repeats < 1 or options.threads < 1 or not options.limit > 0:
        parser.error("--repeats, --threads and --limit must be positive")
    options.cases = options.cases or names_at(options.accuracy)
    if left_out := [case for case in options.cases if case not in names_at(options.accuracy)]:
        parser.error(f"{', '.join(left_out)} has several local optima, so --accuracy does not apply to it")
    return options


def _jobs(case, tools, options):
    """For those of the tools that have settings."""
    known, jobs = table.settings_for(case, options.accuracy), {}
    for tool in (tool for tool in tools if tool in known):
        flags = {"gcc": options.gcc} if options.gcc and tool in COMPILED else {}
        jobs[tool] = job_of(case, tool, known[tool] | flags, options.accuracy, options.threads)
    return jobs


def _finish_installation(options):
    """Numba compiles each of vms's loops, which suit any model, at its first use ever. That is not to be timed.

    Nor is Python's compiling of the sources, which pip has done for the peers.
    """
    for folder in ("vms", "problems", "benchmarks"):
        compileall.compile_dir(ROOT / folder, quiet=1)
    ours = [tool for tool in OURS if tool in options.tools]
    jobs = [job for case in options.cases for job in _jobs(case, ours, options).values()]
    with Worker(sys.executable, options.threads) as worker:
        for job in (job for job in jobs if worker.alive):
            worker.run(job, 300)


def main():
    options, began = _options(), time.monotonic()
    pythons = {tool: python_for(tool, options.asset_python) for tool in options.tools}
    versions = {"vms": vms.__version__, "asset_asrl": report.version_of(options.asset_python, "asset_asrl")}
    versions |= {name: report.version_of(sys.executable, name) for name in ("casadi", "numpy", "scipy", "numba")}
    report.print_machine(versions, options.threads)
    absent = {tool for tool in pythons if not versions[TOOLS[tool][0]]}
    absent |= set() if shutil.which("gcc") else COMPILED
    present = [tool for tool in pythons if tool not in absent]
    if options.tune is not None:
        with tempfile.TemporaryDirectory() as cache:
            bench = Bench(options.accuracy, options.threads, options.limit, cache)
            for case in options.cases:
                for tool in (tool for tool in present if tool in CHOICES):
                    tune(case, tool, pythons[tool], options.tune, bench)
        return

    _finish_installation(options)
    results = {}
    for case in options.cases:
        rows = measure(_jobs(case, present, options), pythons, options.repeats, options.limit)
        results[case] = rows | {tool: Row("absent") for tool in pythons if tool in absent}
        report.print_case(case, results[case])
    report.print_summary(results)
    print(f"The whole run took {(time.monotonic() - began) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
