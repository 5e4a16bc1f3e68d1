"""The count of iterations over a search's many solves, and the last point worth saving."""

from __future__ import annotations

from collections.abc import Callable

import vms
from vms.solution.progress import Progress, Watcher


class Effort:
    """`latest()` makes that point into a solution, which is put off until it is needed."""

    def __init__(self, progress: Watcher | None) -> None:
        self.iterations = 0
        self.latest: Callable[[], vms.Solution | None] = lambda: None
        self._progress = progress

    def report(self, stage: str, objective: float, violation: float) -> None:
        if self._progress:
            self._progress(Progress(stage, self.iterations, objective, violation))
