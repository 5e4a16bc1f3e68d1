"""What the benchmark prints. A ratio is another row's median time over vms's, so above 1 vms is the faster."""

import math
import os
import platform
import shutil
import subprocess
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks.peers.tools import OURS, PEERS, WITH_IPOPT

# The kind of time, a name for the peers of which the best counts, those peers, and vms's row.
_MEANS = (
    ("warm", "best peer with IPOPT", WITH_IPOPT, "vms-accuracy"),
    ("warm", "best peer", PEERS, "vms-accuracy-builtin"),
    ("warm", "best peer", PEERS, "vms"),
    ("warm", "best peer", PEERS, "vms-defaults"),
    ("cold", "best peer", PEERS, "vms-accuracy"),
    ("warm", "best peer with IPOPT", WITH_IPOPT, "vms-ipopt"),
    ("cold", "casadi-compiled", ["casadi-compiled"], "vms-accuracy"),
)


def version_of(python, package):
    """None if that interpreter lacks the package."""
    code = f"import importlib.metadata as m; print(m.version({package!r}))"
    try:
        return subprocess.run([python, "-c", code], capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def print_machine(versions, threads):
    names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    processor = names[0].partition(":")[2].strip() if names else platform.machine()
    print(f"{processor}; {len(os.sched_getaffinity(0))} of {os.cpu_count()} cores; load {os.getloadavg()[0]:.1f}")
    gcc = shutil.which("gcc") and subprocess.check_output(["gcc", "-dumpfullversion"], text=True).strip()
    versions = {"Python": platform.python_version(), **versions, "gcc": gcc}
    print(", ".join(f"{name} {version or 'absent'}" for name, version in versions.items()))
    print(
        f"Every tool has {threads} thread{'s' * (threads > 1)}. Times are in seconds: the median (least to most, runs)."
    )
    print("The error is the objective's, relative to the optimum. A ratio above 1 means that vms is faster.")


def _spread(times_s):
    return f"{median(times_s):8.4f} ({min(times_s):.4f} to {max(times_s):.4f}, {len(times_s)})"


def _median(row, kind):
    return median(getattr(row, f"{kind}_s"))


def _ratio(rows, tool, kind, ours):
    """None unless both passed."""
    if any(name not in rows or rows[name].failure for name in (tool, ours)):
        return None
    return _median(rows[tool], kind) / _median(rows[ours], kind)


def _shown(ratio):
    return f"{'-':>7}" if ratio is None else f"{ratio:7.2f}"


def print_case(case, rows):
    print(f"\n{case:<24}{'warm':>8}{'cold':>36}{'read':>36}  iterations  peak MB        objective    error")
    for tool, row in rows.items():
        last = row.last
        if row.failure:
            answer = f"error {last.error:.1e} after {last.seconds:.3g} s; " if math.isfinite(last.error) else ""
            print(f"  {tool:<24}{answer}{row.failure[:160]}", flush=True)
            continue
        read_s, peak_mb = median(run.read_s for run in row.warm), max(run.peak_mb for run in row.cold)
        print(
            f"  {tool:<22}{_spread(row.warm_s):<36}{_spread(row.cold_s):<36}{read_s:8.4f}{last.iterations:12}"
            f"{peak_mb:9.0f}{last.objective:17.11g}{last.error:9.1e}",
            flush=True,
        )


def _print_mean(label, ratios, cases):
    if ratios := {case: ratio for case, ratio in ratios.items() if ratio is not None}:
        worst = min(ratios, key=ratios.get)
        print(
            f"{label}: geometric mean {geometric_mean(ratios.values()):.2f} over {len(ratios)} of {cases} cases; "
            f"worst {ratios[worst]:.2f} ({worst})"
        )


def _best(rows, kind, peers):
    medians = {tool: _median(rows[tool], kind) for tool in peers if tool in rows and not rows[tool].failure}
    return min(medians, key=medians.get, default=None)


def _none_passed(rows):
    errors = {tool: rows[tool].last.error for tool in PEERS if tool in rows and rows[tool].last.feasible}
    if not errors:
        return "no peer gave a feasible answer within the time limit"
    nearest = min(errors, key=errors.get)
    return f"no peer reached the accuracy within the time limit; the least error is {errors[nearest]:.1e}, by {nearest}"


def print_summary(results):
    ours = [tool for tool in OURS if any(tool in rows for rows in results.values())]
    if any(tool in rows for rows in results.values() for tool in PEERS):
        for kind in ("warm", "cold"):
            print(f"\n{kind:<14}{'best passing peer':<20}{'seconds':>8}" + "".join(f"  over {tool}" for tool in ours))
            for case, rows in results.items():
                if best := _best(rows, kind, PEERS):
                    ratios = "".join(f"{_shown(_ratio(rows, best, kind, tool)):>{len(tool) + 7}}" for tool in ours)
                    print(f"{case:<14}{best:<20}{_median(rows[best], kind):8.4f}{ratios}")
                else:
                    print(f"{case:<14}{_none_passed(rows)}")
    print()
    for kind, label, peers, tool in _MEANS:
        ratios = {case: _ratio(rows, _best(rows, kind, peers), kind, tool) for case, rows in results.items()}
        _print_mean(f"{kind}, {label} over {tool}", ratios, len(results))
