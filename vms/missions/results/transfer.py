"""A solved mission: its figures, its table and its files."""

from __future__ import annotations

import functools
import itertools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import vms
from vms import astro
from vms._files import replacing
from vms.astro import write_oem
from vms.missions.formulation.events import Itinerary
from vms.missions.formulation.scenario import Scenario
from vms.missions.results import sampling
from vms.missions.results.html_report import report_text
from vms.missions.results.oem_rows import segments_of
from vms.missions.results.plots import PLOT_NAMES, write_plots
from vms.missions.results.sensitivities import sensitivities
from vms.missions.spec.reading import restored

COLUMNS = (
    *("elapsed_s", "mjd_tdb", "x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s", "mass_kg"),
    *("thrust_x_n", "thrust_y_n", "thrust_z_n"),
)
SUMMARY_KEYS = (
    *("converged", "verified", "final_mass_kg", "delta_v_km_s", "departure_date", "flight_days", "switches"),
    *("position_error_km", "velocity_error_km_s", "iterations", "seconds", "accurate", "message"),
)

# How far thrust interpolated between rows may stray from the real one, as a part of full thrust.
_ROW_ERROR = 2e-8
_FEWEST_ROWS_PER_SEGMENT = 6
_MOST_ROWS = 400_000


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
    def _table(self) -> np.ndarray:
        scenario, knots = self._scenario, sampling.mesh_of(self.solution)
        widths, thrust_shares = np.diff(knots), functools.partial(sampling.thrust_shares, scenario, self.solution)
        # Just inside a segment's ends, so that each side of a jump is read from its own segment.
        inset = np.minimum(4 * np.spacing(scenario.duration_s), widths / 4)
        probes = thrust_shares(np.linspace(knots[:-1] + inset, knots[1:] - inset, 9, axis=1))
        stray = np.linalg.norm(np.diff(probes, 2, axis=1), axis=2).max(axis=1) * 8
        counts = np.sqrt(stray / _ROW_ERROR)
        counts = np.maximum(np.ceil(counts * min(1, _MOST_ROWS / (counts.sum() + 1))), _FEWEST_ROWS_PER_SEGMENT).astype(
            int
        )
        times = np.concatenate(
            [np.linspace(a, b, count + 1) for a, b, count in zip(knots, knots[1:], counts, strict=False)]
        )
        segment = np.repeat(np.arange(len(counts)), counts + 1)
        shares = thrust_shares(np.clip(times, (knots[:-1] + inset)[segment], (knots[1:] - inset)[segment]))
        states = [self.solution.sample(name, times) for name in sampling.STATES]
        flybys = np.zeros(len(times) - 1, dtype=bool)
        for leg in [*self.solution.phases][:-1]:
            # The velocity jumps too, so the earlier of the two rows is read from the earlier leg.
            row = np.searchsorted(times, self.solution.value(f"{leg}.end") - 1e-6)
            states[1][row], flybys[row] = self.solution.value(f"{leg}.velocity_km_s.final"), True
        dates = scenario.start_mjd + times / astro.DAY_S
        table = np.column_stack([times, dates, *states, shares * scenario.thrust_n])
        no_jump = (np.diff(times) == 0) & (abs(np.diff(shares, axis=0)).max(axis=1) < _ROW_ERROR)
        return table[np.append(True, flybys | ~no_jump)]

    @functools.cached_property
    def _delta_v_km_s(self) -> np.ndarray:
        """Up to each row of the table, by the rocket equation."""
        times, masses = self._table[:, 0], self._table[:, 8]
        exhaust_m_s = sampling.thruster_output(self._scenario, self.solution, (times[:-1] + times[1:]) / 2)[1]
        return np.append(0, np.cumsum(exhaust_m_s / 1000 * -np.diff(np.log(masses))))

    def _flybys(self) -> Iterator[dict[str, str | float]]:
        itinerary, value = Itinerary(self._scenario), self.solution.value
        for flyby, (earlier, later) in zip(itinerary.waypoints, itertools.pairwise(itinerary.names), strict=True):
            time_s, sides = (
                value(f"{earlier}.end"),
                (f"{earlier}.velocity_km_s.final", f"{later}.velocity_km_s.initial"),
            )
            before, after = (value(name) - flyby.state_at(time_s)[3:] for name in sides)
            speed, chord = float(np.linalg.norm(before)), max(float(np.linalg.norm(after - before)), 1e-12)
            altitude_km = flyby.mu_km3_s2 / speed**2 * (2 * speed / chord - 1) - flyby.radius_km
            date = astro.iso_date(self._scenario.start_mjd + time_s / astro.DAY_S)
            yield {"body": flyby.body, "date": date, "excess_km_s": speed, "altitude_km": altitude_km}

    def table(self) -> dict[str, np.ndarray]:
        """The columns of trajectory.csv. A jump in thrust, or a flyby, is two rows at one time.

        Returns:
            An array for each of elapsed_s, mjd_tdb, x_km to z_km, vx_km_s to vz_km_s, mass_kg, and thrust_x_n to
            thrust_z_n. mjd_tdb is NaN for a mission with no date.

        Example:
            >>> print(f"{transfer.table()['mass_kg'][-1]:.2f}")
            603.94
        """
        return dict(zip(COLUMNS, self._table.T.copy(), strict=True))

    def summary(self) -> dict[str, Any]:
        """The figures that `vms solve --json` prints.

        Returns:
            The keys converged, verified, final_mass_kg, delta_v_km_s, departure_date, flight_days, switches,
            position_error_km, velocity_error_km_s, iterations, seconds, accurate and message, and flybys if there
            are any. The errors are those of one unbroken, independent propagation, on arrival.

        Example:
            >>> transfer.summary()["verified"], transfer.summary()["switches"]
            (True, 4)
        """
        scenario, report = self._scenario, self.solution.verify()
        errors = report.end_errors["transfer"]
        position_km, velocity_km_s = (float(np.linalg.norm(errors[name])) for name in ("position_km", "velocity_km_s"))
        arrives = (
            position_km <= sampling.POSITION_LIMIT_KM
            and velocity_km_s <= sampling.VELOCITY_LIMIT_KM_S
            and not report.restarts
        )
        mass_kg = self.solution.value("transfer.mass_kg.final")
        burning = np.linalg.norm(self._table[:, -3:], axis=1) > scenario.thrust_n / 2
        values = (
            self.solution.converged,
            report.passed and arrives,
            mass_kg,
            float(self._delta_v_km_s[-1]),
            None if np.isnan(scenario.start_mjd) else astro.iso_date(scenario.start_mjd),
            scenario.duration_s / astro.DAY_S,
            int(np.count_nonzero(np.diff(burning))),
            position_km,
            velocity_km_s,
            *self._effort,
            self.solution.accurate,
            self.solution.message,
        )
        flybys = {"flybys": [*self._flybys()]} if self.mission.flybys else {}
        return {**dict(zip(SUMMARY_KEYS, values, strict=True)), **flybys}

    def burns(self) -> dict[str, np.ndarray]:
        """The arcs with over 1% of the rated thrust.

        Returns:
            An array for each of start_s, end_s, propellant_kg and delta_v_km_s, with an item for each burn.

        Example:
            >>> print(f"{transfer.burns()['propellant_kg'].sum():.1f}")
            396.1
        """
        table, delta_v_km_s = self._table, self._delta_v_km_s
        edges = np.flatnonzero(np.diff(sampling.burning_rows(self._scenario, table), prepend=False, append=False))
        first, last = edges[::2], edges[1::2] - 1
        return {
            "start_s": table[first, 0],
            "end_s": table[last, 0],
            "propellant_kg": table[first, 8] - table[last, 8],
            "delta_v_km_s": delta_v_km_s[last] - delta_v_km_s[first],
        }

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

    def _write_table(self, path: Path) -> None:
        with open(path, "w", encoding="ascii", newline="") as file:
            file.write(",".join(COLUMNS) + "\n")
            file.writelines(",".join(map(repr, row)) + "\n" for row in self._table.tolist())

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
        scenario, center = self._scenario, self._scenario.center.name
        names = ("solution.npz", "trajectory.csv", "trajectory.oem", *PLOT_NAMES, "report.html", "summary.json")
        with replacing(folder, names) as (draft, written):
            self.solution.save(draft / "solution.npz")
            self._write_table(draft / "trajectory.csv")
            if not np.isnan(scenario.start_mjd):
                with open(draft / "trajectory.oem", "w", encoding="ascii") as file:
                    write_oem(
                        file, self.mission.name, center, scenario.start_mjd, [*segments_of(scenario, self.solution)]
                    )
            write_plots(scenario, self.solution, self._table, draft)
            report = report_text(scenario, self.solution, self._table, self.summary(), self.burns())
            (draft / "report.html").write_text(report, "utf-8", "replace")
            (draft / "summary.json").write_text(json.dumps(self.summary(), indent=2) + "\n", encoding="ascii")
        return written
