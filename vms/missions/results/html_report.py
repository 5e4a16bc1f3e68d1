"""One page that shows a transfer, and needs no network."""

from __future__ import annotations

import html
import json
import string
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

import numpy as np

import vms
from vms import astro
from vms.astro import frame_of
from vms.missions.formulation.scenario import Scenario
from vms.missions.results.plots import BURN, COAST, OTHER, end_orbits, length_unit, thrust_unit
from vms.missions.results.sampling import POSITION_LIMIT_KM, VELOCITY_LIMIT_KM_S, burning_rows, mesh_of, spread_over
from vms.missions.results.sensitivities import OBJECTIVES, sensitivities

_POINTS, _POINTS_PER_BURN = 3000, 40
_SENSITIVITIES = {
    "per_day_of_departure": ("Leaving later", "day"),
    "per_day_of_flight": ("Flying longer", "day"),
    "per_millinewton": ("More thrust", "mN"),
    "per_second_of_isp": ("Higher specific impulse", "s"),
}


def _table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"

    return f"<table>{line('th', titles) * bool(titles)}{''.join(line('td', row) for row in rows)}</table>"


def _shown(scenario: Scenario, table: np.ndarray, burns: int) -> np.ndarray:
    """Rows spread evenly in time and in their own order, and both sides of every switch."""
    count, switches = _POINTS + _POINTS_PER_BURN * burns, np.flatnonzero(np.diff(burning_rows(scenario, table)))
    by_time = np.searchsorted(table[:, 0], np.linspace(0, table[-1, 0], count))
    rows = np.concatenate([by_time, np.linspace(0, len(table) - 1, count).astype(int), switches, switches + 1])
    return table[np.unique(np.minimum(rows, len(table) - 1))]


def _plain(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.7g}") if value == value else None for value in values.tolist()]


def _figures(scenario: Scenario, table: np.ndarray) -> dict[str, Any]:
    """Plotly reads markup in its text, so none of the user's goes there."""
    (unit_km, unit), (factor, force) = length_unit(scenario), thrust_unit(scenario)
    positions, days = table[:, 2:5] / unit_km, _plain(table[:, 0] / astro.DAY_S)

    def trace(name: str, points: np.ndarray, **style: Any) -> dict[str, Any]:
        xyz = dict(zip("xyz", map(_plain, points.T), strict=True))
        return {"type": "scatter3d", "mode": "markers" if "marker" in style else "lines", "name": name, **xyz, **style}

    orbits = [orbit / unit_km for orbit in end_orbits(scenario)]
    thrusting = np.where(burning_rows(scenario, table)[:, None], positions, np.nan)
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
    every = np.vstack([positions, *orbits, np.zeros(3)])
    sizes = np.maximum(np.ptp(every, axis=0), 0.3 * np.ptp(every, axis=0).max()) * 1.05
    middles = (every.min(axis=0) + every.max(axis=0)) / 2
    scene: dict[str, Any] = {
        f"{axis}axis": {"title": {"text": f"{axis}, {unit}"}, "range": [middle - size / 2, middle + size / 2]}
        for axis, middle, size in zip("xyz", middles, sizes, strict=True)
    }
    scene["aspectratio"] = dict(zip("xyz", 1.7 * sizes / sizes.max(), strict=True))
    scene["camera"] = {"eye": {"x": 0.9, "y": -1.5, "z": 1.1}, "center": {"x": 0, "y": 0, "z": -0.25}}
    thrust = _plain(np.linalg.norm(table[:, -3:], axis=1) * factor)
    histories = [
        {
            "x": days,
            "y": thrust,
            "mode": "lines",
            "name": "thrust",
            "fill": "tozeroy",
            "line": {"color": BURN, "width": 1},
        },
        {"x": days, "y": _plain(table[:, 8]), "mode": "lines", "name": "mass", "yaxis": "y2", "line": {"color": COAST}},
    ]
    axes = {
        "xaxis": {"title": {"text": "days after departure"}, "anchor": "y2"},
        "yaxis": {"title": {"text": f"thrust, {force}"}, "domain": [0.55, 1]},
        "yaxis2": {"title": {"text": "mass, kg"}, "domain": [0, 0.47]},
    }
    return {
        "trajectory": {
            "data": space,
            "layout": {"scene": scene, "margin": dict.fromkeys("lrtb", 0), "legend": {"orientation": "h"}},
        },
        "histories": {"data": histories, "layout": {**axes, "showlegend": False, "margin": {"t": 10, "r": 10}}},
    }


def _overview(scenario: Scenario, summary: dict[str, Any]) -> str:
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
        **{
            f"Flyby {k}, {flyby['body'].capitalize()}": f"{flyby['date'][:10]}, "
            f"{flyby['excess_km_s']:.3f} km/s, {flyby['altitude_km']:,.0f} km"
            for k, flyby in enumerate(summary.get("flybys", ()), start=1)
        },
        "Objective": f"least {scenario.mission.objective}",
    }
    return _table((), [row for row in rows.items() if row[1]])


def _burn_table(scenario: Scenario, burns: dict[str, np.ndarray]) -> str:
    dated = not np.isnan(scenario.start_mjd)
    rows = [
        [k, *[dated and astro.iso_date(scenario.start_mjd + start / astro.DAY_S)[:16].replace("T", " ")] * dated]
        + [f"{value:.4f}" for value in (start / astro.DAY_S, (end - start) / astro.DAY_S, mass, 1000 * speed)]
        for k, (start, end, mass, speed) in enumerate(zip(*burns.values(), strict=True), start=1)
    ]
    return _table(["Burn", *["Start, TDB"] * dated, "Start, day", "Length, days", "Propellant, kg", "Δv, m/s"], rows)


def _check_table(solution: vms.Solution, scenario: Scenario, table: np.ndarray, summary: dict[str, Any]) -> str:
    mission, report = scenario.mission, solution.verify()
    times_s = spread_over(mesh_of(solution), np.linspace(0, 1, 20))
    positions = solution.sample("position_km", times_s)
    rows = [
        ("Position error on arrival", f"{summary['position_error_km']:.2g} km", f"at most {POSITION_LIMIT_KM:g} km"),
        (
            "Velocity error on arrival",
            f"{summary['velocity_error_km_s'] * 1e6:.2g} mm/s",
            f"at most {VELOCITY_LIMIT_KM_S * 1e6:g} mm/s",
        ),
        ("Greatest thrust", f"{np.linalg.norm(table[:, -3:], axis=1).max():.5g} N", f"at most {scenario.thrust_n:g} N"),
        *(
            (
                f"Lowest altitude over {name.capitalize()}",
                f"{scenario.environment.altitude_km(name, times_s, positions).min():,.0f} km",
                f"at least {limit:g} km",
            )
            for name, limit in mission.limits.min_altitude_km.items()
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
    return _table(("Check", "Found", "Limit"), rows)


def report_text(
    scenario: Scenario, solution: vms.Solution, table: np.ndarray, summary: dict[str, Any], burns: dict[str, np.ndarray]
) -> str:
    """`table`, `summary` and `burns` are those of the transfer."""
    from plotly.offline import get_plotlyjs

    quantity, unit, _ = OBJECTIVES[scenario.mission.objective]
    slopes = [
        (_SENSITIVITIES[key][0], f"{value:+.3g} {unit} per {_SENSITIVITIES[key][1]}")
        for key, value in sensitivities(scenario, solution).items()
    ]
    message, verdict = summary["message"], "Solved and verified" if summary["verified"] else "NOT verified"
    inaccurate = summary["accurate"] is False
    page = (resources.files("vms.missions") / "templates" / "report.html").read_text(encoding="utf-8")
    return string.Template(page).substitute(
        name=html.escape(scenario.mission.name),
        state="verified" if summary["verified"] and not inaccurate else "unverified",
        verdict=verdict + ", NOT shown to be accurate" * inaccurate,
        note=html.escape(message * (message != "solved")),
        overview=_overview(scenario, summary),
        quantity=quantity,
        sensitivities=_table((), slopes),
        frame=f"{frame_of(scenario.center.name).capitalize()} J2000",
        burns=_burn_table(scenario, burns),
        checks=_check_table(solution, scenario, table, summary),
        version=vms.__version__,
        plotly=get_plotlyjs(),
        figures=json.dumps(_figures(scenario, _shown(scenario, table, len(burns["start_s"])))).replace("<", "\\u003c"),
    )
