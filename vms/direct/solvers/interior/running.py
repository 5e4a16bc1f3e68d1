"""One run of the built-in solver: when it stops, and what it hands back."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vms.direct.solvers.frontal.solver import TooWide
from vms.direct.solvers.interior.iteration import Iteration
from vms.direct.solvers.interior.newton import Stuck
from vms.direct.solvers.interior.progress import Progress
from vms.direct.solvers.runs import Iterate, Run, at_rest
from vms.direct.transcription.nlp import Nlp
from vms.kernels.machine import statistics

# A run that needs more is better left to IPOPT.
_MOST_ITERATIONS = 200


def _converges(iteration: Iteration, settings: Mapping[str, Any], watch: Callable[[int, float, float], bool]) -> bool:
    acceptable, progress = 0, Progress()
    for count in range(min(settings["max_iter"], _MOST_ITERATIONS) + 1):
        if count:
            iteration.take_step()
        error, here = iteration.error(), iteration.here
        promising = watch(count, here.objective, here.worst)
        close = here.worst <= settings["constr_viol_tol"] and iteration.complementarity <= settings["compl_inf_tol"]
        acceptable = acceptable + 1 if close and error <= settings["acceptable_tol"] else 0
        if (close and error <= settings["tol"]) or acceptable == settings["acceptable_iter"]:
            return True
        if not promising or (count and progress.has_stalled(iteration.length, error, iteration.merit)):
            break
    return False


def run_interior(
    nlp: Nlp, start: np.ndarray | Iterate, settings: Mapping[str, Any], watch: Callable[[int, float, float], bool]
) -> Run:
    """As `run_ipopt`. A run that does not converge says nothing about the problem."""
    began, compiled, settings = time.perf_counter(), statistics.seconds, {"compl_inf_tol": 1e-4, **settings}
    iteration, polished, error, converged, counts = None, None, None, False, [0]

    def counted(count: int, objective: float, violation: float) -> bool:
        counts[0] = count
        return watch(count, objective, violation)

    try:
        with np.errstate(all="ignore"):
            iteration = Iteration(nlp, start, settings)
            converged = _converges(iteration, settings, counted)
            polished = iteration.certified() if converged else None
    except (Stuck, TooWide):
        pass
    except BaseException as stopped:
        error, converged = stopped, False
    iterate = iteration.iterate if iteration else start if isinstance(start, Iterate) else at_rest(nlp, start)
    iterate = iterate if polished is None else dataclasses.replace(iterate, x=polished)
    seconds = time.perf_counter() - began - (statistics.seconds - compiled)
    inside = min(iteration.seconds if iteration else 0.0, seconds)
    reason = "solved" if converged else "the built-in solver stopped"
    return Run(iterate, converged, reason, counts[0], seconds - inside, inside, error, None, polished is not None)
