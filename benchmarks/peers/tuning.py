"""The search for each tool's fastest passing settings: one choice at a time, each on its coarsest passing mesh."""

import math
import os
import time

from benchmarks.peers import table
from benchmarks.peers.cases import module_of
from benchmarks.peers.running import Worker, job_of
from benchmarks.peers.tools import COMPILED, OURS, TOOLS


def _each(key, *values):
    return [{key: value} for value in values]


# Each list is one choice. Its first entry is where a search starts; None removes a key.
_VMS_CONTROLS = [{"control_degree": n, "path_nodes": 0 if n < 2 else None} for n in (1, 0, 2, 3)]
_CASADI_CONTROLS = [{"control_degree": n, "lobatto": None} for n in (1, 0, 2, 3)]
_CASADI_CONTROLS += [{"control_degree": n, "lobatto": True} for n in (2, 3)]
_ASSET_CONTROLS = _each("control", "BlockConstant", "FirstOrderSpline", "HighestOrderSpline")
CONTROLS = {"vms": _VMS_CONTROLS, "casadi": _CASADI_CONTROLS, "asset_asrl": _ASSET_CONTROLS}
_STEPS = [{"integrator": name, "steps": n} for name, n in (("rk8", 1), ("rk4", 1), ("rk4", 2), ("rk4", 4), ("rk8", 2))]
_TOLERANCES = _each("tolerance", 1e-6, 1e-4, 1e-5, 1e-8)
_WEIGHTS = _each("weight", None, 0.1, 10)
_BARRIERS = [{"mu_strategy": "adaptive", "mu_init": None}]
_BARRIERS += [{"mu_strategy": "monotone", "mu_init": first} for first in (None, 1e-3)]
_IPOPT = [_BARRIERS, _TOLERANCES, _WEIGHTS]
_CASADI = [*_IPOPT, _each("theta_max_fact", None, 4.0), _each("mumps_pivot_order", None, 0, 6)]
_PSIOPT = [
    _each("line_search", "AUGLANG", "NOLS", "L1"),
    _TOLERANCES,
    _each("weight", None, 10, 0.1),
    _each("barrier", None, "PROBE"),
    _each("bound_fraction", None, 0.997),
    _each("delta_h", None, 1e-7),
    _each("feasible_first", None, True),
    _each("ordering", None, "METIS"),
]
_VMS_STEPS = [*_STEPS, *({"integrator": "rk8", "steps": n} for n in (4, 12)), {"integrator": "dop853", "steps": None}]
# More stages in one segment take gcc minutes, and gain little over more segments.
_COMPILED_STEPS = _STEPS[:-1]
CHOICES = {
    "vms": [_TOLERANCES, _WEIGHTS, _VMS_STEPS],
    "vms-ipopt": [*_IPOPT, _each("theta_max_fact", None, 1e4), _VMS_STEPS],
    "casadi-shooting": [*_CASADI, _STEPS, _each("expand", None, True)],
    "casadi-compiled": [*_CASADI, _COMPILED_STEPS],
    "casadi-fatrop": [_TOLERANCES, _each("mu_init", 0.1, 1e-3, 10.0), _WEIGHTS, _COMPILED_STEPS],
    "casadi-collocation": [*_CASADI, _each("points", 4, 2, 3, 5, 7, 9), _each("expand", True, None)],
    "asset-shooting": [_each("scheme", "CentralShooting"), _each("step_tolerance", 1e-9, 1e-7, 1e-11), *_PSIOPT],
    "asset-collocation": [
        _each("scheme", "LGL5", "LGL3", "LGL7"),
        *_PSIOPT,
        _each("mesh_tolerance", None, 1e-5, 1e-7),
    ],
}
# The best warm: -O2 -march=native runs no faster. -O0 compiles in a quarter of the time, and its code takes three.
_GCC = "-O1"
# Compiling each trial would take too long. It runs interpreted, and its functions count as this much faster.
_COMPILED_GAIN = 9
_LEAST_GAIN, _MOST_RUNGS_UP = 0.95, 4
_BUILD_S, _START_S = 6, 10


def _changed(settings, change):
    return {key: value for key, value in (settings | change).items() if value is not None}


class _Search:
    def __init__(self, case, tool, python, limit_s):
        self.case, self.tool, self.python, self.limit_s = case, tool, python, limit_s
        self.best, self.best_s, self._worker, self._threads, self._tried = None, math.inf, None, None, {}

    def close(self):
        if self._worker:
            self._worker.close()

    def _cost_s(self, run):
        saved_s = run.model_s * (1 - 1 / _COMPILED_GAIN) if self.tool in COMPILED else 0
        return run.seconds - run.compile_s - saved_s

    def _trial(self, settings):
        """Whether it passed, and its cost, which is NaN if it gave no answer."""
        slack = 3 * (_COMPILED_GAIN / 2 if self.tool in COMPILED else 1)
        limit_s, threads = min(slack * self.best_s + _BUILD_S, self.limit_s), settings.get("threads", 1)
        if not (self._worker and self._worker.alive and threads == self._threads):
            self.close()
            self._worker, self._threads = Worker(self.python, threads), threads
            limit_s += _START_S * (self.tool in OURS)
        runs = [self._worker.run(job_of(self.case, self.tool, settings), limit_s)]
        # Short runs are noisy, and a tool's first is slow.
        while not runs[-1].failure and len(runs) < (4 if runs[-1].seconds < 0.15 else 2 if self.tool in OURS else 1):
            runs.append(self._worker.run(None, limit_s))
        cost_s, failure = min(map(self._cost_s, runs)), runs[-1].failure
        print(f"    {cost_s:7.3f} s {runs[-1].iterations:4}  {table.line(settings)}  {failure[:90]}", flush=True)
        if not failure and cost_s < _LEAST_GAIN * self.best_s:
            self.best, self.best_s = settings, cost_s
        return not failure, cost_s

    def _once(self, settings):
        if (key := frozenset(settings.items())) not in self._tried:
            self._tried[key] = self._trial(settings)
        return self._tried[key]

    def climb(self, settings, deadline):
        """Down the ladder while it passes, or else up while it could still be the fastest."""
        ladder, segments = module_of(self.case).SEGMENTS, settings["segments"]
        passed, cost_s = self._once(settings)
        if passed:
            for coarser in (own for own in reversed(ladder) if own < segments):
                if time.monotonic() > deadline or not self._once(settings | {"segments": coarser})[0]:
                    return
            return
        for finer in [own for own in ladder if own > segments][: _MOST_RUNGS_UP if self.best else None]:
            if passed or time.monotonic() > deadline or (self.best and not cost_s * finer / segments < self.best_s):
                return
            segments, (passed, cost_s) = finer, self._once(settings | {"segments": finer})


def tune(case, tool, python, budget_s, limit_s):
    """Search from the table's line, or from the first choices, and store the best."""
    module, deadline, cores = module_of(case), time.monotonic() + budget_s, len(os.sched_getaffinity(0))
    # The best form depends on the control's polynomial, so the two are one choice. They are tried after the rest.
    forms = _each("form", *module.FORMS) if len(module.FORMS) > 1 else [{}]
    controls = [{}] if case == "gtoc9" else CONTROLS[TOOLS[tool][0]]
    choices = [*CHOICES[tool], _each("threads", None, *[cores] * (cores > 1))]
    choices.append([form | control for control in controls for form in forms])
    start = {"segments": module.SEGMENTS[len(module.SEGMENTS) // 3]}
    for choice in choices:
        start = _changed(start, choice[0])
    start = _changed(table.read().get(case, {}).get(tool, start), {"gcc": None})
    search, before = _Search(case, tool, python, limit_s), ()
    try:
        search.climb(start, deadline)
        while before != search.best:
            before = search.best
            for change in (change for choice in choices for change in choice):
                if time.monotonic() < deadline:
                    search.climb(_changed(search.best or start, change), deadline)
    finally:
        search.close()
    # Settings that fail are kept too, so that the benchmark can say why.
    chosen = (search.best or start) | ({"gcc": _GCC} if tool in COMPILED else {})
    table.store(case, tool, chosen)
    outcome = f"{search.best_s:.3f} s" if search.best else "nothing passed"
    print(
        f"{case} {tool}: {outcome}{', out of time' * (time.monotonic() > deadline)}  {table.line(chosen)}", flush=True
    )
