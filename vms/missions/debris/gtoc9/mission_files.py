"""Refines a plan in parallel into checked mission files. A rerun takes up where the last one stopped."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vms import ModelError
from vms._deadline import OutOfTime, deadline, first_completed, seconds_left, until
from vms._files import atomic_writer
from vms._workers import Where, failure_text, workers
from vms.missions.debris.gtoc9.catalogue import Catalogue
from vms.missions.debris.gtoc9.checker import MissionFile, violations
from vms.missions.debris.gtoc9.whole_mission import WholeMission
from vms.missions.debris.schedule import Schedule
from vms.missions.debris.transfers import DEBRIS, TIME
from vms.missions.impulses.coasts import Burns


@dataclass(frozen=True, eq=False)
class Result:
    """`file` is None if the mission failed, and `failure` then says why. `separate_kg` is the launch mass before
    the mission was solved as a whole."""

    schedule: Schedule
    file: MissionFile | None
    separate_kg: float = np.nan
    failure: str = ""

    @property
    def solved(self) -> Schedule:
        """With the file's dates and Δv."""
        assert self.file
        arrivals, departures = self.file.rows[:, TIME][self.file.visits].T
        return dataclasses.replace(
            self.schedule, arrivals=arrivals, departures=departures, estimates_m_s=tuple(self.file.transfers_m_s)
        )


def _transfer(catalogue: Catalogue, schedule: Schedule, k: int) -> Burns | None:
    return WholeMission(catalogue, schedule).transfer(k)


def _mission(catalogue: Catalogue, schedule: Schedule, burns: list[Burns], name: str) -> Result:
    refinement, broken = WholeMission(catalogue, schedule), []
    whole = refinement.solve(burns) if burns else None
    for candidate in sorted([burns, whole] if whole else [burns], key=refinement.launch_mass_kg):
        rows = refinement.rows(candidate)
        file = MissionFile(name, range(1, len(rows) + 1), rows)
        broken = violations([file], catalogue)
        if not broken and schedule.window[0] - 1e-6 <= rows[0, 0] and rows[-1, 0] <= schedule.window[1] + 1e-6:
            return Result(schedule, file, refinement.launch_mass_kg(burns))
    return Result(
        schedule,
        None,
        failure=f"it would break rule {broken[0].rule}: {broken[0].what}" if broken else "it leaves its dates",
    )


class Folder:
    """mission_01.txt and so on, each with a record of what it was refined from."""

    def __init__(self, path: Path, catalogue: Catalogue) -> None:
        self.path, self.catalogue = path, catalogue

    def name(self, schedule: Schedule) -> Path:
        return self.path / f"mission_{schedule.number:02}.txt"

    def _source(self, schedule: Schedule) -> str:
        orbits = self.catalogue.rows[[self.catalogue.index[debris] for debris in schedule.debris]]
        numbers = np.concatenate([orbits.ravel(), schedule.arrivals, schedule.departures, schedule.window])
        return hashlib.sha256(" ".join(f"{number:.12g}" for number in numbers).encode()).hexdigest()

    def finished(self, schedule: Schedule) -> Result | None:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, ModelError):
            record = json.loads(self.name(schedule).with_suffix(".json").read_bytes())
            file = MissionFile.read(self.name(schedule))
            if (
                record["source"] == self._source(schedule)
                and file.debris == schedule.debris
                and not violations([file], self.catalogue)
            ):
                return Result(schedule, file, float(record["separate_kg"]))
        return None

    def keep(self, result: Result) -> None:
        """A file left from another plan is set aside, so that it is neither lost nor taken for this one's."""
        path = self.name(result.schedule)
        if path.exists():
            path.replace(path.with_suffix(".old"))
        if result.file:
            lines = (
                ",".join([*map(repr, row[:DEBRIS]), f"{row[DEBRIS]:.0f}"]) + "\n" for row in result.file.rows.tolist()
            )
            with atomic_writer(path.with_suffix(".json")) as file:
                file.write(
                    json.dumps({"source": self._source(result.schedule), "separate_kg": result.separate_kg}).encode()
                )
            with atomic_writer(path) as file:
                file.write("".join(lines).encode())


def refine(
    schedules: list[Schedule], folder: Folder, report: Callable[[str], None], where: Where = None
) -> list[Result]:
    """Each mission's transfers in parallel, and the whole mission as soon as they are done."""
    catalogue = folder.catalogue
    results = {schedule: result for schedule in schedules if (result := folder.finished(schedule))}
    burns: dict[Schedule, dict[int, Burns]] = {schedule: {} for schedule in schedules if schedule not in results}
    # A job is a mission and the number of one of its transfers, or None for all of it.
    jobs = collections.deque((schedule, k) for schedule in burns for k in range(len(schedule.debris) - 1) or [None])
    running: dict[Future[Any], tuple[Schedule, int | None]] = {}
    done, total = 0, sum(len(schedule.debris) - 1 for schedule in burns)

    def finish(schedule: Schedule, result: Result) -> None:
        folder.keep(result)
        results[schedule] = result

    with workers(where, len(jobs)) as pool:
        while (jobs or running) and seconds_left() != 0:
            report(f"missions finished: {len(results)} of {len(schedules)}; transfers: {done} of {total}")
            while jobs and len(running) < pool.count:
                plan, k = job = jobs.popleft()
                if k is None:
                    ordered = [burns[plan][k] for k in sorted(burns[plan])]
                    running[
                        pool.submit(until, deadline(), _mission, catalogue, plan, ordered, str(folder.name(plan)))
                    ] = job
                elif plan not in results:
                    running[pool.submit(until, deadline(), _transfer, catalogue, plan, k)] = job
            for future in first_completed(running, seconds_left()):
                (plan, k), error = running.pop(future), future.exception()
                done += k is not None
                if plan in results or isinstance(error, OutOfTime):
                    continue
                if error:
                    finish(plan, Result(plan, None, failure=f"its solve failed ({failure_text(error)})"))
                elif k is None:
                    finish(plan, future.result())
                elif found := future.result():
                    burns[plan][k] = found
                    if len(burns[plan]) == len(plan.debris) - 1:
                        jobs.appendleft((plan, None))
                else:
                    route = f"from debris {plan.debris[k]} to {plan.debris[k + 1]}"
                    failure = f"no transfer {route} was found (transfer_days[{k}]). Allow it more days"
                    finish(plan, Result(plan, None, failure=failure))
    late = "the time limit was reached. The same command goes on from the missions that are written"
    return [results.get(schedule) or Result(schedule, None, failure=late) for schedule in schedules]
