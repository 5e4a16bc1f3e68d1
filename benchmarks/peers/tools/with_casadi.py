"""CasADi with IPOPT: multiple shooting, interpreted or compiled, and Radau collocation.

A control is a polynomial in each segment. Its limits are put on the Bernstein coefficients, or with `lobatto` on
its values at nodes. Tables are looked up once, since the times of the stages are fixed.
"""

import math

import casadi
import numpy as np

from benchmarks.peers.algebra import Algebra
from benchmarks.peers.description import END, START, Arc, lagrange
from benchmarks.peers.tools import NotConverged
from benchmarks.peers.tools.casadi_nlp import Functions, Nlp
from benchmarks.peers.tools.refinement import split_at_switches, tolerance_of

# These save time in every iteration of a problem that is scaled already. vms sets them too.
IPOPT = {
    "sb": "yes",
    "print_level": 0,
    "max_iter": 1000,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "min_refinement_steps": 0,
}
_IPOPT_KEYS = ("mu_strategy", "mu_init", "theta_max_fact", "mumps_pivot_order")


class CasadiAlgebra(Algebra):
    sqrt, exp, sin, cos, cross, dot, stack = map(
        staticmethod, (casadi.sqrt, casadi.exp, casadi.sin, casadi.cos, casadi.cross, casadi.dot, casadi.vertcat)
    )


ALGEBRA = CasadiAlgebra()


class _Basis:
    """`nodes` are the fractions of a segment that the control's coefficients belong to."""

    def __init__(self, settings):
        self.degree, self.lobatto = settings.get("control_degree", 0), settings.get("lobatto", False)
        self.nodes = np.linspace(0, 1, self.degree + 1) if self.degree else np.array([0.5])
        if self.lobatto:
            self.nodes[1:-1] = (np.polynomial.Legendre.basis(self.degree).deriv().roots() + 1) / 2

    def weights(self, at):
        if self.lobatto:
            return lagrange(self.nodes, at)
        powers, at = np.arange(self.degree + 1), np.asarray(at)[..., None]
        return [math.comb(self.degree, k) for k in powers] * at**powers * (1 - at) ** powers[::-1]


class _Shooting:
    """`stages` are the fractions of a segment at which the rates are needed, and `inner` those with unknown states."""

    def __init__(self, settings):
        (self.a, self.b, nodes), self.steps = settings["tableau"], settings["steps"]
        self.stages, self.inner = ((np.arange(self.steps)[:, None] + nodes) / self.steps).ravel(), np.empty(0)

    def defects(self, slope, states):
        x = states[0]
        for step in range(self.steps):
            slopes = []
            for stage, row in enumerate(self.a):
                slopes.append(slope(step * len(self.b) + stage, x + self._sum(row, slopes)))
            x = x + self._sum(self.b, slopes)
        return states[-1] - x

    def _sum(self, weights, slopes):
        return sum(float(weight / self.steps) * slope for weight, slope in zip(weights, slopes, strict=False))


class _Collocation:
    def __init__(self, settings):
        self.stages = np.array(casadi.collocation_points(settings["points"], "radau"))
        self.inner, self.derivative = self.stages[:-1], casadi.collocation_coeff(self.stages.tolist())[0]

    def defects(self, slope, states):
        slopes = [slope(stage, x) for stage, x in enumerate(states[1:])]
        return casadi.vec(casadi.horzcat(*slopes) - casadi.mtimes(casadi.horzcat(*states), self.derivative))


def _cubic(places, rows, at):
    """Through the four nearest rows, at any spacing."""
    count = min(4, len(places))
    near = np.clip(np.searchsorted(places, at) - 2, 0, len(places) - count)[:, None] + np.arange(count)
    nodes, same = places[near], np.eye(count, dtype=bool)
    factors = (at[:, None] - nodes)[:, None] / (nodes[:, :, None] - nodes[:, None] + same)
    return np.einsum("pn,pnx->px", np.where(same, 1, factors).prod(axis=2), rows[near])


class _Transcribed:
    """One phase's variables and constraints.

    `ends` are those of START and END whose places are variables, and `times[knot]` has their indices. If `staged`,
    each knot has a copy of them.
    """

    def __init__(self, nlp, phase, knots, settings, ends, staged):
        self.phase, self.knots, self.ends, self.basis = phase, knots, ends, _Basis(settings)
        self.scheme = scheme = (_Collocation if "points" in settings else _Shooting)(settings)
        count, stride = len(knots) - 1, len(scheme.inner) + 1
        self.fractions = np.append(self._within(np.append(0, scheme.inner)), 1)
        self.states, self.controls = self._states(nlp), self._controls(nlp)
        self.times = self._times(nlp, staged)

        states = self.states[np.arange(count)[:, None] * stride + np.arange(stride + 1)]
        given = np.tile(phase.constants, (count, 1))
        if phase.table:
            given = phase.table.cubic(self._places(self._within(scheme.stages)))
        columns = [states, self.controls, self.times[:-1]]
        constants = [knots[:-1], knots[1:], np.tile(phase.span, (count, 1)), given]
        rows = [np.hstack([part.reshape(count, -1) for part in parts]) for parts in (columns, constants)]
        self.defects = nlp.add((phase.rates, ends), self._segment, *rows)
        if phase.norm_limits:
            first, least, most = phase.norm_limits
            directions = self.controls[..., first : first + 3].reshape(-1, 3)
            nlp.add("norm", lambda u, _: casadi.sumsqr(u), directions, bounds=(least**2 or -np.inf, most**2))
        if phase.path:
            nlp.add(phase.path, lambda x, _: phase.path(ALGEBRA, x), self.states[stride::stride], bounds=(-np.inf, 0))

    def _places(self, fractions):
        return self.phase.span[0] + np.ptp(self.phase.span) * fractions

    def _within(self, fractions):
        return self.knots[:-1, None] + np.diff(self.knots)[:, None] * fractions

    def _states(self, nlp):
        guess = self.phase.states.linear(self._places(self.fractions))
        fixed = np.full(guess.shape, np.nan)
        fixed[0], fixed[-1] = self.phase.initial, self.phase.final
        return nlp.variables(*(np.where(np.isnan(fixed), free, fixed) for free in (guess, -np.inf, np.inf)))

    def _controls(self, nlp):
        bounds = [self.phase.control_bounds.get(k, (-np.inf, np.inf)) for k in range(self.phase.sizes[1])]
        guess = self.phase.controls.linear(self._places(self._within(self.basis.nodes)))
        return nlp.variables(guess, *np.reshape(bounds, (-1, 2)).T)

    def _times(self, nlp, staged):
        guess = self.phase.span[list(self.ends)]
        limits = [self.phase.reach.get(end, [self.phase.span[end]] * 2) for end in self.ends]
        first, others = nlp.variables(guess, *np.reshape(limits, (-1, 2)).T), (len(self.knots) - 1, 1)
        return np.vstack([first, nlp.variables(np.tile(guess, others)) if staged else np.tile(first, others)])

    def _segment(self, z, constants):
        phase, stages, (size, controls) = self.phase, self.scheme.stages, self.phase.sizes
        used, terms = size * (len(self.scheme.inner) + 2), len(self.basis.nodes)
        coefficients = casadi.reshape(z[used : used + controls * terms], controls, terms)
        times = dict(zip(self.ends, range(used + controls * terms, z.numel()), strict=True))
        first, last = (z[times[end]] if end in times else constants[2 + end] for end in (START, END))
        start, end = (first + (last - first) * constants[k] for k in (0, 1))
        given = casadi.vertsplit(constants[4:], phase.table.rows.shape[1]) if phase.table else None

        def slope(stage, x):
            s, u = start + (end - start) * stages[stage], casadi.mtimes(coefficients, self.basis.weights(stages[stage]))
            return (end - start) * phase.rates(ALGEBRA, s, x, u, given[stage] if given else constants[4:])

        return self.scheme.defects(slope, casadi.vertsplit(z[:used], size))

    def point(self, end):
        """The indices of (x, s) at that end, without s where it is a constant."""
        return np.append(self.states[-end], self.times[-end, [k for k, free in enumerate(self.ends) if free == end]])

    def arc(self, x):
        span, nodes = self.phase.span.astype(float), self.basis.nodes
        span[list(self.ends)] = x[self.times[0]]
        points = (np.append(x[self.states[-end]], span[end]) for end in (START, END))
        return Arc(
            span[0] + (span[1] - span[0]) * self.knots, nodes, self.basis.weights(nodes) @ x[self.controls], *points
        )

    def interpolate(self, x, coarse, answer):
        """Fill this phase's part of `x` from the `answer` on the mesh of `coarse`."""
        x[self.states] = _cubic(coarse.fractions, answer[coarse.states], self.fractions)
        x[self.times] = answer[coarse.times[0]]
        owners = np.searchsorted(coarse.knots, self._within(0.5)[:, 0]) - 1
        at = (self._within(self.basis.nodes) - coarse.knots[owners, None]) / np.diff(coarse.knots)[owners, None]
        values = self.basis.weights(at) @ answer[coarse.controls[owners]]
        x[self.controls] = np.linalg.inv(self.basis.weights(self.basis.nodes)) @ values


class Program:
    """The NLP on one mesh, which has an array of knots for each phase. `options` are the plugin's."""

    plugin, staged = "ipopt", False

    def __init__(self, case, mesh, settings, functions, options):
        nlp = Nlp(self.plugin, functions)
        # One function for fixed and free phases alike halves the compiler's work, but would enlarge Fatrop's stages.
        alike = "gcc" in settings and not self.staged
        ends = tuple(sorted({end for phase in case.phases for end in phase.reach}))
        self.phases = [
            _Transcribed(nlp, phase, knots, settings, ends if phase.reach or alike else (), self.staged)
            for phase, knots in zip(case.phases, mesh, strict=True)
        ]
        self.points = {(k, end): phase.point(end) for k, phase in enumerate(self.phases) for end in (START, END)}
        self.link(nlp)
        for term in case.conditions:
            self._add(nlp, term, 1, (0, 0))
        for term in case.costs:
            # vms, too, weighs the objective by the number of segments, so that the multipliers stay near 1.
            self._add(nlp, term, settings.get("weight", 1) * settings["segments"], None)
        self.order, structure = self.arrange(nlp)
        options = {self.plugin: options, **structure}
        self.solver = nlp.solver(options, settings.get("threads", 1), settings.get("expand", False))
        self.arguments = {name: casadi.DM(values) for name, values in nlp.arguments.items()}

    def link(self, nlp):
        """IPOPT needs no more variables to join the phases."""

    def arrange(self, nlp):
        """Each variable's place in the solver's vector, and the options that describe the structure."""
        return np.arange(len(nlp.arguments["x0"])), {}

    def _add(self, nlp, term, factor, bounds):
        points, size = [self.points[place] for place in term.places], self.phases[0].phase.sizes[0]
        offsets = np.cumsum([0, *map(len, points)]).tolist()

        def function(z, constants):
            parts = enumerate(casadi.vertsplit(z, offsets), 1)
            whole = (part if part.numel() > size else casadi.vertcat(part, constants[k]) for k, part in parts)
            return constants[0] * term.function(ALGEBRA, *whole)

        constants = np.array([[factor, *(self.phases[k].phase.span[end] for k, end in term.places)]])
        nlp.add((term.function, *offsets), function, np.concatenate(points)[None], constants, bounds)

    def solve(self, coarse=None):
        """From the first guess, or from the answer of a `coarse` program. Returns the number of iterations."""
        arguments = self.arguments
        if coarse:
            x, answer = arguments["x0"].full().ravel()[self.order], coarse.x
            for phase, before in zip(self.phases, coarse.phases, strict=True):
                phase.interpolate(x, before, answer)
            arguments = arguments | {"x0": x[np.argsort(self.order)]}
        self._result, stats = self.solver(**arguments), self.solver.stats()
        if not stats["success"]:
            raise NotConverged(f"{self.plugin} returned {stats['return_status']}")
        return stats["iter_count"]

    @property
    def x(self):
        return self._result["x"].full().ravel()[self.order]

    def arcs(self):
        x = self.x
        return [phase.arc(x) for phase in self.phases]


class Solver:
    """With `refinements`, the program of each finer mesh is kept too, so a warm run builds none."""

    program = Program

    def __init__(self, case, settings):
        self.case, self.settings, self._refined = case, settings, {}
        self._functions = Functions(settings.get("gcc"), settings.get("cache"))
        self._first = self._built([phase.knots(settings["segments"]) for phase in case.phases], 0)

    def options(self, tolerance, warm):
        options = {**IPOPT, "tol": tolerance, "constr_viol_tol": tolerance}
        options |= {key: self.settings[key] for key in _IPOPT_KEYS if key in self.settings}
        return options | ({"mu_strategy": "monotone", **self.warm_start()} if warm else {})

    def warm_start(self):
        mu = self.settings["warm_mu"]
        return {"mu_init": mu, "bound_push": 10 * mu, "bound_frac": 10 * mu}

    def _built(self, mesh, level):
        options = self.options(tolerance_of(self.settings, level), level > 0)
        return self.program(self.case, mesh, self.settings, self._functions, options)

    def solve(self):
        program, iterations = self._first, self._first.solve()
        for level in range(1, self.settings.get("refinements", 0) + 1):
            pairs = zip(self.case.phases, program.arcs(), program.phases, strict=True)
            mesh = [split_at_switches(phase, arc, old.knots, self.settings["split"]) for phase, arc, old in pairs]
            if (key := (level, np.concatenate(mesh).tobytes())) not in self._refined:
                self._refined[key] = self._built(mesh, level)
            iterations += self._refined[key].solve(program)
            program = self._refined[key]
        self._last = program
        return {"iterations": iterations}

    def answer(self):
        return self._last.arcs()
