"""A solved mission: its figures, its table and its files."""

from __future__ import annotations

import functools
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import vms
from vms import astro
from vms.missions.scenario import Scenario

COLUMNS = (
    *("elapsed_s", "mjd_tdb", "x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s", "mass_kg"),
    *("thrust_x_n", "thrust_y_n", "thrust_z_n"),
)
SUMMARY_KEYS = (
    *("converged", "verified", "final_mass_kg", "delta_v_km_s", "departure_date", "flight_days", "switches"),
    *("position_error_km", "velocity_error_km_s", "iterations", "seconds"),
)

POSITION_LIMIT_KM = 10.0
VELOCITY_LIMIT_KM_S = 1e-5

# How far thrust interpolated between rows may stray from the real one, as a part of full thrust.
_ROW_ERROR = 2e-8
_FEWEST_ROWS_PER_SEGMENT = 6
_MOST_ROWS = 400_000


class Transfer:
    """The answer to a mission. `solution` is the vms.Solution behind it."""

    def __init__(self, scenario: Scenario, solution: vms.Solution, iterations: int, seconds: float) -> None:
        self.mission = scenario.mission
        self.solution = solution
        self._scenario = scenario
        self._effort = iterations, seconds

    def __repr__(self) -> str:
        return f"<Transfer '{self.mission.name}': {self.solution.value('mass_kg.final'):.6g} kg on arrival>"

    def _thrust_shares(self, times_s: np.ndarray) -> np.ndarray:
        return self.solution.sample("throttle", times_s)[..., None] * self.solution.sample("direction", times_s)

    @functools.cached_property
    def _table(self) -> np.ndarray:
        scenario, knots = self._scenario, self.solution.mesh()
        widths = np.diff(knots)
        # Just inside a segment's ends, so that each side of a jump is read from its own segment.
        inset = np.minimum(4 * np.spacing(scenario.duration_s), widths / 4)
        probes = self._thrust_shares(np.linspace(knots[:-1] + inset, knots[1:] - inset, 9, axis=1))
        stray = np.linalg.norm(np.diff(probes, 2, axis=1), axis=2).max(axis=1) * 8
        counts = np.sqrt(stray / _ROW_ERROR)
        counts = np.maximum(np.ceil(counts * min(1, _MOST_ROWS / (counts.sum() + 1))), _FEWEST_ROWS_PER_SEGMENT).astype(
            int
        )
        times = np.concatenate(
            [np.linspace(a, b, count + 1) for a, b, count in zip(knots, knots[1:], counts, strict=False)]
        )
        segment = np.repeat(np.arange(len(counts)), counts + 1)
        shares = self._thrust_shares(np.clip(times, (knots[:-1] + inset)[segment], (knots[1:] - inset)[segment]))
        states = [self.solution.sample(name, times) for name in ("position_km", "velocity_km_s", "mass_kg")]
        dates = scenario.start_mjd + times / astro.DAY_S
        table = np.column_stack([times, dates, *states, shares * self.mission.spacecraft.thrust_n])
        no_jump = (np.diff(times) == 0) & (abs(np.diff(shares, axis=0)).max(axis=1) < _ROW_ERROR)
        return table[np.append(True, ~no_jump)]

    def table(self) -> dict[str, np.ndarray]:
        """The columns of trajectory.csv. `mjd_tdb` is NaN for a mission with no date."""
        return dict(zip(COLUMNS, self._table.T.copy(), strict=True))

    def summary(self) -> dict[str, Any]:
        """The figures that `vms solve --json` prints. The errors are those of one unbroken flight, on arrival."""
        scenario, craft, report = self._scenario, self.mission.spacecraft, self.solution.verify()
        errors = report.end_errors["transfer"]
        position_km, velocity_km_s = (float(np.linalg.norm(errors[name])) for name in ("position_km", "velocity_km_s"))
        arrives = position_km <= POSITION_LIMIT_KM and velocity_km_s <= VELOCITY_LIMIT_KM_S and not report.restarts
        mass_kg = self.solution.value("mass_kg.final")
        burning = np.linalg.norm(self._table[:, -3:], axis=1) > craft.thrust_n / 2
        values = (
            self.solution.converged,
            report.passed and arrives,
            mass_kg,
            float(scenario.exhaust_km_s * np.log(craft.mass_kg / mass_kg)),
            None if np.isnan(scenario.start_mjd) else astro.iso_date(scenario.start_mjd),
            scenario.duration_s / astro.DAY_S,
            int(np.count_nonzero(np.diff(burning))),
            position_km,
            velocity_km_s,
            *self._effort,
        )
        return dict(zip(SUMMARY_KEYS, values, strict=True))

    def _write_table(self, path: Path) -> None:
        with open(path, "w", encoding="ascii", newline="") as file:
            file.write(",".join(COLUMNS) + "\n")
            file.writelines(",".join(map(repr, row)) + "\n" for row in self._table.tolist())

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the solution, trajectory.csv, summary.json and the plots. Old files go only once all are made."""
        from vms.missions.plots import PLOT_NAMES, write_plots

        target = Path(folder)
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=target) as name:
            draft = Path(name)
            self.solution.save(draft / "solution.npz")
            self._write_table(draft / "trajectory.csv")
            (draft / "summary.json").write_text(json.dumps(self.summary(), indent=2) + "\n", encoding="ascii")
            write_plots(self._scenario, self.solution, self._table, draft)
            made = sorted(file.name for file in draft.iterdir())
            for name in made:
                os.replace(draft / name, target / name)
        for name in set(PLOT_NAMES).difference(made):
            (target / name).unlink(missing_ok=True)
        return [target / name for name in made]
