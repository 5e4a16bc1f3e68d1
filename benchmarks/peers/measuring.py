"""One case's timings. The tools take turns, so that a change in the machine's load falls on all of them."""

import contextlib
from dataclasses import dataclass, field

from benchmarks.peers.running import Run, Worker

# A tool is not started again, or does not solve again, once it has used so long on that. Each is done at least once.
_COLD_BUDGET_S, _WARM_BUDGET_S = 2, 2


@dataclass
class Row:
    """`failure` is the first failed run's reason, or why there was no run."""

    failure: str = ""
    cold: list[Run] = field(default_factory=list)
    warm: list[Run] = field(default_factory=list)

    @property
    def last(self):
        """The last run, which is the one that failed if any did."""
        return [Run(self.failure), *self.cold, *self.warm][-1]

    @property
    def cold_s(self):
        return [run.since_start_s for run in self.cold]

    @property
    def warm_s(self):
        return [run.seconds for run in self.warm]


def measure(jobs, pythons, repeats, limit_s):
    """A row for each tool in `jobs`."""
    rows, workers = {tool: Row() for tool in jobs}, {}

    def record(row, runs, run):
        row.failure = run.failure
        runs.append(run)

    with contextlib.ExitStack() as stack:
        for _ in range((repeats + 1) // 2):
            for tool, row in rows.items():
                if not row.failure and sum(row.cold_s) < _COLD_BUDGET_S:
                    if tool in workers:
                        workers[tool].close()
                    workers[tool] = stack.enter_context(Worker(pythons[tool], jobs[tool]["settings"]["threads"]))
                    record(row, row.cold, workers[tool].run(jobs[tool], limit_s))
        for _ in range(repeats):
            for tool, row in rows.items():
                if not row.failure and sum(row.warm_s) < _WARM_BUDGET_S:
                    record(row, row.warm, workers[tool].run(None, limit_s))
    return rows
