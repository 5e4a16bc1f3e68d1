"""Kernels that take one column of tangents through a whole step, so that it stays in registers.

A stage's kernel writes its value and then its coefficients: whatever in the tangent equations is the same for
every column. A step's kernel reads those of all stages, and is linear in the tangents.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from vms.integrate.system import StageFunction
from vms.integrate.tableau import Tableau
from vms.kernels.emit import Port
from vms.kernels.machine import Kernel, compiling
from vms.symbolic import ZERO, Expr, total
from vms.symbolic.canonical import slots
from vms.symbolic.graph import ordered, substitute

# Operations in a step's forward kernel. Beyond this, compiling it takes longer than it saves.
_LARGEST_STEP = 7000


def _split(outputs: Sequence[Expr], tangents: Sequence[Expr]) -> tuple[list[Expr], int]:
    """The coefficients of `outputs`, and the number of operations on the tangents."""
    linear: set[Expr] = set(tangents)
    coefficients: dict[Expr, None] = {}
    for node in ordered(outputs):
        if not linear.isdisjoint(node.args):
            linear.add(node)
            coefficients.update({arg: None for arg in node.args if arg not in linear and arg.op != "constant"})
    return list(coefficients), len(linear)


@dataclass(frozen=True, eq=False)
class StepKernels:
    """A stage's kernel, which writes `rows`, and the ports of a step's: for columns of inputs, and of states."""

    stage: Kernel
    rows: int
    ports: tuple[list[Port], list[Port]]
    lanes: int

    @functools.cached_property
    def for_inputs(self) -> Kernel:
        return Kernel(self.ports[0], self.lanes)

    @functools.cached_property
    def for_states(self) -> Kernel:
        return Kernel(self.ports[1], self.lanes)


class Unrolled:
    """The kernels of both sweeps.

    In the column of an initial state the inputs' tangents are nil, and by symmetry their adjoints are not needed.
    """

    def __init__(self, function: StageFunction, tableau: Tableau) -> None:
        self.function, self.tableau = function, tableau
        _, self._y, self._q, _ = function.reads
        self._result = function.forward_port
        self._tangents = [*self._y.tangents, *self._q.tangents]
        operations = _split(self._result.tangents, self._tangents)[1]
        self.pays = len(tableau.b) * operations + 2 * (tableau.a != 0).sum() * len(self._y.values) <= _LARGEST_STEP

    def _stages(self, coefficients: list[Expr]) -> tuple[Port, list[dict[Expr, Expr]], list[list[Expr]]]:
        """The port of all stages' rows; what each stage's symbols stand for; and its tangent increment."""
        n, rows = len(self._y.values), len(self._y.values) + len(coefficients)
        stored = slots("stored", rows * len(self.tableau.b))
        meanings: list[dict[Expr, Expr]] = []
        increments: list[list[Expr]] = []
        for stage, weights in enumerate(self.tableau.a):
            meaning: dict[Expr, Expr] = dict(zip(coefficients, stored[stage * rows + n :], strict=False))
            meaning.update(zip(self._y.tangents, _combined(self._y.tangents, weights, increments), strict=True))
            meanings.append(meaning)
            increments.append(substitute(self._result.tangents, meaning))
        return Port("read", stored), meanings, increments

    @functools.cached_property
    def forward(self) -> StepKernels:
        with compiling():
            coefficients = _split(self._result.tangents, self._tangents)[0]
            stored, _, increments = self._stages(coefficients)
            result = Port("write", (), _combined(self._y.tangents, self.tableau.b, increments))
            row = Port("write", [*self._result.values, *coefficients])
            return self._kernels([row], [stored, self._y, self._q, result], len(row.values))

    @functools.cached_property
    def backward(self) -> StepKernels:
        with compiling():
            weights, by_state, by_input, by_parameter = self.function.backward_ports
            outputs, n = [*by_state.tangents, *by_input.tangents], len(by_state.values)
            coefficients = _split([*self._result.tangents, *outputs], [*self._tangents, *weights.tangents])[0]
            stored, meanings, _ = self._stages(coefficients)
            results: list[list[Expr]] = []
            for stage in reversed(range(len(meanings))):
                carried = [self.tableau.b[stage] * weight for weight in weights.tangents]
                carried = _combined(carried, self.tableau.a[:stage:-1, stage], results)
                results.append(substitute(outputs, meanings[stage] | dict(zip(weights.tangents, carried, strict=True))))
            sums = _combined([*weights.tangents, *[ZERO] * len(by_input.tangents)], [1] * len(results), results)
            row = Port("write", [*by_state.values, *coefficients])
            stage_ports = [Port("read", weights.values), row, Port("add", by_input.values), by_parameter]
            step_ports = [stored, self._y, self._q, weights, Port("write", (), sums[:n]), Port("add", (), sums[n:])]
            return self._kernels(stage_ports, step_ports, len(row.values))

    def _kernels(self, stage_ports: list[Port], step_ports: list[Port], rows: int) -> StepKernels:
        reads, lanes = [Port("read", port.values) for port in self.function.reads], self.function.lanes
        nil = dict.fromkeys(self._q.tangents, ZERO)
        for_states = [
            port if port.mode == "read" else Port("write", (), substitute(port.tangents, nil))
            for port in step_ports
            if port.mode != "add"
        ]
        return StepKernels(Kernel([*reads, *stage_ports], lanes), rows, (step_ports, for_states), lanes)


def _combined(base: Sequence[Expr], weights: Any, terms: Sequence[Sequence[Expr]]) -> list[Expr]:
    return [
        total([start, *(w * term[k] for w, term in zip(weights, terms, strict=False))]) for k, start in enumerate(base)
    ]


unrolled = functools.lru_cache(maxsize=64)(Unrolled)
