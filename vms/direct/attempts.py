"""The solve on one mesh: IPOPT's settings, and what to try when a run fails."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from vms.direct import kkt
from vms.direct.ipopt import Iterate, Run, run_ipopt
from vms.direct.nlp import Nlp
from vms.direct.options import BFGS, Shooting

COLD_PUSH = 1e-2
WARM_PUSH = 1e-7
_POLISHED = 1e-13
_ESCAPES = 2

import os
_COLD = {"mu_strategy": os.environ.get("MU","adaptive"), "bound_push": COLD_PUSH, "bound_frac": COLD_PUSH}
_CAUTIOUS = {**_COLD, "mu_strategy": "monotone"}
_WARM = {
    "mu_strategy": os.environ.get("WMU","monotone"),
    "mu_init": float(os.environ.get("MI",1e-6)),
    **{f"warm_start_{name}": WARM_PUSH for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")},
}


def inside(nlp: Nlp, x: np.ndarray, push: float) -> np.ndarray:
    """`x` moved off its bounds as IPOPT will move it."""
    span = nlp.x_upper - nlp.x_lower
    low, high = (push * np.minimum(np.maximum(1, np.nan_to_num(abs(side), posinf=0)), span) for side in (nlp.x_lower, nlp.x_upper))
    return np.clip(x, nlp.x_lower + low, nlp.x_upper - high)


def _starts(nlp: Nlp, warm: bool) -> Iterator[tuple[np.ndarray | Iterate, dict[str, Any]]]:
    if warm:
        estimate = kkt.with_multipliers(nlp, inside(nlp, nlp.start, WARM_PUSH))
        if estimate is not None:
            yield estimate, {**_WARM, "max_iter": 200}
        yield nlp.start, {**_CAUTIOUS, "mu_init": 1e-3, "bound_push": 1e-4, "bound_frac": 1e-4}
    yield nlp.start, _COLD
    yield kkt.projected(nlp, inside(nlp, nlp.start, COLD_PUSH), 30, 1e-6), _CAUTIOUS


class Attempts:
    """Runs IPOPT from one start after another, and keeps count."""

    def __init__(self, options: Shooting, watch: Callable[[Nlp, int, float, float], None]) -> None:
        self.options, self.watch = options, watch
        self.iterations = 0
        self.seconds = 0.0

    def _run(self, nlp: Nlp, start: np.ndarray | Iterate, settings: dict[str, Any]) -> Run:
        tolerance = float(self.options.tolerance)
        loose = max(100 * tolerance, 1e-6)
        stopping = {
            "tol": tolerance,
            "constr_viol_tol": tolerance,
            "acceptable_tol": loose,
            "acceptable_constr_viol_tol": tolerance,
            "acceptable_compl_inf_tol": loose,
            "acceptable_iter": 8,
            "max_iter": 500,
        }
        if nlp.sources["hessian"] == BFGS:
            settings = {**settings, "max_iter": 3000}

        def watch(iteration: int, objective: float, violation: float) -> None:
            self.watch(nlp, self.iterations + iteration, objective, violation)

        run = run_ipopt(nlp, start, {**stopping, **settings}, self.options.ipopt, watch)
        if os.environ.get("DBG"): print("   run", run.converged, run.iterations, run.reason[:30], settings.get("mu_init"), round(run.seconds,3), nlp.size)
        self.iterations += run.iterations
        self.seconds += run.seconds
        if not run.converged:
            return run
        # IPOPT's own test is not the last word: the constraints are measured again, after a final Newton step.
        x = kkt.projected(nlp, run.iterate.x, 2, _POLISHED)
        if not abs(nlp.violations(x)).max(initial=0) <= max(tolerance, self.options.accuracy):
            return dataclasses.replace(run, converged=False, reason="IPOPT stopped before the constraints were met")
        return dataclasses.replace(run, iterate=dataclasses.replace(run.iterate, x=x))

    def solve(self, nlp: Nlp, warm: bool) -> Run:
        """The first run that converges or is stopped from outside; else the one nearest to the constraints."""
        failed = []
        for start, settings in _starts(nlp, warm):
            run = self._run(nlp, start, settings)
            limited = "limit" in run.reason and any(name.startswith("max_") for name in self.options.ipopt)
            if run.converged or run.error is not None or limited:
                return run
            failed.append(run)
        return min(failed, key=lambda run: np.nan_to_num(abs(nlp.violations(run.iterate.x)).sum(), nan=np.inf))

    def off_saddle(self, nlp: Nlp, run: Run) -> Run | None:
        """A better run from near a saddle point, where a symmetric guess can leave IPOPT."""
        random = np.random.default_rng(0)
        for _ in range(_ESCAPES):
            start = np.clip(run.iterate.x + random.normal(0, 0.02, nlp.size), nlp.x_lower, nlp.x_upper)
            other = self._run(nlp, start, _COLD)
            if other.error is not None:
                return other
            if other.converged and nlp.functions(other.iterate.x)[0] < nlp.functions(run.iterate.x)[0] - 1e-7:
                return other
        return None
