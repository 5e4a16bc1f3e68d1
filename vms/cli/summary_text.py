"""What `vms solve` prints about a transfer."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from vms.missions.results.visits import visit_text


def summary_text(name: str, summary: dict[str, Any], out: Path, files: list[Path]) -> str:
    errors = f"{summary['position_error_km']:.2g} km, {summary['velocity_error_km_s'] * 1e6:.2g} mm/s"
    rows = {
        "departure": summary["departure_date"],
        "flight time": f"{summary['flight_days']:.6g} days",
        **{
            f"{stop['kind']} {k}": f"{stop['name']}, {visit_text(stop)}"
            for k, stop in enumerate(summary.get("waypoints", ()), start=1)
        },
        "final mass": f"{summary['final_mass_kg']:.4f} kg",
        "delta-v": f"{summary['delta_v_km_s']:.4f} km/s",
        "switches": summary["switches"],
        "arrival error": f"{errors} when propagated again",
        "accuracy": {True: "established", False: f"NOT established. {summary['message']}"}.get(summary["accurate"]),
        "ephemeris": summary["ephemeris"],
        "route": summary.get("route"),
        "effort": f"{summary['iterations']} iterations, {summary['seconds']:.1f} s",
        "written": f"{out}: {', '.join(file.name for file in files)}",
    }
    lines = [f"  {label:<14} {value}" for label, value in rows.items() if value is not None]
    return "\n".join([f"{name}: solved and {'verified' if summary['verified'] else 'NOT verified'}", *lines])
