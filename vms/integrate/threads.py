"""Compiled calls side by side, on threads that wait between them."""

from __future__ import annotations

import functools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any

_LONGEST_WAIT_S = 2


def _serve(requests: queue.SimpleQueue[Any]) -> None:
    while True:
        call, errors, done = requests.get()
        try:
            call()
        except BaseException as error:
            errors.append(error)
        # A waiting thread must not keep the call's arrays alive.
        del call
        done.release()


@functools.cache
def _helper(process: int, number: int) -> queue.SimpleQueue[Any]:
    # Keyed by process, since a fork inherits the queue but not its thread.
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_serve, args=(requests,), name=f"vms_{number}", daemon=True).start()
    return requests


def side_by_side(calls: Sequence[Callable[[], None]]) -> None:
    """The first runs on this thread. A plain lock hands over several times faster than a pool's futures."""
    errors: list[BaseException] = []
    locks = [threading.Lock() for _ in calls[1:]]
    for number, (call, done) in enumerate(zip(calls[1:], locks, strict=True)):
        done.acquire()
        _helper(os.getpid(), number).put((call, errors, done))
    try:
        calls[0]()
    finally:
        for done in locks:
            try:
                done.acquire()
            except BaseException as error:
                # Ctrl-C must wait too, or the helper would go on writing. It may have come just after the lock.
                errors.append(error)
                done.acquire(timeout=_LONGEST_WAIT_S)
    if errors:
        raise errors[0]
