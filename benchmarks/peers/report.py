"""What the benchmark prints. A ratio is another row's median time over vms's, so above 1 vms is the faster."""

import os
import platform
import shutil
import subprocess
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks.peers.tools import OURS, PEERS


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
    return f"{median(times_s):8.4f} ({min(times_s):.4f} to {max(times_s):.4f}, {len(times_s)})"


def _ratio(rows, tool, kind, ours="vms"):
    """None unless both passed."""
    if any(own not in rows or rows[own].failure for own in (tool, ours)):
        return None
    return median(getattr(rows[tool], kind)) / median(getattr(rows[ours], kind))


def _shown(ratio):
    return f"{'-':>7}" if ratio is None else f"{ratio:7.2f}"


def print_case(case, rows):
    print(f"\n{case:<20}{'warm':>8}{'ratio':>32}{'cold':>9}{'ratio':>32}     read  iterations  peak MB   objective")
    for tool, row in rows.items():
        if row.failure:
            print(f"  {tool:<20}{row.failure[:160]}")
            continue
        times = (
            f"{_spread(getattr(row, kind)):<33}{_shown(_ratio(rows, tool, kind))}" for kind in ("warm_s", "cold_s")
        )
        read_s = median(run.read_s for run in row.warm)
        last, peak_mb = row.warm[-1], max(run.peak_mb for run in row.cold)
        print(
            f"  {tool:<18}{' '.join(times)}{read_s:9.4f}{last.iterations:12}{peak_mb:9.0f}{last.objective:12.7g}",
            flush=True,
        )


def _print_mean(label, ratios, cases):
    if ratios := {case: ratio for case, ratio in ratios.items() if ratio is not None}:
        worst = min(ratios, key=ratios.get)
        print(
            f"{label}: geometric mean {geometric_mean(ratios.values()):.2f} over {len(ratios)} of {cases} cases; "
            f"worst {ratios[worst]:.2f} ({worst})"
        )


def _best_peer(rows, kind):
    medians = {tool: median(getattr(rows[tool], kind)) for tool in PEERS if tool in rows and not rows[tool].failure}
    return min(medians, key=medians.get, default=None)


def print_summary(results):
    print(f"\n{'warm':<14}{'best passing peer':<20}" + "".join(f"{'over ' + own:>21}" for own in OURS))
    for case, rows in results.items():
        best = _best_peer(rows, "warm_s")
        print(
            f"{case:<14}{best or 'none':<20}"
            + "".join(f"{_shown(_ratio(rows, best, 'warm_s', own)):>21}" for own in OURS)
        )
    for label, kind, peer in (
        ("warm, best peer", "warm_s", None),
        ("warm and read, best peer", "warm_and_read_s", None),
        ("cold, casadi-compiled", "cold_s", "casadi-compiled"),
        ("cold, best peer", "cold_s", None),
    ):
        for own in OURS:
            ratios = {case: _ratio(rows, peer or _best_peer(rows, kind), kind, own) for case, rows in results.items()}
            _print_mean(f"{label} over {own}", ratios, len(results))
