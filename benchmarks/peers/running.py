"""Runs of a tool in a process of its own, each checked here, outside the clock."""

import contextlib
import hashlib
import os
import pickle
import select
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from benchmarks.peers.cases import module_of
from benchmarks.peers.checking import check
from benchmarks.peers.inputs import inputs_of
from benchmarks.peers.tools import TOOLS
from vms.integrate.tableau import tableau_of

ROOT = Path(__file__).parents[2]
_IMPLIED = {
    "vms": {"prepare": True, "solver": "builtin"},
    "vms-ipopt": {"prepare": True},
    "vms-accuracy-builtin": {"solver": "builtin"},
}
_VERDICTS = {}


@dataclass(frozen=True)
class Run:
    """`seconds` is the solve alone, `since_start_s` counts from the start of the process, and `read_s` is the
    reading of the answer, after the solve. `error` and `feasible` are the checker's.
    """

    failure: str = ""
    seconds: float = float("nan")
    since_start_s: float = float("nan")
    read_s: float = 0.0
    iterations: int = 0
    peak_mb: float = float("nan")
    objective: float = float("nan")
    error: float = float("nan")
    feasible: bool = False


def python_for(tool, asset_python):
    return asset_python if TOOLS[tool][0] == "asset_asrl" else sys.executable


def job_of(case, tool, settings, accuracy=None, threads=1):
    settings = settings | _IMPLIED.get(tool, {}) | {"threads": threads}
    if TOOLS[tool][0] == "casadi" and "integrator" in settings:
        # CasADi gets the very methods that vms has.
        tableau = tableau_of(settings["integrator"])
        settings = {**settings, "tableau": (tableau.a, tableau.b, tableau.c)}
    return {"case": case, "tool": tool, "settings": settings, "inputs": inputs_of(case), "accuracy": accuracy}


class Worker:
    """A new process with an empty model cache. vms and ASSET's MKL read `threads` from the environment."""

    def __init__(self, python, threads=1):
        self._folder, self._job = tempfile.TemporaryDirectory(), None
        # Threads in BLAS only slow down matrices of this size.
        environment = {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
        environment |= dict.fromkeys(("VMS_THREADS", "MKL_NUM_THREADS"), str(threads))
        environment |= dict.fromkeys(("VMS_CACHE_DIR", "TMPDIR"), self._folder.name)
        self._log = Path(self._folder.name, "log")
        with self._log.open("wb") as log:
            self._began = time.monotonic()
            self._process = subprocess.Popen(
                [python, "-m", "benchmarks.peers.worker"], env=os.environ | environment, cwd=ROOT,
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, process_group=0,
            )  # fmt: skip

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    @property
    def alive(self):
        return self._process.returncode is None

    def close(self):
        if self.alive:
            # The group holds a compiler that may still be at work.
            os.killpg(self._process.pid, signal.SIGKILL)
            with contextlib.suppress(BrokenPipeError):
                self._process.communicate()
            self._process.wait()
        self._folder.cleanup()

    def _reply(self, request, limit_s):
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            if select.select([self._process.stdout], [], [], limit_s)[0]:
                return pickle.load(self._process.stdout)
            failure = f"no answer in {limit_s:.3g} s"
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            failure = f"the process died: {self._log.read_text(errors='replace').strip()[-200:]}"
        self.close()
        return {"failure": failure}

    def build(self, job, limit_s):
        """Make ready without solving. Returns the failure, if any."""
        self._job = job
        return self._reply((job, False), limit_s).get("failure", "")

    def run(self, job, limit_s):
        """With no job, solve the last one again."""
        self._job, reply = job or self._job, self._reply((job, True), limit_s)
        if "failure" in reply:
            return Run(" ".join(reply["failure"].split()))
        case, accuracy, arcs = self._job["case"], self._job["accuracy"], reply.pop("arcs")
        form = self._job["settings"].get("form", module_of(case).FORMS[0])
        # A repeat mostly gives the same bits, which need no second propagation.
        if (key := hashlib.sha256(pickle.dumps((case, form, accuracy, arcs))).digest()) not in _VERDICTS:
            _VERDICTS[key] = check(case, self._job["inputs"], form, arcs, accuracy)
        verdict, since_start_s = _VERDICTS[key], reply.pop("ended") - self._began
        reply |= {"objective": verdict.objective, "error": verdict.error, "feasible": verdict.feasible}
        return Run(verdict.failure and f"failed the check: {verdict.failure}", since_start_s=since_start_s, **reply)
