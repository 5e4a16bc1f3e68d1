"""`vms debris`."""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import Any

from vms import ConvergenceError
from vms._workers import Where, check_where
from vms.cli.console import INTERRUPTED, UNSOLVED, check_writable, progress_line, tell
from vms.missions.debris.campaign.report import summary_of, write_files
from vms.missions.debris.campaign.selection import select
from vms.missions.debris.campaign.solving import CampaignSolver, SolvedCampaign
from vms.missions.debris.campaign.spec import calendar_date, read_campaign


def _text(solved: SolvedCampaign, summary: dict[str, Any], out: Path, files: list[Path]) -> str:
    lines = [f"{solved.campaign.name}: solved and {'verified' if summary['verified'] else 'NOT verified'}"]
    lines.append("  mission     object  arrival, UTC      delta-v, m/s")
    for schedule in solved.schedules:
        transfers = ["", *(f"{delta_v:14.2f}" for delta_v in schedule.estimates_m_s)]
        for debris, day, transfer in zip(schedule.debris, schedule.arrivals, transfers, strict=True):
            lines.append(f"  {schedule.number:7}{debris:11}  {calendar_date(day)}{transfer}")
    errors = f"{summary['position_error_m']:.2g} m, {1000 * summary['velocity_error_m_s']:.2g} mm/s"
    rows = {
        "delta-v": f"{1000 * summary['delta_v_km_s']:.2f} m/s",
        "launch mass": f"{summary['launch_mass_kg']:.2f} kg",
        "arrival error": f"at most {errors} when propagated again",
        "effort": f"{summary['seconds']:.1f} s",
        "written": f"{out}: {', '.join(file.name for file in files)}",
    }
    return "\n".join([*lines, *(f"  {label:<14} {value}" for label, value in rows.items())])


def plan_and_report(path: Path, out: Path, as_json: bool, search_s: float, seed: int, executor: Where) -> int:
    """Returns the exit status. A run that fails leaves an earlier campaign's manoeuvres in `out` as they were."""
    began = time.perf_counter()
    campaign = read_campaign(path)
    check_where(executor)
    check_writable(out)
    selection = select(campaign)
    for note in selection.notes:
        tell(note)
    counts = {"left_out": sum(map(len, selection.left_out.values())), "faulty_records": len(selection.faults)}
    solver = None
    try:
        with progress_line() as report:
            solver = CampaignSolver(campaign, selection, out, seed, report)
            if solver.resumed:
                tell(f"Going on from {solver.checkpoint.path}.")
            solved = solver.solve(search_s, executor)
            report("writing")
            folder = out / "unverified" if solved.failures else out
            folder.mkdir(exist_ok=True)
            files = write_files(solved, folder)
    except (ConvergenceError, KeyboardInterrupt) as stop:
        interrupted = isinstance(stop, KeyboardInterrupt)
        tell(message := "Interrupted." if interrupted else f"Not solved. {stop}")
        if solver and solver.planner.best:
            solver.checkpoint.save()
            tell(
                f"The best plan so far is in {solver.checkpoint.path}."
                + " The same command goes on from it." * interrupted
            )
        if as_json:
            unknown: dict[str, Any] = {
                "verified": False,
                "delta_v_km_s": None,
                "launch_mass_kg": None,
                "objects": [],
                "missions": [],
            }
            print(json.dumps({**unknown, "message": message, **counts, "seconds": time.perf_counter() - began}))
        return INTERRUPTED if interrupted else UNSOLVED
    summary = {**summary_of(solved), **counts, "seconds": time.perf_counter() - began}
    for note in solved.notes[len(selection.notes) :]:
        tell(f"Warning: {note}")
    print(json.dumps(summary) if as_json else _text(solved, summary, folder, files))
    for failure in solved.failures:
        tell(f"FAILED: {failure}.")
    return UNSOLVED if solved.failures else 0
