"""A problem on a mesh, as rows = A z + B outputs(z) in the user's units."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from vms._errors import model_error
from vms.direct.transcription.assembly import Assembly
from vms.direct.transcription.blocks import SegmentBlock
from vms.direct.transcription.layout import Layout
from vms.direct.transcription.mesh import Mesh
from vms.direct.transcription.points import add_points
from vms.direct.transcription.segments import PhaseRows
from vms.integrate.plan import Plan
from vms.integrate.tableau import is_implicit
from vms.model.guess import Guess
from vms.model.records import Model, PhaseModel
from vms.symbolic import Expr, Symbol
from vms.symbolic.graph import additive_terms, symbols_in

MAX_ENTRIES = 50_000_000
MAX_STEPS = 20_000_000
MAX_SEGMENT_VARIABLES = 1000


def check_size(model: Model, meshes: Mapping[str, Mesh]) -> None:
    """Refuse, before anything is allocated, a problem that would exhaust the memory."""
    entries = steps = 0
    for phase in model.phases:
        mesh = meshes[phase.name]
        width = len(phase.x) + len(phase.u) * (mesh.degree + 1)
        if width > MAX_SEGMENT_VARIABLES:
            raise model_error(
                f"A segment of phase '{phase.name}' has {width} states and control coefficients; the limit is "
                f"{MAX_SEGMENT_VARIABLES}. Lower control_degree, or use a smaller model."
            )
        entries += mesh.segments * width * (len(phase.x) + (width + 1) // 2)
        steps += int(mesh.steps.sum())
    for count, limit, what in ((entries, MAX_ENTRIES, "derivative entries"), (steps, MAX_STEPS, "integration steps")):
        if count > limit:
            raise model_error(f"The problem needs {count:,} {what}; the limit is {limit:,}. Use a coarser mesh.")


class Transcription:
    """`linear` is A, `feed` is B, and `offsets` are the rows' constant terms."""

    def __init__(
        self, model: Model, meshes: Mapping[str, Mesh], guess: Guess, scales: Mapping[Any, float],
        step_tolerance: float, far_bounds: bool,
    ) -> None:  # fmt: skip
        check_size(model, meshes)
        self.model, self.meshes, self.scales = model, meshes, scales
        self.layout = layout = Layout(model, meshes, guess, scales)
        if not far_bounds:
            layout.lift_far_bounds()
        self._assembly = assembly = Assembly()
        self.rows = rows = assembly.rows
        self._constants: dict[int, float] = {}

        expressions = [model.sign * model.objective, *(constraint.expression for constraint in model.constraints)]
        terms = [additive_terms(expression) for expression in expressions]
        # An integral that is only ever added in needs no variable of its own: its segments feed the rows.
        inner = [term for weights in terms for term in weights if not isinstance(term, Symbol)]
        for phase in model.phases:
            inner += [*phase.rates, *phase.integrands, *(path.expression for path in phase.paths)]
        self._own_variable = {symbol for expression in inner for symbol in symbols_in(expression)}
        self._integrals = {s: (phase.name, k) for phase in model.phases for k, s in enumerate(phase.integrals)}
        layout.fix([layout.index[symbol] for symbol in self._integrals if symbol not in self._own_variable])

        rows.add((1,), (-np.inf, np.inf), scales["objective"], lambda _: "the objective", model.objective_line)
        self.phases = {p.name: PhaseRows(assembly, layout, p, scales, step_tolerance) for p in model.phases}
        self._add_terms(0, terms[0])
        for constraint, weights in zip(model.constraints, terms[1:], strict=True):
            name = functools.partial("the constraint {}".format, constraint.text)
            bounds = constraint.lower, constraint.upper
            self._add_terms(rows.add((1,), bounds, scales[constraint], name, constraint.line)[0], weights)
        for symbol in self._integrals:
            if symbol in self._own_variable:
                name = functools.partial("an integral over phase '{}'".format, symbol.phase)
                row = rows.add((1,), (0, 0), scales[symbol], name)[0]
                self._add_integral(row, symbol, 1.0)
                assembly.linear(row, layout.index[symbol], -1.0)

        self.linear, self.blocks, self.feed = assembly.finish()
        # A large constant would cost the solver its digits.
        self.objective_offset = self._constants.pop(0, 0.0)
        self.offsets = np.zeros(rows.count)
        self.offsets[list(self._constants)] = list(self._constants.values())

    @property
    def stiff_phases(self) -> list[str]:
        """The names of those with implicit steps."""
        return [name for name, mesh in self.meshes.items() if is_implicit(mesh.options.integrator)]

    def _add_integral(self, row: int, symbol: Symbol, weight: float) -> None:
        name, number = self._integrals[symbol]
        outputs, weights = self.phases[name].integral_shares(number)
        self.phases[name].items.feed(outputs, row, weight * weights)

    def _add_terms(self, row: int, terms: dict[Expr, float]) -> None:
        for term, weight in terms.items():
            if term.op == "constant":
                self._constants[row] = self._constants.get(row, 0.0) + weight * term.attribute
            elif not isinstance(term, Symbol):
                add_points(self._assembly, self.layout, term, row, weight)
            elif term in self._integrals and term not in self._own_variable:
                self._add_integral(row, term, weight)
            else:
                self._assembly.linear(row, self.layout.index[term], weight)

    def take_steps(self, meshes: Mapping[str, Mesh]) -> None:
        check_size(self.model, meshes)
        self.meshes = meshes
        for number, block in self.segment_blocks().items():
            steps = [meshes[name].steps for name, rows in self.phases.items() if rows.items.batch.number == number]
            block.follow(Plan.even(block.plan.stops, np.concatenate(steps), block.plan.lanes))

    def segment_blocks(self) -> dict[int, SegmentBlock]:
        return {k: block for k, block in enumerate(self.blocks) if isinstance(block, SegmentBlock)}

    def of_phase(self, phase: PhaseModel, by_block: Mapping[int, np.ndarray] | list[np.ndarray]) -> np.ndarray:
        """A phase's segments, out of arrays over each block's items."""
        items = self.phases[phase.name].items
        return by_block[items.batch.number][items.where]
