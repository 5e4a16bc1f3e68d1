"""Pictures of a transfer, from the rows of its table."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import vms
from vms import astro
from vms._figures import finished, new_figure, plain
from vms.astro import frame_of
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import neighbour
from vms.missions.results.sampling import burning_rows, costates_at, hamiltonian, mesh_of, spread_over, thruster_output
from vms.missions.spec.schema import End

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOT_NAMES = ("orbit.png", "departure.png", "thrust.png", "mass.png", "optimality.png")

COAST, BURN, OTHER = "#3b6ea5", "#d1495b", "#8d8d8d"


def _draw_track(axes: Axes, x: np.ndarray, y: np.ndarray, burning: np.ndarray) -> None:
    width = 1.0 if len(x) > 50_000 else 1.6
    axes.plot(x, y, color=COAST, linewidth=0.7 * width, label="coast")
    axes.plot(np.where(burning, x, np.nan), y, color=BURN, linewidth=1.5 * width, label="thrust")
    axes.plot(x[0], y[0], "o", color="black", markerfacecolor="white", label="departure")
    axes.grid(alpha=0.25)


def _orbit_of(scenario: Scenario, end: End, state: np.ndarray) -> np.ndarray:
    """An end's real path over the flight, or else its osculating ellipse."""
    if end.moves and scenario.center.name == "sun":
        return scenario.path_of(end, np.linspace(0, scenario.duration_s, 1500))[:, :3]
    elements = astro.cartesian_to_classical(state[:3], state[3:], scenario.mu)
    anomalies = np.linspace(0, 2 * np.pi, 361) if elements[1] < 1 else elements[5:]
    return np.array([astro.classical_to_cartesian([*elements[:5], anomaly], scenario.mu)[0] for anomaly in anomalies])


def end_orbits(scenario: Scenario) -> list[np.ndarray]:
    ends = scenario.mission.departure, scenario.mission.arrival
    return [_orbit_of(scenario, *pair) for pair in zip(ends, scenario.ends, strict=True)]


def flyby_places(table: np.ndarray) -> np.ndarray:
    """Where two rows at one time have different velocities."""
    return table[1:][(np.diff(table[:, 0]) == 0) & np.diff(table[:, 5:8], axis=0).any(axis=1), 2:5]


def length_unit(scenario: Scenario) -> tuple[float, str]:
    return (astro.AU_KM, "AU") if scenario.center.name == "sun" else (1000, "1000 km")


def thrust_unit(scenario: Scenario) -> tuple[float, str]:
    return (1000, "mN") if scenario.thrust_n < 0.1 else (1, "N")


def _plot_orbit(scenario: Scenario, table: np.ndarray, path: Path) -> None:
    mission, center = scenario.mission, scenario.center.name
    unit_km, unit = length_unit(scenario)
    figure = new_figure(path, 7.5, 9)
    top, side = figure.subplots(2, height_ratios=[3.2, 1])
    positions = table[:, 2:5] / unit_km
    orbits = [orbit / unit_km for orbit in end_orbits(scenario)]
    for axes, up in ((top, 1), (side, 2)):
        for orbit, style, label in zip(orbits, (":", "--"), ("departure orbit", "target orbit"), strict=True):
            axes.plot(orbit[:, 0], orbit[:, up], style, color=OTHER, linewidth=0.9, label=label)
        _draw_track(axes, positions[:, 0], positions[:, up], burning_rows(scenario, table))
        axes.plot(positions[-1, 0], positions[-1, up], "s", color="black", label="arrival")
        for k, flyby in enumerate(flyby_places(table) / unit_km):
            axes.plot(
                flyby[0], flyby[up], "D", color="darkorange", label=f"{mission.flybys[k].body.capitalize()} flyby"
            )
        axes.plot(0, 0, "*", color="goldenrod", markersize=11, label=center.capitalize())
        axes.set(xlabel=f"x, {unit}", ylabel=f"{'xyz'[up]}, {unit}")
    top.set_aspect("equal", adjustable="datalim")
    top.set_title(plain(f"{mission.name} ({frame_of(center)} J2000)"))
    figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    finished(figure, path)


def _plot_departure(scenario: Scenario, table: np.ndarray, path: Path) -> None:
    near = neighbour(scenario, 0.0, scenario.initial[:3])
    if near is None:
        return
    name, hill_km = near
    relative = table[:, 2:5] - scenario.environment.position_km(name, table[:, 0])
    outside = np.linalg.norm(relative, axis=1) > 2 * hill_km
    shown = slice(max(int(np.argmax(outside)), 2) if outside.any() else None)
    times, (x, y, _) = table[shown, 0], relative[shown].T / 1000
    figure = new_figure(path, 7.5, 7)
    axes = figure.subplots()
    for other in scenario.mission.forces.third_bodies:
        even = np.linspace(0, times[-1], 2000)
        track = (scenario.environment.position_km(other, even) - scenario.environment.position_km(name, even)) / 1000
        if other != name and np.linalg.norm(track[0]) < hill_km / 1000:
            axes.plot(track[:, 0], track[:, 1], color=OTHER, linewidth=0.8)
            axes.plot(*track[0, :2], "o", color=OTHER, label=f"{other.capitalize()} at departure")
    _draw_track(axes, x, y, burning_rows(scenario, table)[shown])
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


def _plot_thrust(scenario: Scenario, table: np.ndarray, path: Path) -> None:
    factor, unit = thrust_unit(scenario)
    days, thrust = table[:, 0] / astro.DAY_S, table[:, -3:] * factor
    radial, normal = table[:, 2:5], np.cross(table[:, 2:5], table[:, 5:8])
    figure = new_figure(path, 9, 5.5)
    size, parts = figure.subplots(2, sharex=True)
    size.fill_between(days, np.linalg.norm(thrust, axis=1), color=BURN, alpha=0.8, linewidth=0.8)
    size.set(ylabel=f"thrust, {unit}", title=plain(scenario.mission.name))
    for label, axis in (("radial", radial), ("along track", np.cross(normal, radial)), ("normal", normal)):
        parts.plot(days, (thrust * axis).sum(axis=1) / np.linalg.norm(axis, axis=1), label=label, linewidth=1.2)
    parts.set(xlabel="days after departure", ylabel=f"components, {unit}")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for axes in (size, parts):
        axes.grid(alpha=0.25)
    finished(figure, path)


def _plot_mass(scenario: Scenario, table: np.ndarray, path: Path) -> None:
    figure = new_figure(path, 9, 3.5)
    axes = figure.subplots()
    axes.plot(table[:, 0] / astro.DAY_S, table[:, 8], color=COAST)
    title = plain(f"{scenario.mission.name}: {table[-1, 8]:.3f} kg on arrival")
    axes.set(xlabel="days after departure", ylabel="mass, kg", title=title)
    axes.grid(alpha=0.25)
    finished(figure, path)


def _plot_optimality(scenario: Scenario, solution: vms.Solution, path: Path) -> None:
    """In units of the cost of full thrust, so the engine is on where the switching function is positive."""
    mesh, objective = mesh_of(solution), scenario.mission.objective
    local = np.linspace(1e-6, 1 - 1e-6, int(np.clip(4000 // len(mesh), 3, 40)))
    times = spread_over(mesh, local)
    mass, throttle, costates = (
        *(solution.sample(name, times) for name in ("mass_kg", "throttle")),
        costates_at(solution, times),
    )
    (thrust_n, exhaust_m_s), unit = (
        thruster_output(scenario, solution, times),
        scenario.flow_kg_s if objective == "fuel" else 1,
    )
    primer = np.linalg.norm(costates[:, 3:6], axis=1)
    switching = thrust_n * (primer / (1000 * mass) + costates[:, 6] / exhaust_m_s) / unit
    levels = hamiltonian(scenario, solution, times) / unit

    figure = new_figure(path, 9, 7)
    panels = figure.subplots(3, sharex=True)
    for axes, values, label in zip(
        panels, (throttle, switching, levels), ("throttle", "switching function", "Hamiltonian"), strict=True
    ):
        axes.plot(times / astro.DAY_S, values, color=COAST, linewidth=1.2 if len(mesh) < 2000 else 0.3)
        axes.set_ylabel(label)
        axes.grid(alpha=0.25)
    panels[0].set(title=plain(scenario.mission.name), ylim=(-0.05, 1.05))
    panels[1].axhline(0, color=BURN, linewidth=0.8)
    # Keep a constant Hamiltonian from being magnified to its rounding errors.
    panels[2].update_datalim([(0, np.median(levels) + margin) for margin in (-0.01, 0.01)])
    panels[2].autoscale_view()
    panels[2].set_xlabel("days after departure")
    finished(figure, path)


def write_plots(scenario: Scenario, solution: vms.Solution, table: np.ndarray, folder: Path) -> None:
    """The departure is drawn only when it is near a third body."""
    for name, plot in zip(PLOT_NAMES, (_plot_orbit, _plot_departure, _plot_thrust, _plot_mass), strict=False):
        plot(scenario, table, folder / name)
    _plot_optimality(scenario, solution, folder / PLOT_NAMES[-1])
