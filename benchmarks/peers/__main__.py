"""vms beside CasADi and ASSET: the time to the same independently checked accuracy.

    python -m benchmarks.peers [--asset-python PATH] [--cases ...] [--tools ...] [--tune [SECONDS]]

Cold is a new process with an empty model cache, from its start to its first answer. Warm is another solve from
the same first guess in that process. Every tool gets the same equations, units and guess, and its own line of
settings.toml. Peak memory includes the C compiler's. It needs Linux.

The peers keep their solver object, and so do vms, with the built-in solver, and vms-ipopt. vms-unprepared is
vms-ipopt through a plain vms.solve, and vms-defaults gets no settings at all.
"""

import argparse
import compileall
import shutil
import sys
import time

import vms
from benchmarks.peers import report, table
from benchmarks.peers.cases import NAMES
from benchmarks.peers.measuring import Row, measure
from benchmarks.peers.running import ROOT, Worker, job_of, python_for
from benchmarks.peers.tools import COMPILED, NOT_WRITTEN, OURS, TOOLS
from benchmarks.peers.tuning import CHOICES, tune


def _options():
    parser = argparse.ArgumentParser("python -m benchmarks.peers", description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--repeats", type=int, default=5, help="warm runs, and half as many cold; fewer if slow")
    parser.add_argument("--limit", type=float, default=180, metavar="SECONDS", help="for one run")
    parser.add_argument("--gcc", metavar="FLAGS", help="in place of the table's: --gcc=-O0 is faster cold, slower warm")
    parser.add_argument("--asset-python", default=sys.executable, metavar="PATH", help="an interpreter with ASSET")
    parser.add_argument(
        "--tune", type=float, nargs="?", const=120, metavar="SECONDS",
        help="do not measure, but search so long for each case and tool, and rewrite settings.toml",
    )  # fmt: skip
    options = parser.parse_args()
    if options.repeats < 1 or not options.limit > 0:
        parser.error("--repeats and --limit must be positive")
    return options


def _finish_installation(cases, tools):
    """Numba compiles each of vms's loops, which suit any model, at its first use ever. That is not to be timed.

    Nor is Python's compiling of the sources, which pip has done for the peers.
    """
    for folder in ("vms", "problems", "benchmarks"):
        compileall.compile_dir(ROOT / folder, quiet=1)
    jobs = [job_of(case, tool, table.settings_for(case)[tool]) for case in cases for tool in OURS if tool in tools]
    with Worker(sys.executable) as worker:
        for job in (job for job in jobs if worker.alive):
            worker.run(job, 300)


def main():
    options, began = _options(), time.monotonic()
    pythons = {tool: python_for(tool, options.asset_python) for tool in options.tools}
    versions = {"vms": vms.__version__, "asset_asrl": report.version_of(options.asset_python, "asset_asrl")}
    versions |= {name: report.version_of(sys.executable, name) for name in ("casadi", "numpy", "scipy", "numba")}
    report.print_machine(versions)
    absent = {tool for tool in pythons if not versions[TOOLS[tool][0]]}
    absent |= set() if shutil.which("gcc") else COMPILED
    if options.tune is not None:
        for case in options.cases:
            for tool in (tool for tool in pythons if tool in CHOICES and tool not in absent):
                if (case, tool) not in NOT_WRITTEN:
                    tune(case, tool, pythons[tool], options.tune, options.limit)
        return

    _finish_installation(options.cases, options.tools)
    results = {}
    for case in options.cases:
        known = table.settings_for(case)
        settings = {tool: known[tool] for tool in pythons if tool in known and tool not in absent}
        for tool in COMPILED & set(settings) if options.gcc else ():
            settings[tool]["gcc"] = options.gcc
        rows = measure(case, settings, pythons, options.repeats, options.limit)
        results[case] = {tool: rows.get(tool) or Row("absent" if tool in absent else "not written") for tool in pythons}
        report.print_case(case, results[case])
    report.print_summary(results)
    print(f"The whole run took {(time.monotonic() - began) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
