"""vms. With no `segments` in the settings, it refines its own mesh, to `accuracy` if that is given."""

import functools

import numpy as np

import vms
from benchmarks.peers.algebra import NUMPY
from benchmarks.peers.description import END, START, Arc
from benchmarks.peers.tools import NotConverged

_SHOOTING_KEYS = ("control_degree", "integrator", "steps", "tolerance", "path_nodes", "solver", "accuracy")


def _fixed(values):
    return [None if np.isnan(value) else value for value in values]


def _declare(problem, name, spec):
    """The phase's point (x, s), as an expression."""
    ends = [vms.free(spec.span[end], spec.reach[end]) if end in spec.reach else spec.span[end] for end in (START, END)]
    phase, (states, controls), u = problem.phase(name, *ends), spec.sizes, None
    x = phase.state(
        "x",
        size=states,
        initial=_fixed(spec.initial),
        final=_fixed(spec.final),
        guess=spec.states.linear,
        scale=1,
    )
    if controls:
        bounds = list(zip(*(spec.control_bounds.get(k, (None, None)) for k in range(controls)), strict=True))
        u = phase.control("u", size=controls, bounds=bounds, guess=spec.controls.linear, scale=1)
    given = spec.constants
    if spec.table:
        given = np.hstack([vms.table(spec.table.places, column)(phase.time) for column in spec.table.rows.T])
    phase.dynamics(x=spec.rates(NUMPY, phase.time, x, u, given))
    if spec.norm_limits:
        first, least, most = spec.norm_limits
        squared = NUMPY.squared(u[first : first + 3])
        limits = [squared <= most**2, *[squared >= least**2] * (least > 0)]
        phase.path(limits if least < most else squared == most**2, scale=1)
    if spec.path:
        phase.path(spec.path(NUMPY, x) <= 0, scale=1)
    return np.append(x, phase.time)


class Solver:
    def __init__(self, case, settings):
        self.case, self.problem = case, vms.Problem()
        self.names = [f"phase {k}" for k in range(len(case.phases))]
        points = [_declare(self.problem, *pair) for pair in zip(self.names, case.phases, strict=True)]

        def value(term):
            return term.function(NUMPY, *(points[k].final if end else points[k].initial for k, end in term.places))

        for term in case.conditions:
            self.problem.constrain(value(term) == 0, scale=1)
        self.problem.minimize(sum(map(value, case.costs)), scale=1 / settings.get("weight", 1))
        # Where vms chooses the degree, it is at most 5.
        self.method, self.degree = None, settings.get("control_degree", 5)
        options = {key: settings[key] for key in _SHOOTING_KEYS if key in settings}
        if "segments" in settings:
            ipopt = {key: settings[key] for key in ("mu_strategy", "mu_init", "theta_max_fact") if key in settings}
            self.method = {
                name: vms.Shooting(segments=spec.knots(settings["segments"]), ipopt=ipopt, **options)
                for name, spec in zip(self.names, case.phases, strict=True)
            }
        elif options:
            self.method = vms.Shooting(**options)
        if settings.get("prepare"):
            self._solve = vms.prepare(self.problem, self.method).solve
        else:
            self._solve = functools.partial(vms.solve, self.problem, self.method)

    def solve(self):
        try:
            self.solution = self._solve()
        except vms.ConvergenceError as error:
            raise NotConverged(str(error)) from None
        return {"iterations": self.solution.iterations}

    def answer(self):
        nodes, arcs = (np.arange(self.degree + 1) + 0.5) / (self.degree + 1), []
        for name, spec in zip(self.names, self.case.phases, strict=True):
            breaks = self.solution.mesh(name)
            places = breaks[:-1, None] + np.diff(breaks)[:, None] * nodes
            controls = self.solution.sample(f"{name}.u", places) if spec.sizes[1] else np.empty((*places.shape, 0))
            ends = [self.solution.value(f"{name}.x.{end}") for end in ("initial", "final")]
            arcs.append(Arc(breaks, nodes, controls, *map(np.append, ends, breaks[[0, -1]])))
        return arcs
