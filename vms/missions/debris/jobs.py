"""A batch of jobs on the workers, with its progress."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from vms import ConvergenceError
from vms._deadline import first_completed
from vms._workers import Workers, failure_text

Result = TypeVar("Result")
Report = Callable[[str], None]


def finished_jobs(
    pool: Workers, jobs: Sequence[Callable[[], Result]], end: float = math.inf
) -> Iterator[tuple[int, Result]]:
    """Each job's place and result, as it finishes. None but the first is begun after `end` on the wall clock."""
    running: dict[Future[Any], int] = {}
    begun = 0
    while True:
        while begun < len(jobs) and len(running) < pool.count and (not begun or time.time() < end):
            running[pool.submit(jobs[begun])], begun = begun, begun + 1
        if not running:
            return
        for future in first_completed(running):
            if error := future.exception():
                raise ConvergenceError(f"A worker failed ({failure_text(error)}).") from error
            yield running.pop(future), future.result()
