"""`vms solve`."""

from __future__ import annotations

import json
import time
from pathlib import Path

import vms
from vms import missions
from vms._workers import Where
from vms.cli import proximity
from vms.cli.console import INTERRUPTED, UNSOLVED, check_writable, progress_line, tell
from vms.cli.summary_text import summary_text
from vms.missions.results.transfer import SUMMARY_KEYS

ITERATE_NAME = "iterate.npz"


def solve_and_report(
    path: Path, method: str | vms.Indirect, elements: str | None, out: Path, guess: Path | None, as_json: bool,
    executor: Where, time_limit_s: float | None,
) -> int:  # fmt: skip
    """Returns the exit status. A solve that fails leaves an earlier result in `out` as it was."""
    if proximity.is_proximity_file(path):
        if method != "auto" or elements or guess:
            raise vms.ModelError(f"{path} is a close approach, which takes none of --method, --elements and --guess.")
        return proximity.solve_and_report(path, out, as_json, time_limit_s)
    began = time.perf_counter()
    mission = missions.read_mission(path)
    check_writable(out)
    solution = None
    try:
        with progress_line() as watch:
            transfer = missions.solve(
                mission,
                method,
                vms.load(guess) if guess else None,
                elements=elements,
                progress=watch,
                executor=executor,
                time_limit_s=time_limit_s,
            )
        solution = transfer.solution
        summary, files = transfer.summary(), transfer.write(out)
    except (vms.ConvergenceError, KeyboardInterrupt) as stop:
        interrupted = isinstance(stop, KeyboardInterrupt)
        message = "Interrupted." if interrupted else f"Not solved. {stop}"
        tell(message)
        solution = getattr(stop, "solution", solution)
        if solution is not None:
            out.mkdir(parents=True, exist_ok=True)
            solution.save(out / ITERATE_NAME)
            tell(f"The last iterate is saved. To go on from it, add: --guess {out / ITERATE_NAME}")
        if as_json:
            known = {"converged": False, "verified": False, "accurate": False, "message": message, "ephemeris": None}
            print(json.dumps({**dict.fromkeys(SUMMARY_KEYS), **known, "seconds": time.perf_counter() - began}))
        return INTERRUPTED if interrupted else UNSOLVED
    print(json.dumps(summary) if as_json else summary_text(mission.name, summary, out, files))
    if as_json and solution.message != "solved":
        tell(f"Note: {solution.message}")
    if not summary["verified"]:
        tell(str(solution.verify()))
    return 0 if summary["verified"] else UNSOLVED
