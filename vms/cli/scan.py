"""`vms scan`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from vms import missions
from vms.cli.console import UNSOLVED, check_writable, progress_line, tell

_SHOWN = 10
_COLUMNS = {
    "flight_days": ("days", ".1f"),
    "revolutions": ("revolutions", "d"),
    "delta_v_km_s": ("dv, km/s", ".3f"),
    "final_mass_kg": ("mass, kg", ".3f"),
    "peak_thrust_n": ("peak, N", ".3g"),
    "duty": ("duty", ".0%"),
}


def _table(rows: list[dict[str, Any]]) -> str:
    lines = ["    departure " + "".join(f"{title:>12}" for title, _ in _COLUMNS.values())]
    for rank, row in enumerate(rows[:_SHOWN], start=1):
        cells = ("-" if row.get(key) is None else format(row[key], form) for key, (_, form) in _COLUMNS.items())
        name = "".join(filter(str.isprintable, f"  {row.get('name', '')}  {row.get('note', '')}")).rstrip()
        lines.append(
            f"{rank:2}  {row.get('departure_date') or '-':10.10}" + "".join(f"{cell:>12}" for cell in cells) + name
        )
    return "\n".join(lines)


def scan_and_report(path: Path, out: Path, as_json: bool, **settings: Any) -> int:
    """Returns the exit status. A scan that finds nothing leaves an earlier result in `out` as it was."""
    mission = missions.read_mission(path)
    check_writable(out)
    with progress_line() as report:
        scan = missions.scan(mission, progress=report, **settings)
    summary = scan.summary()
    best = summary["opportunities"]
    files = scan.write(out) if best else []
    if as_json:
        print(json.dumps(summary))
    elif best or "targets" in summary:
        print(_table(summary.get("targets", best)))
        if files:
            print(f"{summary['pairs']:,} pairs of dates in {summary['seconds']:.1f} s")
            print(f"written: {out}: {', '.join(file.name for file in files)}")
    if summary.get("unusable") and files:
        tell(f"Note: {summary['unusable']:,} of {summary['objects']:,} objects have no estimate. targets.csv says why.")
    if "message" in summary:
        tell(f"Note: {summary['message']}" if best else summary["message"])
    elif not best:
        tell("No transfer was found at any of these dates. Widen arrival.flight_days or the window.")
    elif best[0]["duty"] > 1:
        tell("Note: by these estimates the engine is too weak at every date: its burns would outlast the flight.")
    return 0 if best else UNSOLVED
