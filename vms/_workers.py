"""Processes for many solves at once. MUMPS is not thread-safe, so threads will not do."""

from __future__ import annotations

import contextlib
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

_ONE_THREAD = dict.fromkeys(("VMS_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _InThisProcess(Executor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*args, **keywords))
        except Exception as error:
            future.set_exception(error)
        return future


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextlib.contextmanager
def workers(count: int) -> Iterator[Executor]:
    """Processes with one thread each, which end at once if this one is interrupted.

    Unlike the standard library's, loky's processes do not run the user's script again, so it needs no guard.
    """
    if count <= 1:
        yield _InThisProcess()
        return
    import loky

    pool = loky.ProcessPoolExecutor(count, initializer=_ignore_interrupts, env=_ONE_THREAD)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
