"""A solved mission: its figures, its table and its files."""

from __future__ import annotations

import functools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

import vms
from vms import astro
from vms._files import replacing
from vms.astro import write_oem
from vms.missions.formulation.scenario import Scenario
from vms.missions.results import sampling
from vms.missions.results.csv_table import write_csv
from vms.missions.results.curves import drawings_of
from vms.missions.results.html_report import report_text
from vms.missions.results.oem_rows import segments_of
from vms.missions.results.plots import PLOT_NAMES, write_plots
from vms.missions.results.sensitivities import sensitivities
from vms.missions.results.table import COLUMNS, Table, table_of
from vms.missions.results.visits import Visit, visits_of
from vms.missions.spec.reading import restored
from vms.missions.spec.schema import End

SUMMARY_KEYS = (
    *("converged", "verified", "final_mass_kg", "delta_v_km_s", "departure_date", "flight_days", "switches"),
    *("position_error_km", "velocity_error_km_s", "iterations", "seconds", "accurate", "message"),
)
_FLYBY_KEYS = "excess_km_s", "altitude_km"


def _ephemeris_text(scenario: Scenario) -> str | None:
    mission = scenario.mission
    places: list[End] = [
        mission.departure,
        *mission.waypoints,
        *(flyby.place for flyby in mission.flybys),
        mission.arrival,
    ]
    bodies = [*scenario.environment.ephemerides, *(place.body for place in places if place.body)]
    return astro.describe_ephemeris(mission.forces.ephemeris, [scenario.center.name, *bodies]) if bodies else None


class Transfer:
    """The answer to a mission, from `solve`.

    Attributes:
        mission: The `Mission`.
        solution: The `vms.Solution` behind it, with the states position_km, velocity_km_s and mass_kg, and the
            controls throttle and direction, in seconds since departure.

    Example:
        >>> import tomllib
        >>> from vms import missions
        >>> mars = tomllib.loads(missions.template("earth-mars"))
        >>> transfer = missions.solve(mars, "indirect")
        >>> print(f"{transfer.solution.objective:.2f} kg")
        603.94 kg
    """

    def __init__(self, scenario: Scenario, solution: vms.Solution, iterations: int, seconds: float) -> None:
        self.mission = scenario.mission
        self.solution = solution
        self._scenario = scenario
        self._settled = scenario.duration_s, *scenario.ends
        self._effort = iterations, seconds

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, for other processes and for a sweep's folder."""
        mission = self.mission.model_dump(exclude_defaults=True, warnings=False)
        return {"mission": mission, "solution": self.solution, "settled": self._settled, "effort": self._effort}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.mission, self.solution = restored(state["mission"]), state["solution"]
        self._settled, self._effort = state["settled"], state["effort"]

    @functools.cached_property
    def _scenario(self) -> Scenario:
        scenario = Scenario(self.mission, checked=False)
        scenario.duration_s, scenario.initial, scenario.final = self._settled
        return scenario

    def __repr__(self) -> str:
        return f"<Transfer '{self.mission.name}': {self.solution.value('transfer.mass_kg.final'):.6g} kg on arrival>"

    @functools.cached_property
    def _table(self) -> Table:
        return table_of(self._scenario, self.solution)

    @functools.cached_property
    def _visits(self) -> list[Visit]:
        return visits_of(self._scenario, self.solution)

    def table(self) -> dict[str, np.ndarray]:
        """The columns of trajectory.csv. A jump in thrust, or a flyby, is two rows at one time.

        A stay is two rows with no thrust, at its two ends.

        Returns:
            An array for each of elapsed_s, mjd_tdb, x_km to z_km, vx_km_s to vz_km_s, mass_kg, and thrust_x_n to
            thrust_z_n. mjd_tdb is NaN for a mission with no date.

        Example:
            >>> print(f"{transfer.table()['mass_kg'][-1]:.2f}")
            603.94
        """
        return dict(zip(COLUMNS, self._table.rows.T.copy(), strict=True))

    def summary(self) -> dict[str, Any]:
        """The figures that `vms solve --json` prints.

        Returns:
            The keys converged, verified, final_mass_kg, delta_v_km_s, departure_date, flight_days, switches,
            position_error_km, velocity_error_km_s, iterations, seconds, accurate, message and ephemeris. The errors
            are those of an independent propagation, unbroken but for stays: the largest on arrival at any rendezvous.
            `ephemeris` is a sentence, or None if no body's position is used. With waypoints or flybys there is a list
            `waypoints`, and with gravity assists a list `flybys`. A solver that chose its own way says so in `route`.

        Example:
            >>> transfer.summary()["verified"], transfer.summary()["switches"]
            (True, 4)
        """
        scenario, report = self._scenario, self.solution.verify()
        legs = [*(visit.leg for visit in self._visits if visit.kind == "rendezvous"), "transfer"]
        position_km, velocity_km_s = (
            float(np.max([np.linalg.norm(report.end_errors[leg][name]) for leg in legs]))
            for name in ("position_km", "velocity_km_s")
        )
        arrives = (
            position_km <= sampling.POSITION_LIMIT_KM
            and velocity_km_s <= sampling.VELOCITY_LIMIT_KM_S
            and not report.restarts
        )
        mass_kg = self.solution.value("transfer.mass_kg.final")
        values = (
            self.solution.converged,
            report.passed and arrives,
            mass_kg,
            float(self._table.delta_v_km_s[-1]),
            None if np.isnan(scenario.start_mjd) else astro.iso_date(scenario.start_mjd),
            scenario.duration_s / astro.DAY_S,
            self._table.switches,
            position_km,
            velocity_km_s,
            *self._effort,
            self.solution.accurate,
            self.solution.message,
        )
        waypoints = [visit.summary(scenario.start_mjd) for visit in self._visits]
        flybys = [
            {"body": stop["name"], "date": stop["arrival_date"], **{key: stop[key] for key in _FLYBY_KEYS}}
            for stop in waypoints
            if stop.get("altitude_km") is not None
        ]
        others = {"flybys": flybys, "waypoints": waypoints, "route": self.solution.notes.get("route")}
        figures = dict(zip(SUMMARY_KEYS, values, strict=True), ephemeris=_ephemeris_text(scenario))
        return figures | {key: value for key, value in others.items() if value}

    def burns(self) -> dict[str, np.ndarray]:
        """The arcs with over 1% of the thrust that the engine can give there.

        Returns:
            An array for each of start_s, end_s, propellant_kg and delta_v_km_s, with an item for each burn.

        Example:
            >>> print(f"{transfer.burns()['propellant_kg'].sum():.1f}")
            396.1
        """
        return self._table.burns()

    def sensitivities(self) -> dict[str, float]:
        """Slopes of the optimal final mass in kg or, for the other objectives, of the time or energy in days.

        Returns:
            The keys per_day_of_departure (with the same flight time), per_day_of_flight, per_millinewton and
            per_second_of_isp. One that has no meaning for the mission is left out.

        Example:
            >>> transfer.sensitivities()["per_millinewton"] > 0
            True
        """
        return sensitivities(self._scenario, self.solution)

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the solution, its table and OEM, the plots, the report and the summary: all of them, or none.

        Args:
            folder: Where to write. It is made if need be, and an earlier result in it is replaced.

        Returns:
            The paths of the files.

        Example:
            >>> "report.html" in [path.name for path in transfer.write("mars")]
            True
        """
        scenario, center, summary = self._scenario, self._scenario.center.name, self.summary()
        names = ("solution.npz", "trajectory.csv", "trajectory.oem", *PLOT_NAMES, "report.html", "summary.json")
        with replacing(folder, names) as (draft, written):
            self.solution.save(draft / "solution.npz")
            write_csv(draft / "trajectory.csv", COLUMNS, self._table.rows)
            if not np.isnan(scenario.start_mjd):
                segments = [*segments_of(scenario, self.solution, self._table, self._visits)]
                with open(draft / "trajectory.oem", "w", encoding="ascii") as file:
                    write_oem(file, self.mission.name, center, scenario.start_mjd, segments)
            drawings = drawings_of(scenario, self._table, self._visits)
            write_plots(scenario, self.solution, self._table, drawings, draft)
            report = report_text(scenario, self.solution, self._table, drawings, summary)
            (draft / "report.html").write_text(report, "utf-8", "replace")
            (draft / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="ascii")
        return written
