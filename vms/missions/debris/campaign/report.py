"""The files of a solved campaign, and its page, which needs no network."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import vms
from vms._files import replacing
from vms.missions.debris.campaign.ephemeris import write_ephemeris
from vms.missions.debris.campaign.solving import SolvedCampaign
from vms.missions.debris.campaign.spec import calendar_date
from vms.missions.debris.plots import PLOTS, Plots
from vms.missions.results.html_page import html_table, page_template


def summary_of(solved: SolvedCampaign) -> dict[str, Any]:
    """Totals are over all missions."""
    worst = {check.name: check.value for check in solved.checks}
    missions = [
        {
            "objects": schedule.debris,
            "delta_v_km_s": sum(schedule.estimates_m_s) / 1000,
            "launch_mass_kg": events[0].mass_kg,
            "propellant_kg": solved.campaign.rules.propellant_kg(schedule.estimates_m_s),
            "arrivals_mjd_utc": schedule.arrivals.tolist(),
            "transfers_km_s": [delta_v / 1000 for delta_v in schedule.estimates_m_s],
        }
        for schedule, events in zip(solved.schedules, solved.events, strict=True)
    ]
    return {
        "verified": not solved.failures,
        **{key: sum(mission[key] for mission in missions) for key in ("delta_v_km_s", "launch_mass_kg")},
        "objects": [debris for schedule in solved.schedules for debris in schedule.debris],
        "missions": missions,
        "position_error_m": worst.get("Position error at a rendezvous", 0.0),
        "velocity_error_m_s": worst.get("Velocity error at a rendezvous", 0.0),
        "message": "; ".join(map(str, solved.failures)) or "solved",
    }


def _visits(solved: SolvedCampaign) -> Iterator[list[object]]:
    for schedule, events in zip(solved.schedules, solved.events, strict=True):
        masses_kg = [event.mass_kg for event in events if event.kind == "depart"]
        for k, debris in enumerate(schedule.debris):
            dates = map(calendar_date, (schedule.arrivals[k], schedule.departures[k]))
            days = schedule.arrivals[k] - schedule.departures[k - 1]
            leg = [f"{days:.2f}", f"{schedule.estimates_m_s[k - 1]:.2f}"] if k else ["", ""]
            yield [schedule.number, debris, solved.selection.names[debris], *leg, *dates, f"{masses_kg[k]:.2f}"]


def _page(solved: SolvedCampaign, folder: Path) -> str:
    summary, selection = summary_of(solved), solved.selection
    missions = [
        [
            k,
            len(one["objects"]),
            f"{1000 * one['delta_v_km_s']:.1f}",
            f"{one['propellant_kg']:.2f}",
            f"{one['launch_mass_kg']:.2f}",
        ]
        for k, one in enumerate(summary["missions"], start=1)
    ]
    checks = [
        ["FAILED: " * (check.excess > 0) + check.name, f"{check.value:.4g} {check.unit}", check.bound]
        for check in solved.checks
    ]
    images = {name.removesuffix(".png"): base64.b64encode((folder / name).read_bytes()).decode() for name in PLOTS}
    return page_template("debris_report.html").substitute(
        images,
        name=html.escape(solved.campaign.name),
        state="verified" if summary["verified"] else "unverified",
        verdict="Solved and verified" if summary["verified"] else "NOT verified",
        totals=f"{len(summary['objects'])} removals for {1000 * summary['delta_v_km_s']:.1f} m/s, with a launch mass "
        f"of {summary['launch_mass_kg']:.2f} kg in all.",
        missions=html_table(["Mission", "Removals", "Δv, m/s", "Propellant, kg", "Launch mass, kg"], missions),
        visits=html_table(
            ["Mission", "Object", "Name", "Leg, days", "Δv, m/s", "Arrival, UTC", "Departure, UTC", "Mass then, kg"],
            _visits(solved),
        ),
        catalogue=f"Of {len(selection.records)} objects, {len(selection.usable.ids)} could be visited, and the search "
        f"chose among {len(solved.candidates.ids)}.",
        notes="".join(f"<li>{html.escape(note)}</li>" for note in solved.notes),
        checks=html_table(["Check", "Worst found", "Limit"], checks),
        version=vms.__version__,
    )


def write_files(solved: SolvedCampaign, folder: Path) -> list[Path]:
    """They replace an earlier campaign's all together."""
    rules, ephemerides = solved.campaign.rules, [f"mission_{one.number:02}.oem" for one in solved.schedules]
    earlier = [path.name for path in folder.glob("mission_[0-9][0-9]*.oem")]
    names = [*sorted({*ephemerides, *earlier}), *PLOTS, "report.html", "manoeuvres.csv"]
    with replacing(folder, names) as (draft, written):
        (draft / "manoeuvres.csv").write_bytes(solved.table.encode())
        for number, (name, events) in enumerate(zip(ephemerides, solved.events, strict=True), start=1):
            with open(draft / name, "w", encoding="ascii", newline="\n") as file:
                write_ephemeris(file, f"{solved.campaign.name}, mission {number}", events, solved.selection.records)
        label = f"days from {calendar_date(rules.first_day).removesuffix(' 00:00')} UTC"
        Plots(solved.candidates, rules, solved.schedules, rules.first_day, label).write(draft)
        (draft / "report.html").write_bytes(_page(solved, draft).encode())
    return written
