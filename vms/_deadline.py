"""A limit on the time of a whole search, which any loop within it can heed."""

from __future__ import annotations

import contextlib
import contextvars
import math
import numbers
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

from vms._errors import model_error

Result = TypeVar("Result")

# How long a job that has stopped at the deadline may take to send its iterate.
_GRACE_S = 0.5
# On Windows, Ctrl-C does not interrupt a wait for a lock. It is noticed only when the wait ends.
_LONGEST_WAIT_S = 0.2
_END = contextvars.ContextVar("vms deadline", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed. It is no ConvergenceError, so that a search does not go on to its next guess.

    `solution` is the iterate of the solve that it stopped, if that is known.
    """

    def __init__(self, solution: Any = None) -> None:
        super().__init__("the time limit was reached")
        self.solution = solution


def check_time_limit(seconds: Any, name: str = "time_limit_s") -> None:
    is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
    if seconds is not None and not (is_number and 0 < float(seconds) < math.inf):
        raise model_error(f"{name} must be a number of seconds above 0; got {seconds!r}. Leave it out for no limit.")


def limit_reached(seconds: float | None) -> str:
    return f"The time limit of {seconds:g} s was reached."


@contextlib.contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Within the block the deadline is so many seconds from now, unless an earlier one holds already."""
    token = _END.set(min(_END.get(), time.monotonic() + (math.inf if seconds is None else seconds)))
    try:
        yield
    finally:
        _END.reset(token)


def seconds_left() -> float | None:
    """None if there is no limit."""
    return None if _END.get() == math.inf else max(_END.get() - time.monotonic(), 0.0)


def check_deadline() -> None:
    if time.monotonic() >= _END.get():
        raise OutOfTime


def share_of_time_left(share: float) -> float | None:
    left = seconds_left()
    return left and share * left


def deadline() -> float | None:
    """By the wall clock, which other processes share."""
    left = seconds_left()
    return None if left is None else time.time() + left


def until(end: float | None, function: Callable[..., Result], *args: Any) -> Result:
    """Call a function in another thread or process, under the `deadline()` of this one."""
    with time_limit(None if end is None else end - time.time()):
        check_deadline()
        return function(*args)


def first_completed(futures: Collection[Future[Any]], seconds: float | None = None) -> set[Future[Any]]:
    """The jobs that have finished, as soon as there is one. It is empty if none finishes in so many seconds."""
    end = time.monotonic() + (math.inf if seconds is None else seconds)
    while True:
        left = max(end - time.monotonic(), 0.0)
        done = wait(futures, min(left, _LONGEST_WAIT_S), FIRST_COMPLETED).done
        if done or not futures or left <= _LONGEST_WAIT_S:
            return done


def completed_in_time(futures: Iterable[Future[Any]]) -> Iterator[Future[Any]]:
    """Each job that finishes in time. Then raises OutOfTime if any did not, with the iterate of one of those."""
    end, running, stops = max(_END.get(), time.monotonic()) + _GRACE_S, set(futures), []
    while done := first_completed(running, end - time.monotonic()):
        running -= done
        for future in done:
            if isinstance(error := future.exception(), OutOfTime):
                stops.append(error)
            else:
                yield future
    if running:
        stops.append(OutOfTime())
    if stops:
        raise max(stops, key=lambda stop: stop.solution is not None)
