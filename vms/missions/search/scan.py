"""The public scan, and its result."""

from __future__ import annotations

import csv
import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vms import ModelError, astro
from vms._deadline import check_time_limit, limit_reached, share_of_time_left, time_limit
from vms._files import replacing
from vms._text import inert
from vms._workers import Where, check_where
from vms.missions.formulation.events import is_a_tour
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.date_grid import Settings
from vms.missions.guesses.survey import Survey, survey
from vms.missions.search.targets import UNSCANNED, Ranking, many_targets, ranking
from vms.missions.spec.reading import read_mission
from vms.missions.spec.schema import Mission
from vms.missions.spec.target_files import with_bodies_stated

_SHOWN = 10
# Of a time limit: what the ranking of many targets may take. The rest is for the window of the best.
_RANKING_SHARE = 0.8
_FILES = ("porkchop.png", "scan.csv", "targets.csv", "scan.json")


def _columns(found: Survey, rows: np.ndarray | list[int]) -> dict[str, np.ndarray]:
    return {
        "departure_mjd_tdb": found.dates_mjd[rows],
        "flight_days": found.flight_days[rows],
        "revolutions": found.revolutions[rows],
        "delta_v_km_s": found.delta_v_km_s[rows],
        "final_mass_kg": found.final_mass_kg[rows],
        "peak_thrust_n": found.peak_km_s2[rows] * 1000 * found.scenario.mission.spacecraft.mass_kg,
        "duty": found.duty[rows],
    }


def _records(columns: dict[str, np.ndarray]) -> Iterator[dict[str, Any]]:
    """Rows as dicts of plain values, with the date in words too, and None for what is not known."""
    for values in zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True):
        record = {key: None if value != value else value for key, value in zip(columns, values, strict=True)}
        date = record["departure_mjd_tdb"]
        yield {"departure_date": None if date is None else astro.iso_date(date), **record}


def _write_csv(path: Path, titles: list[str], rows: Iterable[dict[str, Any]]) -> None:
    # With the mark, a spreadsheet reads names as UTF-8.
    with open(path, "w", encoding="utf-8-sig" if "name" in titles else "ascii", newline="") as file:
        writer = csv.DictWriter(file, titles, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


class Scan:
    """Estimates over a launch window. For a file of many objects, the window is that of the best target."""

    # A scan that was pickled before there were time limits has none.
    _shortfall = ""

    def __init__(self, found: Survey | None, targets: Ranking | None, seconds: float, shortfall: str = "") -> None:
        self._survey, self._targets, self._seconds, self._shortfall = found, targets, seconds, shortfall

    def table(self) -> dict[str, np.ndarray]:
        """The columns of scan.csv: a row for each pair of dates that has a transfer, the best first."""
        return _columns(self._survey, self._survey.ranked()) if self._survey else {}

    def _target_records(self, most: int | None = None) -> Iterator[dict[str, Any]]:
        targets = self._targets
        assert targets is not None
        for rank, k in enumerate(targets.order[:most].tolist(), start=1):
            scanned = next(_records(_columns(targets.best[k], [0]))) if k in targets.best else {}
            orbit = float(targets.orbit_km_s[k])
            known = {"rank": rank, "name": targets.names[k], "orbit_delta_v_km_s": None if np.isnan(orbit) else orbit}
            yield {**known, **scanned, "note": targets.notes.get(k, "" if scanned else "not on the shortlist")}

    def summary(self) -> dict[str, Any]:
        """What `vms scan --json` prints."""
        found, targets = self._survey, self._targets
        summary = {
            "pairs": len(found.flight_days) if found else 0,
            "opportunities": [*_records(_columns(found, found.opportunities(_SHOWN)))] if found else [],
            "seconds": self._seconds,
        }
        if self._shortfall:
            summary["message"] = self._shortfall
        if targets:
            summary["objects"], summary["unusable"] = len(targets.names), len(targets.notes)
            summary["targets"] = [*self._target_records(max(len(targets.missions), _SHOWN))]
        return summary

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the pork-chop plot, the tables and the summary. Old files go only once all are made."""
        from vms.missions.results.porkchop import plot_porkchop

        found, table = self._survey, self.table()
        with replacing(folder, _FILES) as (draft, written):
            if found:
                title = self._targets.names[self._targets.order[0]] if self._targets else found.scenario.mission.name
                plot_porkchop(found, title, draft / "porkchop.png")
                _write_csv(draft / "scan.csv", ["departure_date", *table], _records(table))
            if self._targets:
                titles = ["rank", "name", "orbit_delta_v_km_s", *["departure_date"] * bool(table), *table, "note"]
                rows = (
                    {**record, "name": inert(record["name"]), "note": inert(record["note"])}
                    for record in self._target_records()
                )
                _write_csv(draft / "targets.csv", titles, rows)
            (draft / "scan.json").write_text(json.dumps(self.summary(), indent=2) + "\n", encoding="ascii")
        return written


def scan(
    mission: Mission | str | os.PathLike[str] | Mapping[str, Any], *, sampling: str = "grid",
    date_step_days: float | None = None, flight_step_days: float | None = None, samples: int | None = None,
    seed: int = 0, max_revolutions: int | None = None, estimate: str = "shaping", shortlist: int = 30,
    progress: Callable[[str], None] | None = None, executor: Where = None, time_limit_s: float | None = None,
) -> Scan:  # fmt: skip
    """Estimate Δv over a mission's departure window, flight times and revolutions, or rank many targets.

    Args:
        mission: A `Mission`, or whatever `read_mission` takes.
        sampling: "grid", "sobol" or "lhs", a Latin hypercube.
        date_step_days: On a grid, the step in the departure date. By default at most 10.
        flight_step_days: On a grid, the step in the flight time. By default at most 8.
        samples: For "sobol" and "lhs", the number of pairs of dates. By default 16,384.
        seed: For "sobol" and "lhs".
        max_revolutions: By default what fits the flight time, and at least 2.
        estimate: "shaping" for low thrust, or "lambert" for two impulses.
        shortlist: If the arrival's file holds many objects and none is chosen, how many of those with the nearest
            orbits are scanned.
        progress: A function that is given a line of text now and then.
        executor: Where many targets are scanned: a number of local processes, the address of a Dask
            scheduler, or a `concurrent.futures` executor. See `vms.sweep`.
        time_limit_s: After so long the scan ends with what it has, and its summary gains a `message`.

    Returns:
        An object whose `table()` has the columns of scan.csv, whose `summary()` is what `vms scan --json` prints,
        and whose `write(folder)` writes those and the pork-chop plot.

    Raises:
        ModelError: For bad input, or a mission with waypoints, flybys or an excess speed.

    Example:
        >>> from vms import missions
        >>> window = {
        ...     "spacecraft": {"mass_kg": 1000, "thrust_n": 0.5, "isp_s": 2000},
        ...     "departure": {"body": "earth", "window": ["2028-09-01", "2029-01-01"]},
        ...     "arrival": {"body": "mars", "flight_days": [300, 450]},
        ... }
        >>> print(f"{missions.scan(window).table()['delta_v_km_s'][0]:.1f} km/s")
        5.7 km/s
    """
    began, report = time.perf_counter(), progress or (lambda text: None)
    check_where(executor)
    check_time_limit(time_limit_s)
    settings = Settings(sampling, date_step_days, flight_step_days, samples, seed, max_revolutions, estimate, shortlist)
    given = with_bodies_stated(mission if isinstance(mission, Mission) else read_mission(mission), ("departure",))
    if is_a_tour(given):
        raise ModelError("A scan takes neither flybys nor waypoints, nor departure.excess_km_s. Use vms solve.")
    targets = found = None
    with time_limit(time_limit_s and time_limit_s - (time.perf_counter() - began)):
        if many := many_targets(given):
            with time_limit(share_of_time_left(_RANKING_SHARE)):
                targets = ranking(given, many, settings, report, executor)
        if targets is None or targets.best:
            given = targets.missions[int(targets.order[0])] if targets else given
            scenario = Scenario(with_bodies_stated(given), checked=False)
            found = survey(scenario, settings, lambda share: report(f"scanning: {share:.0%}"))
    shortfall = ""
    if (found and not found.complete) or (targets and UNSCANNED in targets.notes.values()):
        shortfall = f"{limit_reached(time_limit_s)} Part of the scan is missing. Raise the limit, or scan fewer cases."
    found = found if found and np.isfinite(found.delta_v_km_s).any() else None
    return Scan(found, targets, time.perf_counter() - began, shortfall)
