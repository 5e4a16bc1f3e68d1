"""The rows of one phase: defects, path constraints, and the integrals' shares."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from vms.direct.options import adapts_steps, refines
from vms.direct.transcription.assembly import Assembly, Items
from vms.direct.transcription.blocks import SegmentBlock
from vms.direct.transcription.layout import SHORTEST_PHASE, Layout, knots_move
from vms.direct.transcription.mesh import SHORTEST_SHARE, level_controls, repeating_knots
from vms.direct.transcription.points import add_points
from vms.direct.transcription.sampled_knots import has_fixed_times, sampled_knots
from vms.direct.transcription.segment_equations import form_of
from vms.integrate.adaptive import Stepper
from vms.integrate.plan import Plan
from vms.integrate.tableau import is_implicit, tableau_of
from vms.kernels.machine import default_lanes
from vms.model.records import Constraint, PhaseModel, once_per_phase
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.pieces import gauss_legendre, lobatto_interior
from vms.symbolic import Expr
from vms.symbolic.derive import hessian
from vms.symbolic.graph import symbols_in

# A bound that was broken between the knots gets many more nodes than the control has ways to slip between them.
_MORE_NODES_FOR_A_BOUND = 5
# The line search counts the curvature of a limit on the controls' size as a violation, even far inside the limit.
# A larger scale lets it take longer steps.
_BALL_SCALE = 5
# DOP853's steps move with the variables, so their errors must stay below the solver's notice. Implicit ones do not.

_IMPLICIT_LOOSENING = 1e3


@once_per_phase
def _is_convex_in_controls(phase: PhaseModel, path: Constraint) -> bool:
    """Whether the allowed controls form a convex set, as shown by a constant Hessian of one sign."""
    if {symbol.role for symbol in phase.running_in(path.expression)} != {"control"}:
        return False
    entries = hessian(path.expression, phase.u)
    if any(entry.op != "constant" for entry in entries.values()):
        return False
    matrix = np.zeros((len(phase.u), len(phase.u)))
    for place, entry in entries.items():
        matrix[place] = entry.attribute
    curvatures = np.linalg.eigvalsh(matrix)
    return bool((np.isinf(path.upper) or curvatures.min() >= 0) and (np.isinf(path.lower) or curvatures.max() <= 0))


def repeats_itself(phase: PhaseModel, path: Constraint) -> bool:
    """Whether an equality ties a control to its own value at an instant, where it is idle, as u == u.initial does."""
    used = symbols_in(path.expression) if path.is_equality else ()
    instants = {end: symbol for symbol in phase.u for end in symbol.ends or ()} if used else {}
    instants |= {sample: sample.source for sample in phase.samples if used and sample.source.role == "control"}
    return any(instants[symbol] in set(used) for symbol in used if symbol in instants)


class PhaseRows:
    """Adds a phase to an assembly, and remembers where its segments' outputs are."""

    def __init__(
        self, assembly: Assembly, layout: Layout, phase: PhaseModel, scales: Mapping[Any, float], step_tolerance: float
    ) -> None:
        self.assembly, self.layout, self.phase, self.scales = assembly, layout, phase, scales
        self.mesh, self.index = layout.meshes[phase.name], layout.phases[phase.name]
        self.options = options = self.mesh.options
        self._form = form = form_of(phase, self.mesh.degree, tuple(level_controls(phase, self.mesh)))
        self._entries = {form.left: self.index.knots[:-1], form.right: self.index.knots[1:]}
        for k, row in enumerate(form.coefficients):
            self._entries.update(zip(row, self.index.controls[:, k].T, strict=True))

        # For each path constraint, groups of segments, their rows, and whether those lie inside the segments.
        self.path_rows: dict[Constraint, list[tuple[np.ndarray, np.ndarray, bool]]] = {}
        bounds = [bound for symbol, bound in phase.bounds.items() if symbol.role == "state"]
        grids = {path: self._grid(path) for path in phase.paths + bounds}
        states = set(phase.x)
        observed = [p for p, (_, nodes) in grids.items() if len(nodes) and states & set(symbols_in(p.expression))]
        self._quadrature = gauss_legendre(options.quadrature_nodes or 0 if phase.integrals else 0)
        self._stops = np.unique(np.concatenate([self._quadrature[0], *(grids[path][1] for path in observed)]))
        self._observed_count = len(observed) + (len(phase.integrals) if options.quadrature_nodes else 0)
        # With its mean over each segment held too, a constraint on the states rewards no dips between its nodes.
        pure = [path for path in phase.paths if path in hamiltonian_of(phase).pure and not path.is_equality]
        self._averaged = [path for path in pure if path in observed and refines(options)]
        self.items = self._add_segments([path.expression for path in observed], step_tolerance)

        self._add_defects()
        for path, (ends, nodes) in grids.items():
            if path in phase.paths:
                self._add_at_ends(path, ends)
            if ends in ("both", "knots") and self.mesh.hull.any() and _is_convex_in_controls(phase, path):
                self._add_hull(path, np.flatnonzero(self.mesh.hull), range(1, self.mesh.degree))
            if path in observed:
                self.items.feed(self._observation(nodes, observed.index(path)), self._path_rows(path, nodes))
            elif len(nodes):
                self._add_inside(path, nodes)
        for k, path in enumerate(self._averaged, start=len(phase.x) + len(phase.integrals)):
            self.items.feed(k, self._path_rows(path, [0.5]))
        self._add_ordering()

    def _grid(self, path: Constraint) -> tuple[str, np.ndarray]:
        """Where a constraint is imposed: at the "knots", on "both" sides of them or at "none"; and inside.

        On the "hull" of the control's coefficients, a convex constraint holds everywhere, with some waste.
        """
        degree, given = self.mesh.degree, self.options.path_nodes
        roles = {symbol.role for symbol in self.phase.running_in(path.expression)}
        jumps = "control" in roles and not self.options.continuous_control
        ends = "both" if jumps else "knots"
        if path.is_equality:
            # As many conditions as the control has coefficients, or the NLP would be overdetermined.
            # At its instant a row that is idle must be exactly so, or rounding would make it a constraint.
            if jumps and not (degree and repeats_itself(self.phase, path)):
                return "none", gauss_legendre(degree + 1)[0]
            return ends, lobatto_interior(degree - 1 if "control" in roles else 0)
        if roles == {"control"} and degree == 0:
            return "none", gauss_legendre(1)[0]
        convex = _is_convex_in_controls(self.phase, path)
        if (
            convex
            and given is None
            and self.mesh.degree > 1
            and (self.mesh.has_throttle_floor or self._rewards_bulging(path))
        ):
            return "hull", np.empty(0)
        if given is not None:
            return ends, gauss_legendre(given)[0]
        # With the ends, Lobatto nodes form a rule whose weights are all positive, so bulging between them
        # gains nothing. Gauss-Legendre nodes would leave the ends slack and the control chattering.
        if path in self.mesh.knot_only_bounds:
            return ends, np.empty(0)
        if path not in self.phase.paths:
            return ends, lobatto_interior(degree + _MORE_NODES_FOR_A_BOUND)
        return ends, lobatto_interior(degree - 1 if convex else max(degree, 1))

    def _rewards_bulging(self, path: Constraint) -> bool:
        """Whether the constraint is linear, or a control outside it varies in a segment and multiplies one inside."""
        inside = set(symbols_in(path.expression))
        level = {self.phase.u[k] for k in level_controls(self.phase, self.mesh)}
        hamiltonian = hamiltonian_of(self.phase)
        pairs = hamiltonian.multiplied
        return path in hamiltonian.linear or any(a in inside and b not in inside | level for a, b in pairs)

    def _add_segments(self, observed: list[Expr], step_tolerance: float) -> Items:
        phase, layout, count = self.phase, self.layout, self.mesh.segments
        form, quadrature = self._form, bool(self.options.quadrature_nodes)
        parameters, held = form.constants(tuple(observed))
        entries = {**self._entries, **{new: np.full(count, layout.index[old]) for old, new in held.items()}}
        # A control counts as an input even where it is held, so that all meshes share one kernel.
        controls = {row[k] for row in form.coefficients for k in set(range(len(row))) - set(phase.eliminated_columns)}
        varies = {s: s in controls or layout.is_free(entries[s]).any() for s in entries}
        inputs, data = [s for s in entries if varies[s]], [s for s in entries if not varies[s]]
        averaged = tuple(path.expression for path in self._averaged)
        equations = form.equations(tuple(observed), averaged, quadrature, tuple(inputs), tuple(data), default_lanes())
        tableau, adaptive, stops = tableau_of(self.options.integrator), adapts_steps(self.options), self._stops
        tolerance = step_tolerance * (_IMPLICIT_LOOSENING if is_implicit(self.options.integrator) else 1)

        def build(steps: np.ndarray, floors: np.ndarray, *arrays: np.ndarray) -> SegmentBlock:
            plan = Plan.even(stops, steps, equations.system.lanes)
            stepper = Stepper(equations, tableau, stops, floors, tolerance, steps) if adaptive else None
            return SegmentBlock(equations, tableau, plan, floors, stepper, *arrays)

        parameter_entries = np.array([layout.index[symbol] for symbol in parameters], dtype=int)
        fixed = layout.start[np.array([entries[symbol] for symbol in data], dtype=int).reshape(-1, count).T]
        return self.assembly.items(
            (equations.system, len(phase.x), tableau, adaptive, stops.tobytes(), *map(id, equations.payloads)),
            build,
            self.mesh.steps,
            np.tile([self.scales[symbol] for symbol in [*phase.x, *phase.integrals, *self._averaged]], (count, 1)),
            np.column_stack([self.index.states[:-1], *(entries[symbol] for symbol in inputs)]),
            np.tile(parameter_entries, (count, 1)),
            equations.data_rows(count, layout.start[parameter_entries], fixed),
        )

    def _observation(self, nodes: np.ndarray, number: int) -> np.ndarray:
        """The outputs that hold one observed quantity at `nodes`."""
        first = len(self.phase.x) + len(self.phase.integrals) + len(self._averaged)
        return first + np.searchsorted(self._stops, nodes) * self._observed_count + number

    def integral_shares(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The outputs and weights that make up a segment's share of an integral."""
        nodes, weights = self._quadrature
        if len(nodes):
            return self._observation(nodes, self._observed_count - len(self.phase.integrals) + number), weights
        return np.array([len(self.phase.x) + number]), np.ones(1)

    def _place(self, segment: Any, s: float) -> str:
        knots = self.mesh.knots
        return f"{100 * (knots[segment] + s * (knots[segment + 1] - knots[segment])):.4g}% of phase '{self.phase.name}'"

    def _add_defects(self) -> None:
        x = self.phase.x
        self.defects = rows = self.assembly.rows.add(
            (self.mesh.segments, len(x)),
            (0, 0),
            [self.scales[symbol] for symbol in x],
            lambda segment, k: f"the equation of state {x[k].name}, up to {self._place(segment, 1)}",
        )
        self.items.feed(np.arange(len(x)), rows)
        self.assembly.linear(rows, self.index.states[1:], -1.0)

    def _limits(self, path: Constraint, nodes: Any, segments: np.ndarray) -> tuple[Any, Any]:
        """The constraint's bounds, but none where it only repeats itself."""
        running = self.phase.running_in(path.expression)
        if not (self.index.steady.any() and set(self.phase.x) >= running):
            return path.lower, path.upper
        steady = np.logical_and.reduce(self.index.steady[:, [symbol in running for symbol in self.phase.x]], axis=1)
        lifted = steady[segments] if 0 < nodes[0] < 1 else repeating_knots(steady)[segments + int(nodes[0])]
        return np.where(lifted, -np.inf, path.lower)[:, None], np.where(lifted, np.inf, path.upper)[:, None]

    def _path_rows(self, path: Constraint, nodes: Any, segments: np.ndarray | None = None) -> np.ndarray:
        chosen = np.arange(self.mesh.segments) if segments is None else segments
        size = self.scales.get(path) or self.scales[path.expression]
        is_ball = not path.is_equality and _is_convex_in_controls(self.phase, path)
        rows = self.assembly.rows.add(
            (len(chosen), len(nodes)),
            self._limits(path, nodes, chosen),
            size * (_BALL_SCALE if is_ball else 1),
            lambda k, node: f"the path constraint {path.text} at {self._place(chosen[k], nodes[node])}",
            path.line,
        )
        self.path_rows.setdefault(path, []).append((chosen, rows, 0 < nodes[0] < 1))
        return rows

    def _add_hull(self, path: Constraint, segments: np.ndarray, coefficients: Iterable[int]) -> None:
        for k in coefficients:
            rows = self._path_rows(path, [k / self.mesh.degree], segments)[:, 0]
            entries = dict(zip(self.phase.u, self.index.controls[segments, k].T, strict=True))
            add_points(self.assembly, self.layout, path.expression, rows, 1.0, entries)

    def _add_at_ends(self, path: Constraint, ends: str) -> None:
        every = np.arange(self.mesh.segments)
        if ends == "hull":
            self._add_hull(path, every, range(self.mesh.degree))
            self._add_hull(path, every[-1:] if self.options.continuous_control else every, [self.mesh.degree])
            return
        for s, segments in {"none": [], "knots": [(0, every), (1, every[-1:])], "both": [(0, every), (1, every)]}[ends]:
            entries = {symbol: indices[segments] for symbol, indices in self._entries.items()}
            entries.update(zip(self.phase.x, self.index.states[segments + s].T, strict=True))
            expression = self._form.at(path.expression, s)
            add_points(self.assembly, self.layout, expression, self._path_rows(path, [s], segments)[:, 0], 1.0, entries)

    def _add_inside(self, path: Constraint, nodes: np.ndarray) -> None:
        entries = {symbol: np.repeat(indices, len(nodes)) for symbol, indices in self._entries.items()}
        expression = self._form.at(path.expression, None)
        rows, positions = self._path_rows(path, nodes).ravel(), np.tile(nodes, self.mesh.segments)
        add_points(self.assembly, self.layout, expression, rows, 1.0, entries, {self._form.s: positions})

    def _add_ordering(self) -> None:
        """Keep time running forwards, over the phase and between free knots."""
        layout, rows, name = self.layout, self.assembly.rows, self.phase.name
        start, end = (layout.index[limit] for limit in self.phase.limits)
        if layout.upper[start] >= layout.lower[end]:
            size = layout.scale[end]
            label = functools.partial("the end of phase '{}' after its start".format, name)
            row = rows.add((1,), (SHORTEST_PHASE * size, np.inf), size, label, self.phase.end.line)
            self.assembly.linear(row, [end, start], [1.0, -1.0])
        if knots_move(self.phase, self.mesh):
            self._add_arcs()
        if self.phase.samples and not has_fixed_times(self.phase):
            self._add_sample_times()

    def _add_arcs(self) -> None:
        """Keep the switches in order, and the segments of an arc in proportion."""
        mesh, knots, rows = self.mesh, self.index.knots, self.assembly.rows
        label = functools.partial("the order of the switches in phase '{}'".format, self.phase.name)
        ends = mesh.arc_ends
        # The times of samples keep the arcs between them in order.
        arcs = np.flatnonzero(mesh.switched_arcs | (ends[:-1] == 0) | (ends[1:] == mesh.segments))
        lengths, shares = np.diff(mesh.knots[ends])[arcs], np.where(mesh.switched_arcs, SHORTEST_SHARE, SHORTEST_PHASE)
        order = rows.add((len(arcs),), (shares[arcs] * lengths, np.inf), lengths, label)
        self.assembly.linear(order, knots[[ends[arcs + 1], ends[arcs]]], [[1.0], [-1.0]])
        tied, widths = 1 + np.flatnonzero(~(mesh.free | mesh.sampled)[1:-1]), np.diff(mesh.knots)
        before, after = widths[tied - 1], widths[tied]
        proportion = rows.add((len(tied),), (0, 0), (before + after) * np.maximum(before, after), label)
        self.assembly.linear(proportion, knots[[tied - 1, tied, tied + 1]], np.array([after, -before - after, before]))

    def _add_sample_times(self) -> None:
        """Keep each sampled knot at its time, and an end of the phase at a sample that can only be there."""
        (start, end), (times, numbers), form = self.phase.limits, sampled_knots(self.phase), self._form
        label = functools.partial("the time of a sample in phase '{}'".format, self.phase.name)
        knots = self.index.knots[self.mesh.sampled]
        for knot, number, limit in ((0, 0, self.phase.start), (-1, len(times) + 1, self.phase.end)):
            if limit.lower[0] < limit.upper[0] and (at_end := self.phase.sample_times[numbers == number]).size:
                knots, times = np.append(knots, self.index.knots[knot]), np.append(times, at_end[0])
        if len(knots):
            rows = self.assembly.rows.add((len(knots),), (times, times), self.scales[end], label)
            add_points(self.assembly, self.layout, start + form.left * (end - start), rows, 1.0, {form.left: knots})
