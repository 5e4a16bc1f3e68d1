"""The `vms` command: arguments and printing. Commands import their work late, so that help is instant."""

from __future__ import annotations

import io
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import vms
from vms.cli import gtoc9
from vms.cli.console import Processes, Scheduler, executor_of, exit_status, time_limit_option

app = typer.Typer(
    help="Optimal low-thrust trajectories from mission files, and debris-removal campaigns.",
    epilog="Exit status: 0 solved and verified, 1 not, 2 bad input, 130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(gtoc9.app, name="gtoc9")

_TEMPLATES = "cubesat, earth-mars, gto-geo, orbit-raising, leo-disposal, asteroid-tour, proximity or debris"
_DEBRIS_SEARCH_S = 60.0


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"vms {vms.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def new(template: Annotated[str, typer.Argument(help=_TEMPLATES)] = "cubesat") -> None:
    """Print a commented mission or campaign file that solves as it stands."""
    with exit_status():
        sys.stdout.write(vms.missions.template(template))


@app.command()
def solve(
    mission: Annotated[Path, typer.Argument(metavar="MISSION.toml", help="The mission file.")],
    method: Annotated[str, typer.Option(help="auto, direct or indirect")] = "auto",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. Default: out/MISSION")] = None,
    guess: Annotated[Path | None, typer.Option(metavar="FILE", help="Start from a saved solution or iterate.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")] = False,
    elements: Annotated[
        str | None, typer.Option(help="cartesian or equinoctial; if indirect, also classical, h-e or spherical.")
    ] = None,
    smoothing: Annotated[
        str | None, typer.Option(help="If indirect: quadratic, tanh, logarithmic, extended-logarithmic or power.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(help="If indirect: homotopy, random, hypersphere, act, mact or evolution.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="If indirect: for a start that draws costates.")] = None,
    time_limit: Annotated[float | None, time_limit_option("Stop the search then, with the best so far.")] = None,
    workers: Processes = None,
    scheduler: Scheduler = None,
) -> None:
    """Guess, solve and verify a mission, and write its table and plots."""
    with exit_status():
        from vms.cli.solve import solve_and_report

        settings: dict[str, Any] = {"smoothing": smoothing, "start": start, "seed": seed}
        settings = {name: value for name, value in settings.items() if value is not None}
        if settings and method != "indirect":
            raise vms.ModelError(f"--{next(iter(settings))} needs --method indirect.")
        chosen = vms.Indirect(**settings) if settings else method
        folder, executor = out or Path("out") / mission.stem, executor_of(workers, scheduler)
        status = solve_and_report(mission, chosen, elements, folder, guess, as_json, executor, time_limit)
    raise typer.Exit(status)


@app.command()
def scan(
    mission: Annotated[Path, typer.Argument(metavar="MISSION.toml", help="The mission file.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. Default: out/MISSION")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")] = False,
    sampling: Annotated[str, typer.Option(help="grid, sobol or lhs (Latin hypercube).")] = "grid",
    date_step_days: Annotated[float | None, typer.Option(help="On a grid. Default: at most 10.")] = None,
    flight_step_days: Annotated[float | None, typer.Option(help="On a grid. Default: at most 8.")] = None,
    samples: Annotated[int | None, typer.Option(help="For sobol and lhs. Default: 16384.")] = None,
    seed: Annotated[int, typer.Option(help="For sobol and lhs.")] = 0,
    max_revolutions: Annotated[int | None, typer.Option(help="Default: what fits the flight time, at least 2.")] = None,
    estimate: Annotated[str, typer.Option(help="shaping for low thrust, or lambert for two impulses.")] = "shaping",
    shortlist: Annotated[int, typer.Option(help="Of a file of many objects, how many to scan.")] = 30,
    time_limit: Annotated[float | None, time_limit_option("Stop then, with the dates scanned so far.")] = None,
    workers: Processes = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate delta-v over a launch window, or rank the objects of a file as targets."""
    with exit_status():
        from vms.cli.scan import scan_and_report

        status = scan_and_report(
            mission, out or Path("out") / mission.stem, as_json, sampling=sampling, date_step_days=date_step_days,
            flight_step_days=flight_step_days, samples=samples, seed=seed, max_revolutions=max_revolutions,
            estimate=estimate, shortlist=shortlist, executor=executor_of(workers, scheduler), time_limit_s=time_limit,
        )  # fmt: skip
    raise typer.Exit(status)


@app.command()
def sweep(
    mission: Annotated[Path, typer.Argument(metavar="MISSION.toml", help="The mission file.")],
    vary: Annotated[list[str], typer.Option(metavar="KEY=VALUES", help="A,B,C or FIRST:LAST:COUNT. Once a key.")],
    method: Annotated[str, typer.Option(help="auto, direct or indirect")] = "auto",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. Default: out/MISSION")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the table as one JSON object.")] = False,
    time_limit: Annotated[float | None, time_limit_option("For each case.")] = None,
    workers: Processes = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve a mission for many values of its keys. Run it again to resume."""
    with exit_status():
        from vms.cli.sweep import sweep_and_report

        folder, executor = out or Path("out") / mission.stem, executor_of(workers, scheduler)
        status = sweep_and_report(mission, vary, method, folder, as_json, executor, time_limit)
    raise typer.Exit(status)


@app.command()
def debris(
    campaign: Annotated[Path, typer.Argument(metavar="CAMPAIGN.toml", help="The campaign file.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. Default: out/CAMPAIGN")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")] = False,
    minutes: Annotated[float | None, typer.Option(help="The search's budget. Default: 1.")] = None,
    seconds: Annotated[float | None, time_limit_option("The same budget, in seconds.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the search.")] = 0,
    workers: Processes = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan, solve and verify the removal of objects in a TLE or OMM file. Run it again to resume."""
    with exit_status():
        from vms.cli.debris import plan_and_report

        folder, search_s = out or Path("out") / campaign.stem, gtoc9.search_budget_s(minutes, seconds, _DEBRIS_SEARCH_S)
        status = plan_and_report(campaign, folder, as_json, search_s, seed, executor_of(workers, scheduler))
    raise typer.Exit(status)


def main() -> None:
    """The entry point."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names and paths may have letters that the output's encoding lacks, as in a pipe on Windows.
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    app(prog_name="vms")
