"""One page that shows a transfer, and needs no network."""

from __future__ import annotations

import html
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

import vms
from vms import astro
from vms.astro import frame_of
from vms.missions.formulation.scenario import Scenario
from vms.missions.results.curves import BURN, COAST, OTHER, STAY, Drawings, Panel, length_unit
from vms.missions.results.html_page import html_table, page_template
from vms.missions.results.sampling import POSITION_LIMIT_KM, VELOCITY_LIMIT_KM_S, spread_over
from vms.missions.results.sensitivities import OBJECTIVES, sensitivities
from vms.missions.results.table import Table
from vms.missions.results.visits import title_of, visit_text

_MOST_BURNS = 400
# The lowest altitude is sought at about so many times, and at 3 to 20 in each segment.
_ALTITUDE_POINTS = 200_000
_PANEL_PX = 190
_SENSITIVITIES = {
    "per_day_of_departure": ("Leaving later", "day"),
    "per_day_of_flight": ("Flying longer", "day"),
    "per_millinewton": ("More thrust", "mN"),
    "per_second_of_isp": ("Higher specific impulse", "s"),
}


def _plain(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.7g}") if value == value else None for value in values.tolist()]


def _trajectory(scenario: Scenario, drawings: Drawings) -> dict[str, Any]:
    """Plotly reads markup in its text, so none of the user's goes there."""
    unit, orbits = length_unit(scenario)[1], drawings.orbits
    positions, days = drawings.track.positions, _plain(drawings.track.days)

    def trace(name: str, points: np.ndarray, **style: Any) -> dict[str, Any]:
        xyz = dict(zip("xyz", map(_plain, points.T), strict=True))
        return {"type": "scatter3d", "mode": "markers" if "marker" in style else "lines", "name": name, **xyz, **style}

    thrusting = np.where(drawings.track.burning[:, None], positions, np.nan)
    dated = {"customdata": days, "hovertemplate": "day %{customdata:.2f}<extra></extra>"}
    space = [
        trace("departure orbit", orbits[0], line={"color": OTHER, "width": 2, "dash": "dot"}),
        trace("target orbit", orbits[1], line={"color": "seagreen", "width": 2}),
        trace("coast", positions, line={"color": COAST, "width": 3}, **dated),
        trace("thrust", thrusting, line={"color": BURN, "width": 7}, **dated),
        trace("departure", positions[:1], marker={"color": "black", "size": 5, "symbol": "circle-open"}),
        trace("arrival", positions[-1:], marker={"color": "black", "size": 4, "symbol": "square"}),
        trace(scenario.center.name.capitalize(), np.zeros((1, 3)), marker={"color": "goldenrod", "size": 7}),
    ]
    for k, stop in enumerate(drawings.stops, start=1):
        space.append(trace(f"waypoint {k}", stop[:1], marker={"color": STAY, "size": 5, "symbol": "diamond"}))
        space.append(trace(f"waypoint {k}", stop, line={"color": STAY, "width": 7}, showlegend=False))
    every = np.vstack([positions[~np.isnan(positions[:, 0])], *orbits, *drawings.stops, np.zeros(3)])
    sizes = np.maximum(np.ptp(every, axis=0), 0.3 * np.ptp(every, axis=0).max()) * 1.05
    middles = (every.min(axis=0) + every.max(axis=0)) / 2
    scene: dict[str, Any] = {
        f"{axis}axis": {"title": {"text": f"{axis}, {unit}"}, "range": [middle - size / 2, middle + size / 2]}
        for axis, middle, size in zip("xyz", middles, sizes, strict=True)
    }
    scene["aspectratio"] = dict(zip("xyz", 1.7 * sizes / sizes.max(), strict=True))
    scene["camera"] = {"eye": {"x": 0.9, "y": -1.5, "z": 1.1}, "center": {"x": 0, "y": 0, "z": -0.25}}
    layout = {"scene": scene, "margin": dict.fromkeys("lrtb", 0), "legend": {"orientation": "h"}}
    return {"data": space, "layout": layout}


def _histories(panels: Sequence[Panel]) -> dict[str, Any]:
    """One above the other, on one axis of time."""
    count, traces = len(panels), []
    layout: dict[str, Any] = {
        "xaxis": {"title": {"text": "days after departure"}, "anchor": f"y{count if count > 1 else ''}"},
        "height": 90 + _PANEL_PX * count,
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "margin": {"t": 30, "r": 10, "b": 60},
    }
    for k, panel in enumerate(panels):
        number, domain = str(k + 1) * (k > 0), [1 - (k + 1) / count, 1 - (k + 0.1) / count]
        title = {"text": panel.label, "standoff": 12}
        layout[f"yaxis{number}"] = {"title": title, "domain": domain, "range": panel.limits, "automargin": True}
        for curve in panel.curves:
            trace = {
                "x": _plain(curve.days), "y": _plain(curve.values), "yaxis": f"y{number}", "name": curve.name,
                "mode": "markers" if curve.style == "points" else "lines",
                "fill": "tozeroy" if curve.style == "area" else "none",
                "line": {"color": curve.color, "width": 1.5}, "marker": {"color": curve.color, "size": 4},
                "showlegend": bool(curve.name) and len(panel.curves) > 1,
            }  # fmt: skip
            traces.append(trace)
    return {"data": traces, "layout": layout}


def _shadow_text(table: Table) -> str:
    lengths_s = np.diff(table.shadows_s)[:, 0]
    if not len(lengths_s):
        return "never entered"
    share = lengths_s.sum() / table.rows[-1, 0]
    return f"{share:.1%} of the flight; passes: {len(lengths_s):,}, of up to {lengths_s.max() / 60:.1f} minutes"


def _overview(scenario: Scenario, table: Table, summary: dict[str, Any]) -> str:
    craft, motion = scenario.mission.spacecraft, scenario.motion
    arrival = summary["departure_date"] and astro.iso_date(scenario.start_mjd + summary["flight_days"])
    rows = {
        "Departure": summary["departure_date"] and f"{summary['departure_date'][:16].replace('T', ' ')} TDB",
        "Arrival": arrival and f"{arrival[:16].replace('T', ' ')} TDB",
        "Flight time": f"{summary['flight_days']:.6g} days",
        "Final mass": f"{summary['final_mass_kg']:.4f} kg of {craft.mass_kg:g} kg",
        "Δv": f"{summary['delta_v_km_s']:.4f} km/s",
        "Engine": f"{scenario.thrust_n:g} N at {motion.thruster.isp_s:g} s",
        "Forces": ", ".join([scenario.center.name.capitalize(), *(force.label for force in motion.forces)]),
        "Revolutions": table.turns[-1] >= 2 and f"{table.turns[-1]:,.1f}",
        "Power": craft.power and f"{table.power_w.min():.4g} to {table.power_w.max():.4g} W for the engine",
        "Shadow": scenario.mission.forces.eclipses and _shadow_text(table),
        **{
            f"{stop['kind'].capitalize()} {k}, {title_of(stop['name'])}": visit_text(stop)
            for k, stop in enumerate(summary.get("waypoints", ()), start=1)
        },
        "Objective": f"least {scenario.mission.objective}",
        "Route": summary.get("route"),
    }
    return html_table((), [row for row in rows.items() if row[1]])


def _burn_table(scenario: Scenario, burns: dict[str, np.ndarray]) -> str:
    """Of very many burns, the first and the last, with the sums of those between."""
    dated, figures = not np.isnan(scenario.start_mjd), np.column_stack([*burns.values()])
    count, half = len(figures), _MOST_BURNS // 2

    def row(label: object, part: np.ndarray) -> list[object]:
        day, (start_s, end_s, mass_kg, speed_km_s) = part[0, 0] / astro.DAY_S, part.T
        date = [astro.iso_date(scenario.start_mjd + day)[:16].replace("T", " ")] if dated else []
        sums = (end_s - start_s).sum() / astro.DAY_S, mass_kg.sum(), 1000 * speed_km_s.sum()
        return [label, *date, f"{day:.4f}", *(f"{value:.4f}" if value >= 0.01 else f"{value:.3g}" for value in sums)]

    listed = range(count) if count <= _MOST_BURNS + 1 else [*range(half), *range(count - half, count)]
    rows = [row(k + 1, figures[k : k + 1]) for k in listed]
    if len(rows) < count:
        rows.insert(half, row(f"{half + 1} to {count - half}, together", figures[half:-half]))
    return html_table(
        ["Burn", *["Start, TDB"] * dated, "Start, day", "Length, days", "Propellant, kg", "Δv, m/s"], rows
    )


def _lowest_altitude_km(scenario: Scenario, solution: vms.Solution, body: str) -> float:
    lowest = []
    for leg in solution.phases:
        mesh = solution.mesh(leg)
        times_s = spread_over(mesh, np.linspace(0, 1, np.clip(_ALTITUDE_POINTS // len(mesh), 3, 20)))
        lowest.append(
            scenario.environment.altitude_km(body, times_s, solution.sample(f"{leg}.position_km", times_s)).min()
        )
    return min(lowest)


def _check_table(scenario: Scenario, solution: vms.Solution, table: Table, summary: dict[str, Any]) -> str:
    report = solution.verify()
    rows = [
        ("Position error on arrival", f"{summary['position_error_km']:.2g} km", f"at most {POSITION_LIMIT_KM:g} km"),
        (
            "Velocity error on arrival",
            f"{summary['velocity_error_km_s'] * 1e6:.2g} mm/s",
            f"at most {VELOCITY_LIMIT_KM_S * 1e6:g} mm/s",
        ),
        (
            "Greatest thrust",
            f"{np.linalg.norm(table.rows[:, -3:], axis=1).max():.5g} N",
            f"at most {scenario.thrust_n:g} N",
        ),
        *(
            (
                f"Lowest altitude over {name.capitalize()}",
                f"{_lowest_altitude_km(scenario, solution, name):,.0f} km",
                f"at least {limit:g} km",
            )
            for name, limit in scenario.mission.limits.min_altitude_km.items()
        ),
        (
            "Checks of states and limits between the nodes",
            f"{len(report.checks) - len(report.failures)} passed",
            f"all {len(report.checks)}",
        ),
        *(
            (f"FAILED: {check.name}", f"{check.error:.2g}", f"at most {check.tolerance:.2g}")
            for check in report.failures
        ),
    ]
    return html_table(("Check", "Found", "Limit"), rows)


def report_text(
    scenario: Scenario, solution: vms.Solution, table: Table, drawings: Drawings, summary: dict[str, Any]
) -> str:
    from plotly.offline import get_plotlyjs

    quantity, unit, _ = OBJECTIVES[scenario.mission.objective]
    slopes = [
        (_SENSITIVITIES[key][0], f"{value:+.3g} {unit} per {_SENSITIVITIES[key][1]}")
        for key, value in sensitivities(scenario, solution).items()
    ]
    message, verdict = summary["message"], "Solved and verified" if summary["verified"] else "NOT verified"
    inaccurate = summary["accurate"] is False
    figures = {
        "trajectory": _trajectory(scenario, drawings),
        "histories": _histories([drawings.thrust, drawings.mass, *drawings.power]),
        "elements": _histories(drawings.elements),
    }
    subjects = ["Thrust", "mass", *(panel.label.partition(",")[0] for panel in drawings.power)]
    return page_template("report.html").substitute(
        name=html.escape(scenario.mission.name),
        state="verified" if summary["verified"] and not inaccurate else "unverified",
        verdict=verdict + ", NOT shown to be accurate" * inaccurate,
        note=html.escape(message * (message != "solved")),
        overview=_overview(scenario, table, summary),
        ephemeris=html.escape(summary["ephemeris"] or ""),
        quantity=quantity,
        sensitivities=html_table((), slopes),
        frame=f"{frame_of(scenario.center.name).capitalize()} J2000{drawings.track.note}",
        subjects=f"{', '.join(subjects[:-1])} and {subjects[-1]}",
        burns=_burn_table(scenario, table.burns()),
        checks=_check_table(scenario, solution, table, summary),
        version=vms.__version__,
        plotly=get_plotlyjs(),
        figures=json.dumps(figures, separators=(",", ":")).replace("<", "\\u003c"),
    )
