"""What the benchmark prints. A ratio is another row's median time over vms's, so above 1 vms is the faster."""

import os
import platform
import shutil
import subprocess
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks.peers.tools import PEERS


def version_of(python, package):
    """None if that interpreter lacks the package."""
    code = f"import importlib.metadata as m; print(m.version({package!r}))"
    try:
        return subprocess.run([python, "-c", code], capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def print_machine(versions):
    names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    processor = names[0].partition(":")[2].strip() if names else platform.machine()
    print(f"{processor}; {len(os.sched_getaffinity(0))} of {os.cpu_count()} cores; load {os.getloadavg()[0]:.1f}")
    gcc = shutil.which("gcc") and subprocess.check_output(["gcc", "-dumpfullversion"], text=True).strip()
    versions = {"Python": platform.python_version(), **versions, "gcc": gcc}
    print(", ".join(f"{name} {version or 'absent'}" for name, version in versions.items()))
    print("Times are in seconds: the median (least to most, runs). A ratio above 1 means that vms is faster.")


def _spread(times_s):
    return f"{median(times_s):8.3f} ({min(times_s):.3f} to {max(times_s):.3f}, {len(times_s)})"


def _ratio(rows, tool, kind):
    """None unless both passed."""
    if any(own not in rows or rows[own].failure for own in (tool, "vms")):
        return None
    return median(getattr(rows[tool], kind)) / median(getattr(rows["vms"], kind))


def _shown(ratio):
    return f"{'-':>7}" if ratio is None else f"{ratio:7.2f}"


def print_case(case, rows):
    print(f"\n{case:<20}{'warm':>8}{'ratio':>32}{'cold':>9}{'ratio':>32}  iterations  peak MB   objective")
    for tool, row in rows.items():
        if row.failure:
            print(f"  {tool:<20}{row.failure[:160]}")
            continue
        times = (
            f"{_spread(getattr(row, kind)):<33}{_shown(_ratio(rows, tool, kind))}" for kind in ("warm_s", "cold_s")
        )
        last, peak_mb = row.warm[-1], max(run.peak_mb for run in row.cold)
        print(f"  {tool:<18}{' '.join(times)}{last.iterations:12}{peak_mb:9.0f}{last.objective:12.7g}", flush=True)


def print_summary(results):
    print(f"\n{'':<14}{'best passing peer':<20}{'warm':>7}{'over vms-defaults':>20}{'cold, casadi-compiled':>24}")
    columns = {"warm, best peer over vms": {}, "warm, best peer over vms-defaults": {}}
    columns["cold, casadi-compiled over vms"] = {}
    for case, rows in results.items():
        medians = {tool: median(row.warm_s) for tool, row in rows.items() if not row.failure}
        best = min((tool for tool in PEERS if tool in medians), key=medians.get, default=None)
        untuned = medians[best] / medians["vms-defaults"] if best and "vms-defaults" in medians else None
        ratios = _ratio(rows, best, "warm_s"), untuned, _ratio(rows, "casadi-compiled", "cold_s")
        print(f"{case:<14}{best or 'none':<20}{_shown(ratios[0])}{_shown(ratios[1]):>20}{_shown(ratios[2]):>24}")
        for column, ratio in zip(columns.values(), ratios, strict=True):
            column.update({} if ratio is None else {case: ratio})
    for label, ratios in columns.items():
        if ratios:
            worst = min(ratios, key=ratios.get)
            print(
                f"{label}: geometric mean {geometric_mean(ratios.values()):.2f} over {len(ratios)} of "
                f"{len(results)} cases; worst {ratios[worst]:.2f} ({worst})"
            )
