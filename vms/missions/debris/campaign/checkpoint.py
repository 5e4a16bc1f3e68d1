"""plan.json: the best plan so far, and what a later run of the same campaign needs to go on from it."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from vms._files import atomic_writer
from vms.missions.debris.planner import Planner
from vms.missions.debris.schedule import Leg, Schedule

NAME, _VERSION = "plan.json", 1


def _schedule(entry: dict[str, Any]) -> Schedule:
    arrivals, departures = (np.array(entry[key], float) for key in ("arrivals_mjd_utc", "departures_mjd_utc"))
    return Schedule(0, entry["objects"], arrivals, departures)


class Checkpoint:
    """`transfers` has the rows of each transfer that is solved and checked."""

    def __init__(self, folder: Path, planner: Planner, elements: np.ndarray) -> None:
        self.path, self.planner = folder / NAME, planner
        self.transfers: dict[Leg, np.ndarray] = {}
        source = repr((_VERSION, tuple(planner.rules), planner.objects.ids)).encode() + elements.tobytes()
        self._source = hashlib.sha256(source).hexdigest()

    def save(self) -> None:
        planner = self.planner
        if not (schedules := planner.best):
            return
        missions = [
            {
                "objects": schedule.debris,
                "arrivals_mjd_utc": schedule.arrivals.tolist(),
                "departures_mjd_utc": schedule.departures.tolist(),
                "delta_v_m_s": [round(delta_v, 3) for delta_v in schedule.estimates_m_s],
            }
            for schedule in schedules
        ]
        content = {
            "missions": missions,
            "source": self._source,
            "search": {"seed": planner.seed, "spent_s": planner.spent_s, "trials": planner.trials},
            "priced": [[*leg, price if price < math.inf else None] for leg, price in planner.solved.items()],
            "solved": [[*leg, rows.tolist()] for leg, rows in self.transfers.items()],
        }
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_writer(self.path) as file:
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
            file.write(("{" + ",\n".join(lines) + "}\n").encode())

    def restore(self) -> bool:
        """Whether there was a sound file of this campaign. With another seed, its plan stays but the search is new."""
        planner = self.planner
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            content = json.loads(self.path.read_bytes())
            schedules = [*map(_schedule, content["missions"])]
            prices = {Leg(*row[:4]): math.inf if row[4] is None else float(row[4]) for row in content["priced"]}
            transfers = {Leg(*row[:4]): np.array(row[4], float).reshape(-1, 12) for row in content["solved"]}
            spent_s, trials = float(content["search"]["spent_s"]), int(content["search"]["trials"])
            named = {debris for leg in prices for debris in leg[:2]}
            if (
                content["source"] == self._source
                and self._is_sound(schedules)
                and named <= planner.objects.index.keys()
            ):
                planner.solved, self.transfers = prices, transfers
                planner.adopt(schedules)
                if content["search"]["seed"] == planner.seed:
                    planner.spent_s, planner.trials = spent_s, max(trials, 0)
                return True
        return False

    def _is_sound(self, schedules: list[Schedule]) -> bool:
        """The compiled search trusts a plan's shape and dates, and the file may have been edited."""
        rules, visited = self.planner.rules, [debris for schedule in schedules for debris in schedule.debris]
        return (
            len(schedules) == rules.missions
            and len(set(visited) & self.planner.objects.index.keys()) == len(visited) <= rules.removals
            and all(one.arrivals.shape == (len(one.debris),) and rules.allows(one.arrivals) for one in schedules)
        )
