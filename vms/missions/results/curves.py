"""What the plots and the report draw, thinned so that its size does not grow with the revolutions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import vms
from vms import astro
from vms.missions.formulation.scenario import Scenario
from vms.missions.results.table import Table
from vms.missions.results.visits import Visit
from vms.missions.spec.schema import End

COAST, BURN, OTHER, STAY, DARK = "#3b6ea5", "#d1495b", "#8d8d8d", "darkorange", "#1d2430"

# The columns of a history: about one for each pixel.
_COLUMNS = 1200
# Beyond so many revolutions a picture of them all is a blot. Some are then drawn, and the mean thrust of each.
_MOST_TURNS = 60
_TRACK_POINTS, _TRACK_POINTS_PER_TURN = 2000, 120
# Below this eccentricity, or sine of the inclination, the periapsis or the node is not drawn.
_ILL_DEFINED = 1e-4


@dataclass(frozen=True, eq=False)
class Curve:
    """`style` is "line", "area" or "points". NaN breaks a line."""

    name: str
    days: np.ndarray
    values: np.ndarray
    color: str = COAST
    style: str = "line"


@dataclass(frozen=True, eq=False)
class Panel:
    """Curves on one axis. It spans at least `least_span`, so that a constant is not magnified to its errors."""

    label: str
    curves: list[Curve]
    least_span: float = 0.0

    @property
    def limits(self) -> tuple[float, float] | None:
        """None where the curves can be left to set them."""
        values = np.concatenate([curve.values[np.isfinite(curve.values)] for curve in self.curves])
        if not len(values) or np.ptp(values) >= self.least_span:
            return None
        return values.mean() - self.least_span, values.mean() + self.least_span


@dataclass(frozen=True, eq=False)
class Track:
    """The path in the unit of `length_unit`, broken by NaN. One revolution in `every` is there."""

    days: np.ndarray
    positions: np.ndarray
    burning: np.ndarray
    every: int

    @property
    def note(self) -> str:
        return f", one revolution in {self.every}" * (self.every > 1)


@dataclass(frozen=True, eq=False)
class Drawings:
    """`orbits` are those of the two ends, and `stops` the path at each of the `visits`, in the track's unit."""

    track: Track
    orbits: list[np.ndarray]
    visits: Sequence[Visit]
    stops: list[np.ndarray]
    thrust: Panel
    components: Panel
    mass: Panel
    power: list[Panel]
    elements: list[Panel]


def length_unit(scenario: Scenario) -> tuple[float, str]:
    return (astro.AU_KM, "AU") if scenario.center.name == "sun" else (1000, "1000 km")


def _thrust_unit(scenario: Scenario) -> tuple[float, str]:
    return (1000, "mN") if scenario.thrust_n < 0.1 else (1, "N")


def thinned(name: str, days: np.ndarray, values: np.ndarray, color: str = COAST, style: str = "line") -> Curve:
    """The first, least, greatest and last point of each column, which draw the same picture as all of them."""
    columns = (days / days[-1] * _COLUMNS).astype(int)
    changes = np.append(True, (np.diff(columns) != 0) | np.diff(np.isnan(values)))
    firsts, runs = np.flatnonzero(changes), np.cumsum(changes) - 1
    kept = [firsts, np.append(firsts[1:], len(days)) - 1]
    for extreme in (np.minimum, np.maximum):
        reached = np.flatnonzero(values == extreme.reduceat(values, firsts)[runs])
        kept.append(reached[np.unique(runs[reached], return_index=True)[1]])
    rows = np.unique(np.concatenate(kept))
    return Curve(name, days[rows], values[rows], color, style)


def _history(name: str, table: Table, values: np.ndarray, color: str = COAST) -> Curve:
    """Broken at each stay, of which the table has only the ends."""
    stays = np.flatnonzero((np.diff(table.legs) > 0) & (np.diff(table.days) > 0)) + 1
    return thinned(name, np.insert(table.days, stays, table.days[stays]), np.insert(values, stays, np.nan), color)


def _track_of(scenario: Scenario, table: Table) -> Track:
    turns, days, count = table.turns, table.days, math.ceil(table.turns[-1])
    every = math.ceil(count / _MOST_TURNS)
    steps = [turns * max(_TRACK_POINTS_PER_TURN, _TRACK_POINTS / turns[-1]), days * _TRACK_POINTS / days[-1]]
    # Both sides of every switch and waypoint.
    edges = np.diff(table.burning) | (np.diff(table.legs) > 0)
    wanted = np.append(True, edges | np.diff(np.floor(steps)).any(axis=0)) | np.append(edges, True)
    drawn = (turns.astype(int) % every == 0) | (turns > turns[-1] - 1)
    rows = np.flatnonzero(wanted & drawn)
    breaks = np.flatnonzero((np.diff(np.cumsum(~drawn)[rows]) > 0) | (np.diff(table.legs[rows]) > 0)) + 1
    positions = np.insert(table.rows[rows, 2:5] / length_unit(scenario)[0], breaks, np.nan, axis=0)
    return Track(np.insert(days[rows], breaks, np.nan), positions, np.insert(table.burning[rows], breaks, False), every)


def _orbit_of(scenario: Scenario, end: End, state: np.ndarray) -> np.ndarray:
    """An end's real path over the flight, or else its osculating ellipse."""
    if end.moves and scenario.center.name == "sun":
        return scenario.path_of(end, np.linspace(0, scenario.duration_s, 1500))[:, :3]
    elements = astro.cartesian_to_classical(state[:3], state[3:], scenario.mu)
    anomalies = np.linspace(0, 2 * np.pi, 361) if elements[1] < 1 else elements[5:]
    return np.array([astro.classical_to_cartesian([*elements[:5], anomaly], scenario.mu)[0] for anomaly in anomalies])


def _end_orbits(scenario: Scenario) -> list[np.ndarray]:
    """In the unit of `length_unit`."""
    ends, unit_km = (scenario.mission.departure, scenario.mission.arrival), length_unit(scenario)[0]
    return [_orbit_of(scenario, *pair) / unit_km for pair in zip(ends, scenario.ends, strict=True)]


def _thrust_panel(scenario: Scenario, table: Table) -> Panel:
    (factor, unit), days = _thrust_unit(scenario), table.days
    thrust = np.linalg.norm(table.rows[:, -3:], axis=1) * factor
    curves = [thinned("thrust", days, thrust, BURN, "area")]
    if table.turns[-1] > _MOST_TURNS:
        impulse = np.append(0, np.cumsum(np.diff(days) * (thrust[:-1] + thrust[1:]) / 2))
        ends = np.interp(np.arange(table.turns[-1]), table.turns, days)
        means = np.diff(np.interp(ends, days, impulse)) / np.diff(ends)
        curves.append(thinned("mean over a revolution", (ends[:-1] + ends[1:]) / 2, means, DARK))
    return Panel(f"thrust, {unit}", curves)


def _components_panel(scenario: Scenario, table: Table) -> Panel:
    (factor, unit), rows = _thrust_unit(scenario), table.rows
    radial, normal = rows[:, 2:5], np.cross(rows[:, 2:5], rows[:, 5:8])
    axes = ("radial", radial, COAST), ("along track", np.cross(normal, radial), STAY), ("normal", normal, "seagreen")
    curves = [
        thinned(name, table.days, factor * (rows[:, -3:] * axis).sum(axis=1) / np.linalg.norm(axis, axis=1), color)
        for name, axis, color in axes
    ]
    return Panel(f"components, {unit}", curves)


def _mass_panel(table: Table) -> Panel:
    return Panel("mass, kg", [thinned("mass", table.days, table.rows[:, 8])])


def _power_panels(scenario: Scenario, table: Table) -> list[Panel]:
    """The power and the shadow, each if the mission has it."""
    panels, engine, span = [], scenario.mission.spacecraft.engine, table.days[[0, -1]]
    if not np.isnan(table.power_w).all():
        curves = [_history("available in sunlight", table, table.power_w, "goldenrod")]
        if engine:
            limits = np.repeat([engine.power_w[0], np.nan, engine.power_w[-1]], 2)
            curves.append(Curve("the engine's range", np.tile(span, 3), limits, OTHER))
        panels.append(Panel("power, W", curves, least_span=1.0))
    if scenario.mission.forces.eclipses:
        days, minutes = table.shadows_s.mean(axis=1) / astro.DAY_S, np.diff(table.shadows_s)[:, 0] / 60
        passes = (thinned if len(days) > _COLUMNS else Curve)("a pass through shadow", days, minutes, DARK, "points")
        panels.append(Panel("shadow, minutes", [passes, Curve("", span, np.zeros(2), OTHER)], least_span=1.0))
    return panels


def _degrees(angles_rad: np.ndarray, is_defined: np.ndarray) -> np.ndarray:
    """Within half a turn of their mean, so that an angle near zero does not flicker to 360."""
    mean = np.degrees(np.angle(np.exp(1j * angles_rad[is_defined]).sum()))
    mean += 360 * (mean < -10)
    return np.where(is_defined, mean + (np.degrees(angles_rad) - mean + 180) % 360 - 180, np.nan)


def _element_panels(scenario: Scenario, table: Table) -> list[Panel]:
    """The osculating elements. A semi-major axis is drawn only while the orbit is closed."""
    classical = vms.Function(lambda state: astro.cartesian_to_classical(state[:3], state[3:], scenario.mu)[:5], 6)
    a_km, e, i_rad, raan_rad, argp_rad = classical(table.rows[:, 2:8]).T
    unit_km, unit = (astro.AU_KM, "AU") if scenario.center.name == "sun" else (1, "km")
    # Near a parabola it passes through infinity.
    size = np.where((e < 1) & (a_km < 50 * np.linalg.norm(table.rows[:, 2:5], axis=1).max()), a_km / unit_km, np.nan)
    angles = [
        _history("ascending node", table, _degrees(raan_rad, np.sin(i_rad) > _ILL_DEFINED)),
        _history("argument of periapsis", table, _degrees(argp_rad, e > _ILL_DEFINED), STAY),
    ]
    return [
        Panel(f"semi-major axis, {unit}", [_history("a", table, size)], 1e-6 * abs(a_km[0]) / unit_km),
        Panel("eccentricity", [_history("e", table, e)], 1e-5),
        Panel("inclination, deg", [_history("i", table, np.degrees(i_rad))], 1e-3),
        Panel("angles, deg", angles, 1e-2),
    ]


def drawings_of(scenario: Scenario, table: Table, visits: Sequence[Visit]) -> Drawings:
    return Drawings(
        _track_of(scenario, table),
        _end_orbits(scenario),
        visits,
        [visit.path_km() / length_unit(scenario)[0] for visit in visits],
        _thrust_panel(scenario, table),
        _components_panel(scenario, table),
        _mass_panel(table),
        _power_panels(scenario, table),
        _element_panels(scenario, table),
    )
