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
from benchmarks.peers.tools.casadi_nlp import Nlp

# These save time in every iteration of a problem that is scaled already. vms sets them too.
_IPOPT = {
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


class _Transcribed:
    """One phase's variables and constraints. `points` are the indices of (x, s) at its two ends.

    If `stretches`, the start and the end are arguments of each segment, rather than constants.
    """

    def __init__(self, nlp, phase, scheme, settings, stretches):
        self.stretches = stretches
        self.phase, self.scheme, self.basis = phase, scheme, _Basis(settings)
        self.knots = phase.knots(settings["segments"])
        limits = np.array([phase.reach.get(end, [phase.span[end]] * 2) for end in (START, END)])
        self.span = nlp.variables(phase.span, *limits.T)
        self.states, self.controls = self._states(nlp), self._controls(nlp)
        states = self.states
        self.points = np.append(states[0], self.span[START]), np.append(states[-1], self.span[END])

        count, stride = len(self.knots) - 1, len(scheme.inner) + 1
        own = states[np.arange(count)[:, None] * stride + np.arange(stride + 1)]
        columns = [own, self.controls, *[np.tile(self.span, (count, 1))] * stretches]
        ends = self.knots if stretches else self._places(self.knots)
        given = phase.table.cubic(self._within(scheme.stages)) if phase.table else np.tile(phase.constants, (count, 1))
        rows = [
            np.hstack([part.reshape(count, -1) for part in parts]) for parts in (columns, [ends[:-1], ends[1:], given])
        ]
        nlp.add((phase.rates, stretches), self._segment, *rows)
        if phase.norm_limits:
            first, least, most = phase.norm_limits
            directions = self.controls[..., first : first + 3].reshape(-1, 3)
            nlp.add("norm", lambda u, _: casadi.sumsqr(u), directions, bounds=(least**2 or -np.inf, most**2))
        if phase.path:
            nlp.add(phase.path, lambda x, _: phase.path(ALGEBRA, x), states[stride::stride], bounds=(-np.inf, 0))

    def _places(self, fractions):
        return self.phase.span[0] + np.ptp(self.phase.span) * fractions

    def _within(self, fractions):
        return self._places(self.knots[:-1, None] + np.diff(self.knots)[:, None] * fractions)

    def _states(self, nlp):
        guess = self.phase.states.linear(np.append(self._within(np.append(0, self.scheme.inner)), self.phase.span[1]))
        fixed = np.full(guess.shape, np.nan)
        fixed[0], fixed[-1] = self.phase.initial, self.phase.final
        return nlp.variables(*(np.where(np.isnan(fixed), free, fixed) for free in (guess, -np.inf, np.inf)))

    def _controls(self, nlp):
        bounds = [self.phase.control_bounds.get(k, (-np.inf, np.inf)) for k in range(self.phase.sizes[1])]
        return nlp.variables(self.phase.controls.linear(self._within(self.basis.nodes)), *np.reshape(bounds, (-1, 2)).T)

    def _segment(self, z, constants):
        phase, stages, (size, controls) = self.phase, self.scheme.stages, self.phase.sizes
        used, terms = size * (len(self.scheme.inner) + 2), len(self.basis.nodes)
        coefficients = casadi.reshape(z[used : used + controls * terms], controls, terms)
        start, end = (z[-2] + (z[-1] - z[-2]) * constants[k] if self.stretches else constants[k] for k in (0, 1))
        given = casadi.vertsplit(constants[2:], phase.table.rows.shape[1]) if phase.table else None

        def slope(stage, x):
            s, u = start + (end - start) * stages[stage], casadi.mtimes(coefficients, self.basis.weights(stages[stage]))
            return (end - start) * phase.rates(ALGEBRA, s, x, u, given[stage] if given else constants[2:])

        return self.scheme.defects(slope, casadi.vertsplit(z[:used], size))

    def arc(self, x):
        (start, end), nodes = x[self.span], self.basis.nodes
        controls = self.basis.weights(nodes) @ x[self.controls]
        return Arc(start + (end - start) * self.knots, nodes, controls, *(x[point] for point in self.points))


class Solver:
    plugin = "ipopt"

    def __init__(self, case, settings):
        nlp, scheme = Nlp(self.plugin), (_Collocation if "points" in settings else _Shooting)(settings)
        # One function for fixed and free phases alike halves the compiler's work.
        alike = "gcc" in settings and any(phase.reach for phase in case.phases)
        self.phases = [_Transcribed(nlp, own, scheme, settings, alike or bool(own.reach)) for own in case.phases]
        # vms, too, weighs the objective by the number of segments, so that the multipliers stay near 1.
        weight = settings.get("weight", 1) * settings["segments"]
        for terms, factor, bounds in ((case.conditions, 1, (0, 0)), (case.costs, weight, None)):
            for term in terms:
                points = [self.phases[k].points[end] for k, end in term.places]

                def function(z, _, term=term, size=points[0].size, factor=factor):
                    return factor * term.function(ALGEBRA, *casadi.vertsplit(z, size))

                nlp.add(term.function, function, np.concatenate(points)[None], bounds=bounds)
        if "gcc" in settings:
            nlp.compile(settings["gcc"])
        options = self.prepare(nlp, settings)
        self.solver = nlp.solver(options, settings.get("threads", 1), settings.get("expand", False))
        self.arguments = {name: casadi.DM(values) for name, values in nlp.arguments.items()}

    def prepare(self, nlp, settings):
        """Returns the plugin's options."""
        ipopt = {**_IPOPT, "tol": settings["tolerance"], "constr_viol_tol": settings["tolerance"]}
        return {"ipopt": ipopt | {key: settings[key] for key in _IPOPT_KEYS if key in settings}}

    def solve(self):
        self.result, stats = self.solver(**self.arguments), self.solver.stats()
        if not stats["success"]:
            raise NotConverged(f"{self.plugin} returned {stats['return_status']}")
        model_s = sum(value for name, value in stats.items() if name.startswith("t_wall_nlp_"))
        return {"iterations": stats["iter_count"], "model_s": model_s}

    def answer(self):
        x = self.result["x"].full().ravel()
        return [phase.arc(x) for phase in self.phases]
