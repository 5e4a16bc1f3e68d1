"""The search for each tool's fastest passing settings: one choice at a time, each on its coarsest passing mesh."""

import contextlib
import math
import time
from dataclasses import dataclass
from statistics import median

from benchmarks.peers import table
from benchmarks.peers.cases import WITH_SWITCHES, module_of
from benchmarks.peers.running import Run, Worker, job_of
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
_TOLERANCES = _each("tolerance", 1e-6, 1e-4, 1e-5, 1e-3, 1e-7, 1e-8, 1e-9)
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
    "casadi-fatrop": [
        _TOLERANCES,
        _each("mu_init", 0.1, 1e-3, 10.0),
        _WEIGHTS,
        _each("theta_max_fact", None, 4.0),
        _COMPILED_STEPS,
    ],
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
_MESHES = [{"refinements": None, "split": None, "warm_mu": None}]
_MESHES += [{"refinements": n, "split": split} for n, split in ((1, 4), (1, 16), (2, 4), (2, 8), (3, 3), (3, 4))]
_REFINEMENT = [_MESHES, _each("warm_mu", 1e-5, 1e-4, 1e-6, 1e-7)]
_LEAST_GAIN, _MOST_RUNGS_UP, _MOST_SEGMENTS = 0.95, 4, 20_000
# A first solve may also build: vms compiles its kernels, and CasADi makes the NLPs of refined meshes.
_FIRST_SOLVE_S, _VMS_FIRST_SOLVE_S = 1, 15
_BUILD_S = 180
_COMPARISON_S, _COMPARISON_ROUNDS = 2, 25


@dataclass(frozen=True)
class Bench:
    """What all trials share. `cache` is a folder for CasADi's compiled libraries."""

    accuracy: float | None
    threads: int
    limit_s: float
    cache: str


def _changed(settings, change):
    settings = {key: value for key, value in (settings | change).items() if value is not None}
    if "refinements" in settings:
        return settings | {"warm_mu": settings.get("warm_mu", 1e-5)}
    return {key: value for key, value in settings.items() if key != "warm_mu"}


def _ladder(case, accuracy):
    ladder = list(module_of(case).SEGMENTS)
    while accuracy and ladder[-1] < _MOST_SEGMENTS:
        ladder.append(2 * ladder[-2])
    return ladder


class _Search:
    """`nearest` is the feasible line with the least error in the objective, for when none passes."""

    def __init__(self, case, tool, python, bench):
        self.case, self.tool, self.python, self.bench = case, tool, python, bench
        self.best, self.best_s, self.nearest, self._least_error = None, math.inf, None, math.inf
        self._worker, self._tried = None, {}

    def close(self):
        if self._worker:
            self._worker.close()

    def _first_run(self, worker, settings, limit_s):
        job = job_of(
            self.case, self.tool, settings | {"cache": self.bench.cache}, self.bench.accuracy, self.bench.threads
        )
        failure = worker.build(job, _BUILD_S)
        return Run(failure) if failure else worker.run(None, limit_s)

    def _trial(self, settings):
        """Whether it passed, and its time, which is NaN if it gave no answer."""
        first_s = _VMS_FIRST_SOLVE_S if self.tool in OURS else _FIRST_SOLVE_S
        limit_s = min(3 * self.best_s + first_s, self.bench.limit_s)
        if not (self._worker and self._worker.alive):
            self.close()
            self._worker = Worker(self.python, self.bench.threads)
        runs = [self._first_run(self._worker, settings, limit_s)]
        # Short runs are noisy, and the first is slow.
        while not runs[-1].failure and len(runs) < (5 if runs[-1].seconds < min(0.1, 1.5 * self.best_s) else 2):
            runs.append(self._worker.run(None, limit_s))
        seconds, last = min(run.seconds for run in runs), runs[-1]
        print(f"    {seconds:7.4f} s {last.iterations:4}  {table.line(settings)}  {last.failure[:90]}", flush=True)
        if not last.failure and seconds < _LEAST_GAIN * self.best_s:
            self.best, self.best_s = settings, seconds
        if last.feasible and last.error < self._least_error:
            self.nearest, self._least_error = settings, last.error
        return not last.failure, seconds

    def _once(self, settings):
        if (key := frozenset(settings.items())) not in self._tried:
            self._tried[key] = self._trial(settings)
        return self._tried[key]

    def climb(self, settings, deadline):
        """Down the ladder while it passes, or else up while it could still be the fastest."""
        ladder, segments = _ladder(self.case, self.bench.accuracy), settings["segments"]
        passed, seconds = self._once(settings)
        if passed:
            for coarser in (rung for rung in reversed(ladder) if rung < segments):
                hopeless = seconds * coarser / segments > 1.5 * self.best_s
                if hopeless or time.monotonic() > deadline or not self._once(settings | {"segments": coarser})[0]:
                    return
            return
        for finer in [rung for rung in ladder if rung > segments][: _MOST_RUNGS_UP if self.best else None]:
            if passed or time.monotonic() > deadline or not seconds * finer / segments < self.best_s:
                return
            segments, (passed, seconds) = finer, self._once(settings | {"segments": finer})

    def is_faster(self, new, old):
        """The two take turns, since the machine's speed wanders by more than they may differ."""
        with contextlib.ExitStack() as stack:
            workers = [stack.enter_context(Worker(self.python, self.bench.threads)) for _ in (new, old)]
            for worker, settings in zip(workers, (new, old), strict=True):
                if self._first_run(worker, settings, self.bench.limit_s).failure:
                    return settings is old
            ratios, deadline = [], time.monotonic() + _COMPARISON_S
            while len(ratios) < _COMPARISON_ROUNDS and time.monotonic() < deadline:
                new_s, old_s = (worker.run(None, self.bench.limit_s).seconds for worker in workers)
                ratios.append(new_s / old_s)
                if not all(worker.alive for worker in workers):
                    return workers[0].alive
        print(f"    the new line takes {median(ratios):.2f} of the old one's time", flush=True)
        return median(ratios) < 1


def _choices(case, tool, accuracy):
    # The best form depends on the control's polynomial, so the two are one choice. They are tried after the rest.
    forms = _each("form", *module_of(case).FORMS) if len(module_of(case).FORMS) > 1 else [{}]
    controls = [{}] if case == "gtoc9" else CONTROLS[TOOLS[tool][0]]
    refinement = _REFINEMENT if accuracy and case in WITH_SWITCHES and tool not in OURS else []
    return [*refinement, *CHOICES[tool], [form | control for control in controls for form in forms]]


def tune(case, tool, python, budget_s, bench):
    """Search from the table's line, or from the first choices, and store the best."""
    choices, ladder = _choices(case, tool, bench.accuracy), module_of(case).SEGMENTS
    start = {"segments": ladder[len(ladder) // 3]} | ({"gcc": _GCC} if tool in COMPILED else {})
    for choice in choices:
        start = _changed(start, choice[0])
    for accuracy in (None, bench.accuracy):
        start = table.read(accuracy).get(case, {}).get(tool, start)
    with contextlib.closing(_Search(case, tool, python, bench)) as search:
        before, deadline = (), time.monotonic() + budget_s
        search.climb(start, deadline)
        while before != search.best:
            before = search.best
            for change in (change for choice in choices for change in choice):
                if time.monotonic() < deadline:
                    search.climb(_changed(search.best or search.nearest or start, change), deadline)
    outcome = f"{search.best_s:.4f} s" if search.best else "nothing passed"
    outcome += ", out of time" * (time.monotonic() > deadline)
    # Settings that fail are kept too, so that the benchmark can say why.
    chosen = search.best or search.nearest or start
    if search.best and chosen != start and not search.is_faster(chosen, start):
        chosen = start
    table.store(case, tool, chosen, bench.accuracy)
    print(f"{case} {tool}: {outcome}  {table.line(chosen)}", flush=True)
