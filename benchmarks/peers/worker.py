"""The process that runs one tool. It reads pickled requests, and replies to each.

A request is (job, solve). A job is built, and None keeps the last. Every solve starts from the first guess.
"""

import importlib
import os
import pickle
import resource
import sys
import time
from pathlib import Path

from benchmarks.peers.cases import module_of
from benchmarks.peers.tools import TOOLS, NotConverged


def _peak_mb():
    """Of this process or of its compiler. Its own `ru_maxrss` would include the parent's, from before exec."""
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return max(int(peak.split()[1]), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) / 1024


def _built(job):
    tool = importlib.import_module(f"benchmarks.peers.tools.{TOOLS[job['tool']][1]}")
    module, settings = module_of(job["case"]), job["settings"]
    return tool.Solver(module.build(job["inputs"], settings.get("form", module.FORMS[0])), settings)


def _solved(solver):
    began = time.monotonic()
    reply = solver.solve()
    ended = time.monotonic()
    reply |= {"seconds": ended - began, "ended": ended, "arcs": solver.answer()}
    return reply | {"read_s": time.monotonic() - ended, "peak_mb": _peak_mb()}


def main():
    replies = os.fdopen(os.dup(1), "wb")
    # Whatever a tool prints must stay out of the replies.
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):
        job, solve = pickle.load(sys.stdin.buffer)
        try:
            if job:
                solver = _built(job)
            reply = _solved(solver) if solve else {}
        except NotConverged as error:
            reply = {"failure": f"did not converge: {error}"}
        except Exception as error:
            reply = {"failure": f"{type(error).__name__}: {error}"}
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
