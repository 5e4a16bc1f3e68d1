"""`vms solve`, for a close approach."""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import Any

import vms
from vms import missions
from vms.cli.console import INTERRUPTED, UNSOLVED, check_writable, progress_line, tell
from vms.missions.relative_motion.approach import SUMMARY_KEYS
from vms.missions.relative_motion.reading import is_proximity
from vms.missions.spec.reading import content_of


def is_proximity_file(path: Path) -> bool:
    """False for a file that cannot be read, too: the reader of transfers then says why."""
    try:
        return is_proximity(content_of(path))
    except (vms.ModelError, OSError):
        return False


def _margins(margins_m: dict[str, float]) -> str | None:
    return ", ".join(f"{key} {round(margin_m, 3) + 0:.3f} m" for key, margin_m in margins_m.items()) or None


def _text(name: str, summary: dict[str, Any], out: Path, files: list[Path]) -> str:
    is_linear, propellant_kg = summary["dynamics"] == "linear", summary["propellant_kg"]
    error = f"{summary['position_error_m']:.2g} m, {1e3 * summary['velocity_error_m_s']:.2g} mm/s in the linear model"
    rows = {
        "delta-v": f"{summary['delta_v_m_s']:.6g} m/s",
        "burns": summary["burns"],
        "propellant": None if propellant_kg is None else f"{propellant_kg:.4g} kg",
        "arrival error": error if is_linear else None,
        "least margins": _margins(summary["margins_m"]) if is_linear else None,
        "two-body miss": f"{summary['two_body_miss_m']:.4g} m, {1e3 * summary['two_body_miss_m_s']:.4g} mm/s",
        "two-body margins": _margins(summary["two_body_margins_m"]),
        "effort": f"{summary['iterations']} iterations, {summary['seconds']:.1f} s",
        "written": f"{out}: {', '.join(file.name for file in files)}",
    }
    lines = [f"  {label:<17} {value}" for label, value in rows.items() if value is not None]
    return "\n".join([f"{name}: solved and {'verified' if summary['verified'] else 'NOT verified'}", *lines])


def solve_and_report(path: Path, out: Path, as_json: bool, time_limit_s: float | None) -> int:
    """Returns the exit status. A solve that fails leaves an earlier result in `out` as it was."""
    began = time.perf_counter()
    check_writable(out)
    try:
        with progress_line() as watch:
            approach = missions.proximity(path, progress=watch, time_limit_s=time_limit_s)
        summary, files = approach.summary(), approach.write(out)
    except (vms.ConvergenceError, KeyboardInterrupt) as stop:
        interrupted = isinstance(stop, KeyboardInterrupt)
        message = "Interrupted." if interrupted else f"Not solved. {stop}"
        tell(message)
        if as_json:
            known = {"converged": False, "verified": False, "seconds": time.perf_counter() - began, "message": message}
            print(json.dumps({**dict.fromkeys(SUMMARY_KEYS), **known}))
        return INTERRUPTED if interrupted else UNSOLVED
    print(json.dumps(summary) if as_json else _text(approach.name, summary, out, files))
    if summary["message"] != "solved":
        tell(f"Note: {summary['message']}")
    return 0 if approach.verified else UNSOLVED
