"""`vms gtoc9`."""

from __future__ import annotations

import dataclasses
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vms._deadline import time_limit
from vms._errors import ModelError
from vms.cli.console import (
    INTERRUPTED,
    UNSOLVED,
    Processes,
    Scheduler,
    check_writable,
    executor_of,
    exit_status,
    progress_line,
    tell,
    time_limit_option,
)

if TYPE_CHECKING:
    from vms.missions.debris.gtoc9.mission_files import Result

app = typer.Typer(
    help="Debris-removal campaigns under the rules of GTOC9.", no_args_is_help=True, rich_markup_mode=None
)

Debris = Annotated[Path, typer.Option(metavar="FILE", help="The catalogue of debris.")]
_MOST_MINUTES = 7 * 24 * 60
_USUAL_BUDGET_S = 300.0


def search_budget_s(minutes: float | None, seconds: float | None, default_s: float) -> float:
    """The shorter of --minutes and --time-limit."""
    if minutes is not None and not 0 < minutes <= _MOST_MINUTES:
        raise ModelError(f"--minutes must be above 0 and at most {_MOST_MINUTES}; got {minutes}.")
    return min(min(filter(None, [minutes and 60 * minutes, seconds]), default=default_s), 60 * _MOST_MINUTES)


@app.command()
def search(
    debris: Debris,
    out: Annotated[Path, typer.Option(metavar="PLAN.json", help="Where to write the plan.")],
    minutes: Annotated[float | None, typer.Option(help="The time budget. Default: 5.")] = None,
    seconds: Annotated[float | None, time_limit_option("The same budget, in seconds.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    workers: Processes = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan a campaign: the debris of each mission, and the dates."""
    with exit_status():
        from vms.missions.debris.gtoc9 import plans
        from vms.missions.debris.gtoc9.catalogue import read_catalogue
        from vms.missions.debris.gtoc9.constants import RULES
        from vms.missions.debris.gtoc9.search import search as search_plan

        budget_s = search_budget_s(minutes, seconds, _USUAL_BUDGET_S)
        if out.is_dir() or (out.exists() and debris.exists() and out.samefile(debris)):
            raise ModelError(f"--out {out} is a folder or the catalogue itself. Name a file for the plan.")
        catalogue = read_catalogue(debris)
        check_writable(out.parent)
        with progress_line() as report:
            schedules, interrupted = search_plan(catalogue, budget_s, seed, report, executor_of(workers, scheduler))
        out.parent.mkdir(parents=True, exist_ok=True)
        plans.write_plan(out, schedules)
    left = len(catalogue.ids) - sum(len(schedule.debris) for schedule in schedules)
    cost = (
        sum(RULES.cost(RULES.launch_mass_kg(schedule.estimates_m_s)) for schedule in schedules)
        + RULES.cost_per_miss * left
    )
    print(f"{out}: {len(schedules)} missions, {len(catalogue.ids) - left} debris, {left} left, about {cost:.1f} MEUR")
    raise typer.Exit(INTERRUPTED if interrupted else 0)


def _chosen(text: str | None, count: int) -> list[int]:
    numbers = [part.strip() for part in text.split(",")] if text is not None else map(str, range(1, count + 1))
    chosen = [int(part) if part.isdecimal() else 0 for part in numbers]
    if not all(1 <= number <= count for number in chosen):
        raise ModelError(f"--missions takes numbers from 1 to {count}, like 1,2; got {text!r}.")
    return sorted(set(chosen))


def _table(results: list[Result]) -> str:
    """As Greco's table 6.4: the launch mass with the transfers refined one by one, and then as a whole."""
    from vms.missions.debris.gtoc9.constants import RULES

    rows: dict[Any, list[float]] = {}
    errors: list[float] = []
    for result in results:
        if file := result.file:
            planned, mass = result.schedule.estimates_m_s, file.launch_mass_kg
            plan = sum(planned) if len(planned) == len(file.transfers_m_s) else math.nan
            masses = result.separate_kg, mass, result.separate_kg - mass
            rows[result.schedule.number] = [len(file.debris), *masses, file.transfers_m_s.sum(), plan, RULES.cost(mass)]
            errors += [estimate - found for estimate, found in zip(planned, file.transfers_m_s, strict=False)]
    rows["total"] = [sum(row[k] for row in rows.values()) for k in range(7)]
    lines = ["mission  debris  before, kg   after, kg   saved, kg     dv, m/s   plan, m/s        MEUR"]
    lines += [f"{name:>7}{row[0]:8.0f}" + "".join(f"{value:12.2f}" for value in row[1:]) for name, row in rows.items()]
    if errors:
        mean, spread = sum(errors) / len(errors), math.hypot(*errors) / math.sqrt(len(errors))
        lines.append(
            f"The plan's dv less the refined one, per transfer: mean {mean:.1f} m/s, root mean square {spread:.1f} m/s"
        )
    return "\n".join(lines).replace("nan", "  -")


@app.command()
def refine(
    plan: Annotated[Path, typer.Argument(metavar="PLAN.json")],
    debris: Debris,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write mission_01.txt and so on.")],
    missions: Annotated[str | None, typer.Option(metavar="1,2", help="Refine only these.")] = None,
    seconds: Annotated[float | None, time_limit_option("Stop then, with the missions that are finished.")] = None,
    workers: Processes = None,
    scheduler: Scheduler = None,
) -> None:
    """Turn a plan into checked mission files. Run it again to resume."""
    with exit_status():
        from vms.missions.debris.gtoc9 import mission_files, plans
        from vms.missions.debris.gtoc9.catalogue import read_catalogue
        from vms.missions.debris.gtoc9.constants import RULES
        from vms.missions.debris.plots import Plots

        catalogue = read_catalogue(debris)
        schedules = plans.read_plan(plan, catalogue)
        chosen = [schedules[number - 1] for number in _chosen(missions, len(schedules))]
        check_writable(out)
        out.mkdir(parents=True, exist_ok=True)
        folder = mission_files.Folder(out, catalogue)
        with progress_line() as report, time_limit(seconds):
            results = mission_files.refine(chosen, folder, report, executor_of(workers, scheduler))
        if solved := [result.solved for schedule in schedules if (result := folder.finished(schedule))]:
            Plots(catalogue, RULES, solved, 0.0, "MJD2000").write(out)
    print(_table(results))
    failed = [outcome for outcome in results if not outcome.file]
    for failure in failed:
        tell(f"Mission {failure.schedule.number} is not written: {failure.failure}.")
    names = {folder.name(schedule) for schedule in schedules}
    for other in sorted(set(out.glob("mission_*.txt")) - names):
        tell(f"Note: {other} is not part of this plan.")
    raise typer.Exit(UNSOLVED if failed else 0)


@app.command()
def check(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    debris: Debris,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")] = False,
) -> None:
    """Check mission files against every rule, and score them. Exits with 1 if a rule is broken."""
    with exit_status():
        from vms.missions.debris.gtoc9 import checker
        from vms.missions.debris.gtoc9.catalogue import read_catalogue
        from vms.missions.debris.gtoc9.constants import RULES

        catalogue, missions = read_catalogue(debris), [checker.MissionFile.read(path) for path in files]
        broken, score = checker.violations(missions, catalogue), checker.score(missions, catalogue)
    entries = [
        {
            "file": file.name,
            "valid": all(violation.file != file.name for violation in broken),
            "debris": file.debris,
            "launch_mass_kg": file.launch_mass_kg,
            "delta_v_m_s": float(file.transfers_m_s.sum()),
            "cost_meur": RULES.cost(file.launch_mass_kg),
        }
        for file in missions
    ]
    if as_json:
        print(
            json.dumps(
                {"valid": not broken, **score, "missions": entries, "violations": [*map(dataclasses.asdict, broken)]}
            )
        )
    else:
        for mission, entry in zip(missions, entries, strict=True):
            figures = f"{mission.launch_mass_kg:.2f} kg, {entry['delta_v_m_s']:.1f} m/s, {entry['cost_meur']:.2f} MEUR"
            print(
                f"{mission.name}: {'valid' if entry['valid'] else 'INVALID'}, {len(mission.debris)} debris, {figures}"
            )
        for violation in broken:
            print(violation)
        verdict = f"INVALID, {len(broken)} violations" if broken else "Valid"
        print(f"{verdict}: {score['removed']} debris removed, {score['left']} left, {score['cost_meur']:.2f} MEUR")
    raise typer.Exit(UNSOLVED if broken else 0)
