"""`vms sweep`."""

from __future__ import annotations

import functools
import json
from pathlib import Path
from typing import Any

import vms
from vms._workers import Where, check_where
from vms.cli import sweep_cases
from vms.cli.console import INTERRUPTED, UNSOLVED, check_writable, progress_line, tell
from vms.missions.search.solve import check_method
from vms.sweeps.running import run_cases


def _line(keys: list[str], row: dict[str, Any]) -> str:
    given = ", ".join(f"{key} = {row[key]}" for key in keys)
    if row["error"]:
        return f"{given}: {' '.join(row['error'].split()):.200}"
    figures = f"{row['final_mass_kg']:.4f} kg, {row['delta_v_km_s']:.4f} km/s, {row['flight_days']:.6g} days"
    shortfall = f", NOT shown to be accurate: {' '.join(row['message'].split()):.200}" * (row["accurate"] is False)
    return f"{given}: {figures}" + ", NOT verified" * (not row["verified"]) + shortfall


def sweep_and_report(
    path: Path, options: list[str], method: str, out: Path, as_json: bool, executor: Where, time_limit_s: float | None
) -> int:
    """Returns the exit status."""
    check_method(method)
    cases, missions = zip(*sweep_cases.varied(path, options), strict=True)
    check_where(executor)
    check_writable(out)
    try:
        with progress_line() as report:
            task = functools.partial(sweep_cases.summarised, method)
            # The limit is no part of the sweep's identity, so a run with another one keeps the finished cases.
            limited = functools.partial(task, time_limit_s=time_limit_s)
            # The default was once "direct", and its folders must still resume.
            identity = [functools.partial(sweep_cases.summarised, method.replace("auto", "direct")), None, None]
            results = run_cases(
                limited, list(missions), identity, executor, out / "cases", report, sweep_cases.is_final
            )
    except vms.Interrupted as stop:
        tell(f"Interrupted after {len(stop.results)} of {len(cases)} cases. The same command goes on from there.")
        return INTERRUPTED
    rows = sweep_cases.rows_of(cases, results)
    sweep_cases.write_table(out / "sweep.csv", rows)
    verified = sum(row["verified"] for row in rows)
    if as_json:
        print(json.dumps({"cases": rows, "verified": verified}))
    else:
        print(*(_line(list(cases[0]), row) for row in rows), sep="\n")
        print(f"{verified} of {len(rows)} solved and verified; written: {out / 'sweep.csv'}")
    return 0 if verified == len(rows) else UNSOLVED
