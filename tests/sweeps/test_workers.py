"""Local workers, and the processes that help them, end with their parent however it ends."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future

import psutil
import pytest

import vms
from tests.support import ROOT
from vms import _deadline

PATIENCE_S = 60
SWEEP = """
import os, pathlib, sys, time, vms
def task(case):
    pathlib.Path(f"busy-{{os.getpid()}}").touch()
    {work}
{before}
vms.sweep(task, range(4), executor=2)
"""
# The kernel's signal is for Linux alone. Without it, the pipe must do as it does on macOS and Windows.
PIPE_ALONE = """
from vms import _workers
follow = _workers._follow_parent
def follow_as_on_macos(pipe):
    sys.platform = "darwin"
    follow(pipe)
    sys.platform = "linux"
_workers._follow_parent = follow_as_on_macos
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signal at the death of a parent")


def comes_true(condition):
    end = time.monotonic() + PATIENCE_S
    while not condition() and time.monotonic() < end:
        time.sleep(0.02)
    return condition()


def is_alive(process):
    """An orphan that has ended stays a zombie where the system's first process does not reap it."""
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def survivors(arguments, folder, is_ready, ending):
    """Run Python, end it by `ending` once `is_ready(descendants)`, and return those that outlive it."""
    environment, descendants = {**os.environ, "PYTHONPATH": str(ROOT)}, []
    with psutil.Popen([sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL) as parent:
        try:
            assert comes_true(lambda: is_ready(parent.children(recursive=True)))
            descendants = parent.children(recursive=True)
            assert len(descendants) >= 2
            getattr(parent, ending)()
            comes_true(lambda: not any(map(is_alive, descendants)))
            return list(filter(is_alive, descendants))
        finally:
            for process in filter(is_alive, [parent, *descendants]):
                process.kill()


def two_workers(descendants):
    """Both must have begun to run. Windows makes a process suspended, and only its parent resumes it."""
    with contextlib.suppress(psutil.Error, OSError):
        begun = [process for process in descendants if process.cpu_times().user > 0.02]
        return sum("popen_loky" in " ".join(process.cmdline()) for process in begun) >= 2
    return False


@pytest.mark.parametrize(
    ("ending", "work", "before"),
    [
        pytest.param("terminate", "time.sleep(600)", "", id="SIGTERM"),
        pytest.param("kill", "time.sleep(600)", "", id="SIGKILL"),
        pytest.param("kill", "while True: pass", PIPE_ALONE, id="by the pipe alone", marks=on_linux),
        pytest.param("kill", "sum(range(10**12))", "", id="in a call that holds the GIL", marks=on_linux),
    ],
)
def test_busy_workers_end_with_a_sweep(ending, work, before, tmp_path):
    arguments = "-c", SWEEP.format(work=work, before=before)
    assert survivors(arguments, tmp_path, lambda _: len(list(tmp_path.glob("busy-*"))) == 2, ending) == []


@pytest.mark.parametrize(
    ("ending", "arguments"),
    [
        ("terminate", ["sweep", "mars.toml", "--vary", "spacecraft.thrust_n=0.5:0.6:40"]),
        ("kill", ["solve", "window.toml"]),
    ],
)
def test_workers_that_are_still_starting_end_with_a_command(ending, arguments, tmp_path):
    mars = vms.missions.template("earth-mars")
    (tmp_path / "mars.toml").write_text(mars, encoding="utf-8")
    (tmp_path / "window.toml").write_text(
        "[spacecraft]\nmass_kg = 1000\nthrust_n = 0.5\nisp_s = 2000\n"
        '[departure]\nbody = "earth"\nwindow = [2028-01-01, 2031-01-01]\n'
        '[arrival]\nbody = "mars"\nflight_days = [300, 400]\n',
        encoding="utf-8",
    )
    assert survivors(["-m", "vms", *arguments, "--workers", "2"], tmp_path, two_workers, ending) == []


def test_a_sweep_that_ends_by_itself_leaves_no_worker_and_no_open_pipe():
    def handles():
        return psutil.Process().num_handles() if sys.platform == "win32" else psutil.Process().num_fds()

    vms.sweep(abs, range(2), executor=2)
    before = handles()
    workers = {result.value for result in vms.sweep(lambda _: os.getpid(), range(4), executor=2)}
    assert os.getpid() not in workers and not any(map(psutil.pid_exists, workers))
    assert comes_true(lambda: handles() <= before)


def test_ctrl_c_ends_a_wait_that_no_signal_interrupts():
    """On Windows a signal only sets a flag, as this one does by arriving on another thread."""
    never, rescue = Future(), threading.Timer(PATIENCE_S, lambda: never.set_result(None))
    rescue.start()
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
        _deadline.first_completed([never])
    rescue.cancel()
    assert not never.done()
