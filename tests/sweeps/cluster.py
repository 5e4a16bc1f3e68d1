"""A real Dask scheduler and its workers, as processes on 127.0.0.1."""

import contextlib
import json
import os
import subprocess
import sys
import time


@contextlib.contextmanager
def dask_cluster(folder, workers):
    """Yields the scheduler's address and the workers' processes."""
    from distributed import Client

    card, processes = folder / "scheduler.json", []

    def start(program, *options):
        local = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--scheduler-file", card
        command = [sys.executable, "-m", f"distributed.cli.{program}", *local, *options]
        quiet = {**os.environ, "DASK_LOGGING__DISTRIBUTED": "error"}
        processes.append(subprocess.Popen(command, cwd=folder, env=quiet))

    try:
        start("dask_scheduler", "--port", "0")
        for _ in range(workers):
            start("dask_worker", "--nthreads", "2", "--no-nanny")
        for _ in range(1200):
            with contextlib.suppress(OSError, ValueError):
                address = json.loads(card.read_text())["address"]
                break
            time.sleep(0.1)
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
