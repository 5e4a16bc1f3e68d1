"""ASSET with PSIOPT. The equations use its vector functions, and its built-in equinoctial ones."""

import dataclasses

import asset_asrl
import numpy as np

from benchmarks.peers.algebra import Algebra
from benchmarks.peers.description import END, START, Arc
from benchmarks.peers.tools import NotConverged
from benchmarks.peers.tools.refinement import split_at_switches, tolerance_of

vf, oc = asset_asrl.VectorFunctions, asset_asrl.OptimalControl
_REGIONS = {START: "Front", END: "Back"}
# The rows of a trajectory that one segment adds.
_STRIDES = {"LGL3": 1, "LGL5": 2, "LGL7": 3, "CentralShooting": 1}
_GUESS_ROWS_PER_SEGMENT = 4


class AssetAlgebra(Algebra):
    sqrt, exp, sin, cos = map(staticmethod, (vf.sqrt, vf.exp, vf.sin, vf.cos))

    def stack(self, *parts):
        return vf.stack(*parts)

    def cross(self, a, b):
        return a.cross(b)

    def dot(self, a, b):
        return a.dot(b)

    def squared(self, v):
        return v.squared_norm()

    def norm(self, v):
        return v.norm()

    def unit(self, v):
        return v.normalized()

    def over_cube(self, v):
        return v.normalized_power3()

    def shared(self, function, *parts):
        sizes = [part.ORows() for part in parts]
        return function(*_split(sizes)).eval(vf.stack(*parts) if len(parts) > 1 else parts[0])

    def gauss(self, elements, push):
        return asset_asrl.Astro.ModifiedDynamics(1.0).eval(vf.stack(elements, push))

    def cartesian(self, elements):
        return asset_asrl.Astro.ModifiedToCartesian(1.0).vf().eval(elements)


ALGEBRA = AssetAlgebra()


def _split(sizes):
    """Arguments in runs of these sizes, each of the type that ASSET evaluates fastest."""
    arguments, firsts = vf.Arguments(sum(sizes)), np.cumsum([0, *sizes]).tolist()
    runs = {1: arguments.coeff, 2: arguments.segment2, 3: arguments.segment3}
    pairs = zip(firsts, sizes, strict=False)
    return [runs[size](first) if size in runs else arguments.segment(first, size) for first, size in pairs]


class _Run:
    """A vector argument whose slices of three have ASSET's fixed-size type."""

    def __init__(self, vector):
        self.vector = vector

    def __getitem__(self, place):
        if isinstance(place, slice) and place.stop - place.start == 3:
            return self.vector.segment3(place.start)
        return self.vector[place]


def _ode(spec):
    states, controls = spec.sizes
    x, s, *u = _split([states, 1, controls] if controls else [states, 1])
    u = u if controls < 2 else u[0] if controls == 3 else _Run(u[0])
    if spec.table:
        table = vf.InterpTable1D(spec.table.places, spec.table.rows, 0, "cubic")
        wrap = (lambda u: u) if controls == 3 else _Run
        rates = ALGEBRA.shared(
            lambda x, u, given: spec.rates(ALGEBRA, None, _Run(x), wrap(u), _Run(given)),
            x, getattr(u, "vector", u), table(s),
        )  # fmt: skip
    else:
        rates = spec.rates(ALGEBRA, s, _Run(x), u, spec.constants)
    return oc.ODEBase(rates, states, controls)


class _Transcribed:
    def __init__(self, spec, settings):
        self.spec, self.settings, self.knots = spec, settings, spec.knots(settings["segments"])
        fine = spec.knots(_GUESS_ROWS_PER_SEGMENT * max(settings["segments"], 2 / spec.share))
        places = spec.span[0] + np.ptp(spec.span) * fine
        self.guess = list(np.column_stack([spec.states.linear(places), places, spec.controls.linear(places)]))
        self.phase = phase = _ode(spec).phase(settings["scheme"])
        self.reset()
        (states, controls), self.blocks = spec.sizes, settings.get("control") == "BlockConstant"
        if controls:
            phase.setControlMode(settings["control"])
        if settings["scheme"] == "CentralShooting":
            phase.integrator.setAbsTol(settings["step_tolerance"])
        for end, values in ((START, spec.initial), (END, spec.final)):
            values = np.append(values, np.nan if end in spec.reach else spec.span[end])
            if len(fixed := np.flatnonzero(~np.isnan(values))):
                phase.addBoundaryValue(_REGIONS[end], fixed.tolist(), values[fixed])
            if end in spec.reach:
                phase.addLUVarBound(_REGIONS[end], states, *spec.reach[end])
        for k, bounds in spec.control_bounds.items():
            phase.addLUVarBound("Path", states + 1 + k, *bounds)
        if spec.norm_limits:
            first, least, most = spec.norm_limits
            direction = [states + 1 + first + k for k in range(3)]
            if least == most:
                phase.addEqualCon("Path", vf.Arguments(3).norm() - most, direction)
            elif least:
                phase.addLUNormBound("Path", direction, least, most)
            else:
                phase.addUpperSquaredNormBound("Path", direction, most**2)
        if spec.path:
            phase.addInequalCon("Path", spec.path(ALGEBRA, _Run(vf.Arguments(states))), list(range(states)))
        if "mesh_tolerance" in settings:
            phase.setAdaptiveMesh(True)
            phase.setMeshTol(settings["mesh_tolerance"])
            phase.PrintMeshInfo = False

    def reset(self):
        # The last argument asks for linear interpolation, as the other tools get.
        self.phase.setTraj(self.guess, self.knots, np.ones(len(self.knots) - 1, dtype=np.int32), True)

    def refine(self):
        arc = self.arc()
        if self.settings["scheme"] == "CentralShooting" and not self.blocks:
            arc = dataclasses.replace(
                arc, breaks=arc.breaks[::2], controls=arc.controls.reshape(-1, 2, self.spec.sizes[1])
            )
        knots = (arc.breaks - arc.breaks[0]) / np.ptp(arc.breaks)
        knots = split_at_switches(self.spec, arc, knots, self.settings["split"])
        self.phase.refineTrajManual(knots, np.ones(len(knots) - 1, dtype=np.int32))

    def arc(self):
        rows, states, stride = (
            np.array(self.phase.returnTraj()),
            self.spec.sizes[0],
            _STRIDES[self.settings["scheme"]],
        )
        breaks, controls, ends = rows[::stride, states], rows[:, states + 1 :], rows[[0, -1], : states + 1]
        if self.blocks:
            return Arc(breaks, np.zeros(1), controls[:-1:stride, None], *ends)
        if self.settings["scheme"] == "CentralShooting":
            # Each half of a segment is flown with the control of the nearer knot.
            halves = np.interp(np.arange(2 * len(breaks) - 1) / 2, np.arange(len(breaks)), breaks)
            return Arc(halves, np.zeros(1), controls.repeat(2, axis=0)[1:-1, None], *ends)
        nodes = (rows[: stride + 1, states] - breaks[0]) / (breaks[1] - breaks[0])
        return Arc(breaks, nodes, controls[np.arange(len(breaks) - 1)[:, None] * stride + np.arange(stride + 1)], *ends)


class Solver:
    def __init__(self, case, settings):
        self.phases, self.fresh = [_Transcribed(spec, settings) for spec in case.phases], True
        self.problem = problem = self.phases[0].phase
        if len(self.phases) > 1:
            self.problem = problem = oc.OptimalControlProblem()
            problem.addPhases([transcribed.phase for transcribed in self.phases])
            problem.setAdaptiveMesh("mesh_tolerance" in settings)
            problem.PrintMeshInfo = False
        for term in case.conditions:
            self._add(term, 1.0, "addEqualCon", "addLinkEqualCon")
        for term in case.costs:
            self._add(term, float(settings.get("weight", 1)), "addStateObjective", "addLinkObjective")
        threads, optimizer = settings.get("threads", 1), problem.optimizer
        problem.setThreads(threads, threads)
        optimizer.PrintLevel = 3
        optimizer.set_QPOrderingMode(settings.get("ordering", "MINDEG"))
        optimizer.set_OptLSMode(settings["line_search"])
        optimizer.set_OptBarMode(settings.get("barrier", "LOQO"))
        optimizer.set_BoundFraction(settings.get("bound_fraction", 0.99))
        optimizer.set_deltaH(settings.get("delta_h", 1e-5))
        self.settings, self._cold_start = settings, (optimizer.initMu, optimizer.BoundPush)
        self.run = problem.solve_optimize if settings.get("feasible_first") else problem.optimize

    def _add(self, term, factor, at_one_end, at_a_link):
        size = self.phases[0].spec.sizes[0] + 1
        function = factor * term.function(ALGEBRA, *map(_Run, _split([size] * len(term.places))))
        places = [(self.phases[k].phase, _REGIONS[end], list(range(size))) for k, end in term.places]
        if len(places) == 1:
            phase, region, indices = places[0]
            getattr(phase, at_one_end)(region, function, indices)
        else:
            getattr(self.problem, at_a_link)(function, *places[0], *places[1])

    def solve(self):
        for transcribed in () if self.fresh else self.phases:
            transcribed.reset()
        self.fresh, iterations, optimizer = False, 0, self.problem.optimizer
        optimizer.initMu, optimizer.BoundPush = self._cold_start
        for level in range(self.settings.get("refinements", 0) + 1):
            if level:
                for phase in self.phases:
                    phase.refine()
                optimizer.initMu, optimizer.BoundPush = self.settings["warm_mu"], 10 * self.settings["warm_mu"]
            optimizer.KKTtol = optimizer.Bartol = optimizer.IContol = tolerance = tolerance_of(self.settings, level)
            optimizer.EContol = tolerance / 100
            if (flag := self.run()).name not in ("CONVERGED", "ACCEPTABLE"):
                raise NotConverged(flag.name)
            # With ASSET's own adaptive mesh this is of the last mesh only: PSIOPT keeps no total.
            iterations += optimizer.LastIterNum
        return {"iterations": iterations}

    def answer(self):
        return [transcribed.arc() for transcribed in self.phases]
