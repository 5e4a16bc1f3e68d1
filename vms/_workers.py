"""Where many solves run: this process, local processes, a Dask cluster or the user's executor.

A process runs one job at a time on one thread. MUMPS is not thread-safe, and threaded BLAS would both crowd the
cores and make the rounding depend on them.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import numbers
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

from vms._errors import ModelError

Where = Executor | int | str | None

MOST_PROCESSES = 256
_ONE_THREAD = dict.fromkeys(("VMS_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_S, _FEEDER_S = 10, 0.1
# The request to Linux's prctl for a signal when the thread that started this process ends.
_PR_SET_PDEATHSIG = 1
_TURN = threading.RLock()
_thread = threading.local()


def count_from_environment(name: str, default: int, most: int) -> int:
    text = os.environ.get(name, "").strip()
    if text and not (text.isdecimal() and 1 <= int(text) <= most):
        raise ModelError(f"{name} is {text!r}. Use a whole number from 1 to {most}, or unset it.")
    return int(text) if text else default


def default_threads() -> int:
    """VMS_THREADS, or the cores this process may use, up to 8. Within a job it is 1."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return 1 if _in_a_job() else count_from_environment("VMS_THREADS", min(cores, 8), MOST_PROCESSES)


def _in_a_job() -> bool:
    return getattr(_thread, "in_a_job", False)


@functools.cache
def _blas() -> Any:
    """Only libraries that are loaded can be limited, so IPOPT's and SciPy's are loaded first."""
    import cyipopt  # noqa: F401
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _alone(job: Callable[[], Any]) -> Any:
    with _TURN, _blas().limit(limits=1):
        before, _thread.in_a_job = _in_a_job(), True
        try:
            return job()
        finally:
            _thread.in_a_job = before


def packed(value: Any, what: str) -> bytes:
    """Unlike pickle, cloudpickle takes lambdas and the functions of a script or notebook."""
    import cloudpickle

    _thread.packing = True
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
        raise ModelError(f"{what} cannot be sent to another process: {error}. Use plain data, or executor=1.") from None
    finally:
        _thread.packing = False


def functions_travel() -> bool:
    """Whether what is being pickled may keep the user's functions, because `packed` is doing it."""
    return getattr(_thread, "packing", False)


def _unpack_and_run(job: bytes) -> bytes:
    return packed(_alone(lambda: pickle.loads(job)()), "The result")


def _exit_when_closed(parent_pipe: Any) -> None:
    with contextlib.suppress(EOFError, OSError):
        parent_pipe.recv_bytes()
    os._exit(1)


def _follow_parent(parent_pipe: Any) -> None:
    """Leave Ctrl-C to the parent, and end when it does. Every system closes its end of the pipe, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_closed, args=(parent_pipe,), name="vms-parent", daemon=True).start()
    if sys.platform == "linux":
        # That thread must wait for a job that holds the GIL, and for any fork of the parent. The kernel need not.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


class _Processes(Executor):
    """Each process has a pool to itself, so one that dies takes only its own job with it. That job gets a second try.

    Unlike the standard library's, loky's processes do not run the user's script again, so it needs no guard.
    """

    def __init__(self, count: int) -> None:
        from multiprocessing import Pipe

        # Nothing is sent. The workers only watch for this process's end to close.
        self._workers_end, self._parent_end = Pipe(duplex=False)
        self._minders = ThreadPoolExecutor(count, thread_name_prefix="vms-worker")
        self._pools: dict[int, Any] = {}
        self._lock, self._closed = threading.Lock(), False

    def _start(self, job: Callable[[], Any]) -> Any:
        import loky

        with self._lock:
            if self._closed:
                raise BrokenExecutor("the workers were shut down")
            if (minder := threading.get_ident()) not in self._pools:
                self._pools[minder] = loky.ProcessPoolExecutor(
                    1, initializer=_follow_parent, initargs=(self._workers_end,), env=_ONE_THREAD
                )
            return self._pools[minder].submit(job)

    def _mind(self, job: Callable[[], Any]) -> Any:
        for _ in range(2):
            try:
                return self._start(job).result()
            except BrokenExecutor:
                with self._lock:
                    self._pools.pop(threading.get_ident(), None)
        raise BrokenExecutor("its process died, twice. It may have run out of memory")

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        return self._minders.submit(self._mind, functools.partial(function, *args, **keywords))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed, pools = True, list(self._pools.values())
        for pool in pools:
            feeder = getattr(getattr(pool, "_call_queue", None), "_thread", None)
            pool.shutdown(kill_workers=True)
            # This thread frees a semaphore as it ends. If Python exits just then, loky warns of a leak.
            if feeder:
                feeder.join(_FEEDER_S)
        # These end the workers too, so they come after loky has found and killed the processes that jobs started.
        self._minders.shutdown(wait=False, cancel_futures=True)
        self._parent_end.close()
        self._workers_end.close()


class Workers:
    """Jobs on `executor`, or with none in this process as they are submitted. `count` of them keep it busy."""

    def __init__(self, executor: Executor | None, count: int) -> None:
        self._executor, self.count = executor, count
        self._pending: set[Future[Any]] = set()

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        """Whatever befalls the job or its worker becomes the future's exception."""
        job, future = functools.partial(function, *args), Future[Any]()

        def relay(remote: Future[bytes]) -> None:
            self._pending.discard(remote)
            try:
                future.set_result(pickle.loads(remote.result()))
            except BaseException as error:
                future.set_exception(error)

        sent = b"" if self._executor is None else packed(job, "The task or its case")
        try:
            if self._executor is None:
                future.set_result(_alone(job))
            else:
                self._pending.add(remote := self._executor.submit(_unpack_and_run, sent))
                remote.add_done_callback(relay)
        except Exception as error:
            future.set_exception(error)
        return future

    def cancel(self) -> None:
        for remote in list(self._pending):
            remote.cancel()


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("A scheduler needs Dask. Install vms with its extra: pip install '.[dask]'.") from None
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ModelError(f"No Dask scheduler answers at {address!r}: {error}. Check its address.") from None


def check_where(where: Any) -> None:
    counted = isinstance(where, numbers.Integral) and not isinstance(where, bool) and 1 <= int(where) <= MOST_PROCESSES
    if not (counted or where is None or isinstance(where, Executor) or (isinstance(where, str) and where.strip())):
        raise ModelError(
            f"executor must be a number of processes from 1 to {MOST_PROCESSES}, a Dask scheduler's address, or a "
            f"concurrent.futures executor; got {where!r}."
        )


@contextlib.contextmanager
def workers(where: Where, jobs: int) -> Iterator[Workers]:
    """For about so many `jobs`. On leaving, processes started here end at once, and jobs not begun are cancelled."""
    check_where(where)
    with contextlib.ExitStack() as stack:
        if _in_a_job() or not jobs:
            found = Workers(None, 1)
        elif isinstance(where, Executor):
            found = Workers(where, getattr(where, "_max_workers", MOST_PROCESSES))
        elif isinstance(where, str):
            client = stack.enter_context(contextlib.closing(_dask_client(where)))
            # Workers may join later, so the scheduler always has a queue to share out.
            found = Workers(client.get_executor(pure=False), max(2 * len(client.nthreads()), 8))
        else:
            count = min(int(where or default_threads()), jobs)
            found = Workers(stack.enter_context(_Processes(count)) if count > 1 else None, count)
        stack.callback(found.cancel)
        yield found


def failure_text(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")
