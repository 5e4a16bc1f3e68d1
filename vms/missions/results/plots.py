"""Pictures of a transfer, from the rows of its table."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import vms
from vms import astro
from vms._figures import finished, new_figure, plain
from vms.astro import frame_of
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import neighbour
from vms.missions.results.curves import BURN, COAST, OTHER, STAY, Curve, Drawings, Panel, length_unit, thinned
from vms.missions.results.sampling import along, costates_at, hamiltonian, rows_at, spread_over
from vms.missions.results.table import Table
from vms.missions.results.visits import title_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOT_NAMES = ("orbit.png", "departure.png", "thrust.png", "mass.png", "power.png", "elements.png", "optimality.png")

# The optimality conditions are drawn at about so many times, or at one in each segment.
_OPTIMALITY_POINTS = 4000


def _draw_track(axes: Axes, x: np.ndarray, y: np.ndarray, burning: np.ndarray, width: float = 1.6) -> None:
    axes.plot(x, y, color=COAST, linewidth=0.7 * width, label="coast")
    axes.plot(np.where(burning, x, np.nan), y, color=BURN, linewidth=1.5 * width, label="thrust")
    axes.plot(x[0], y[0], "o", color="black", markerfacecolor="white", label="departure")
    axes.grid(alpha=0.25)


def _plot_orbit(scenario: Scenario, table: Table, drawings: Drawings, path: Path) -> None:
    mission, center, track = scenario.mission, scenario.center.name, drawings.track
    unit, positions = length_unit(scenario)[1], track.positions
    figure = new_figure(path, 7.5, 9)
    top, side = figure.subplots(2, height_ratios=[3.2, 1])
    for axes, up in ((top, 1), (side, 2)):
        for orbit, style, label in zip(drawings.orbits, (":", "--"), ("departure orbit", "target orbit"), strict=True):
            axes.plot(orbit[:, 0], orbit[:, up], style, color=OTHER, linewidth=0.9, label=label)
        _draw_track(axes, positions[:, 0], positions[:, up], track.burning, 1.6 if table.turns[-1] < 10 else 0.6)
        axes.plot(positions[-1, 0], positions[-1, up], "s", color="black", label="arrival")
        for k, (visit, stop) in enumerate(zip(drawings.visits, drawings.stops, strict=True), start=1):
            label = plain(f"{k}: {title_of(visit.waypoint.name):.30} {visit.kind}")
            axes.plot(stop[:, 0], stop[:, up], "D-", markevery=[0], color=STAY, linewidth=2.4, label=label)
            axes.annotate(str(k), stop[0, [0, up]], xytext=(6, 6), textcoords="offset points")
        axes.plot(0, 0, "*", color="goldenrod", markersize=11, label=center.capitalize())
        axes.set(xlabel=f"x, {unit}", ylabel=f"{'xyz'[up]}, {unit}")
    top.set_aspect("equal", adjustable="datalim")
    top.set_title(plain(f"{mission.name} ({frame_of(center)} J2000{track.note})"))
    figure.legend(
        *top.get_legend_handles_labels(), loc="outside lower center", ncols=4 - bool(drawings.visits), frameon=False
    )
    finished(figure, path)


def _plot_departure(scenario: Scenario, table: Table, path: Path) -> None:
    near = neighbour(scenario, 0.0, scenario.initial[:3])
    if near is None:
        return
    name, hill_km = near
    relative = table.rows[:, 2:5] - scenario.environment.position_km(name, table.rows[:, 0])
    outside = np.linalg.norm(relative, axis=1) > 2 * hill_km
    shown = slice(max(int(np.argmax(outside)), 2) if outside.any() else None)
    times, (x, y, _) = table.rows[shown, 0], relative[shown].T / 1000
    figure = new_figure(path, 7.5, 7)
    axes = figure.subplots()
    for other in scenario.mission.forces.third_bodies:
        even = np.linspace(0, times[-1], 2000)
        track = (scenario.environment.position_km(other, even) - scenario.environment.position_km(name, even)) / 1000
        if other != name and np.linalg.norm(track[0]) < hill_km / 1000:
            axes.plot(track[:, 0], track[:, 1], color=OTHER, linewidth=0.8)
            axes.plot(*track[0, :2], "o", color=OTHER, label=f"{other.capitalize()} at departure")
    _draw_track(axes, x, y, table.burning[shown])
    axes.plot(0, 0, "o", color="seagreen", markersize=9, label=name.capitalize())
    days = times / astro.DAY_S
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100, 1e5) if days[-1] / step < 10)
    for day in np.arange(step, days[-1], step):
        place = np.interp(day, days, x), np.interp(day, days, y)
        axes.plot(*place, ".", color="black")
        axes.annotate(f"{day:g} d", place, xytext=(5, 4), textcoords="offset points", fontsize="small")
    axes.set_aspect("equal", adjustable="datalim")
    title = f"Departure, seen from {name.capitalize()} ({frame_of(scenario.center.name)} J2000)"
    axes.set(xlabel="x, 1000 km", ylabel="y, 1000 km", title=title)
    axes.legend()
    finished(figure, path)


def _plot_panels(title: str, panels: Sequence[Panel], path: Path) -> None:
    figure = new_figure(path, 9, 1.5 + 2 * len(panels))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(column, panels, strict=True):
        for curve in panel.curves:
            points, style = (curve.days, curve.values), {"color": curve.color, "label": curve.name}
            if curve.style == "area":
                axes.fill_between(*points, alpha=0.8, linewidth=0.8, **style)
            elif curve.style == "points":
                axes.plot(*points, ".", markersize=3, **style)
            else:
                axes.plot(*points, linewidth=1.2, alpha=0.85, **style)
        axes.set(ylabel=panel.label, ylim=panel.limits)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.25)
        if sum(bool(curve.name) for curve in panel.curves) > 1:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, fontsize="small")
    figure.suptitle(plain(title))
    column[-1].set_xlabel("days after departure")
    finished(figure, path)


def _optimality_panels(scenario: Scenario, solution: vms.Solution) -> list[Panel]:
    """In units of the cost of full thrust, so the engine is on where the switching function is positive."""
    meshes = {leg: solution.mesh(leg) for leg in solution.phases}
    count = min(_OPTIMALITY_POINTS // sum(map(len, meshes.values())), 40)
    fractions = np.linspace(1e-6, 1 - 1e-6, count) if count > 2 else np.array([0.5])
    unit, parts = scenario.flow_kg_s if scenario.mission.objective == "fuel" else 1, []
    for leg, mesh in meshes.items():
        times_s = spread_over(mesh, fractions)
        rows, costates = rows_at(solution, times_s, leg), costates_at(solution, times_s, leg)
        thrust_n, exhaust_m_s = along(
            rows, lambda state, *_: scenario.motion.thruster.output(scenario.environment, state)
        ).T
        primer = np.linalg.norm(costates[:, 3:6], axis=1)
        switching = thrust_n * (primer / (1000 * rows[:, 7]) + costates[:, 6] / exhaust_m_s) / unit
        parts.append(np.column_stack([times_s, rows[:, 8], switching, hamiltonian(scenario, rows, costates) / unit]))
        parts.append(np.array([[times_s[-1], *[np.nan] * 3]]))
    times_s, *columns = np.vstack(parts).T
    days = times_s / astro.DAY_S
    throttle, switching, levels = (thinned("", days, values) for values in columns)
    return [
        Panel("throttle", [throttle], least_span=0.1),
        Panel("switching function", [switching, Curve("", days[[0, -1]], np.zeros(2), BURN)]),
        Panel("Hamiltonian", [levels], least_span=0.01),
    ]


def write_plots(scenario: Scenario, solution: vms.Solution, table: Table, drawings: Drawings, folder: Path) -> None:
    """The departure is drawn only when it is near a third body, and the power only with an array or eclipses."""
    name = scenario.mission.name
    _plot_orbit(scenario, table, drawings, folder / "orbit.png")
    _plot_departure(scenario, table, folder / "departure.png")
    _plot_panels(name, [drawings.thrust, drawings.components], folder / "thrust.png")
    _plot_panels(f"{name}: {table.rows[-1, 8]:.3f} kg on arrival", [drawings.mass], folder / "mass.png")
    if drawings.power:
        _plot_panels(name, drawings.power, folder / "power.png")
    _plot_panels(f"{name}: osculating elements", drawings.elements, folder / "elements.png")
    _plot_panels(name, _optimality_panels(scenario, solution), folder / "optimality.png")
