"""A phase's equations along one segment. They depend on no mesh or guess, so every NLP of the phase shares them."""

from __future__ import annotations

import functools
import operator
from typing import Any

from vms.direct.transcription.bernstein import basis
from vms.integrate.system import Equations
from vms.model.records import RUNNING_ROLES, PhaseModel, once_per_phase
from vms.symbolic import Expr, Symbol, total
from vms.symbolic.graph import substitute, symbols


class SegmentForm:
    """`s` runs from 0 to 1 between the knots `left` and `right`. A `level` control has one coefficient."""

    def __init__(self, phase: PhaseModel, degree: int, level: tuple[int, ...]) -> None:
        self.phase, self.degree = phase, degree
        self.s, self.left, self.right = Symbol("s"), Symbol("left"), Symbol("right")
        self.coefficients = [[Symbol("c") for _ in phase.u] for _ in range(degree + 1)]
        for k in level:
            for row in self.coefficients:
                row[k] = self.coefficients[0][k]
        start, end = phase.limits
        self._length = (self.right - self.left) * (end - start)
        self.at, self.constants = functools.cache(self._at), functools.cache(self._constants)
        self.equations = functools.cache(self._equations)

    def _running(self, s: Any) -> dict[Symbol, Expr]:
        """Time and the controls at `s`."""
        start, end = self.phase.limits
        weights = basis(self.degree, s)
        values = {self.phase.time: start + self.left * (end - start) + s * self._length}
        for k, control in enumerate(self.phase.u):
            column = [row[k] for row in self.coefficients]
            values[control] = column[0] if column[0] is column[-1] else total(map(operator.mul, weights, column))
        return values

    def _at(self, expression: Expr, s: int | None) -> Expr:
        """At one end of the segment, or with None at the symbol `s`."""
        return substitute([expression], self._running(self.s if s is None else s))[0]

    def _constants(self, observed: tuple[Expr, ...]) -> tuple[list[Symbol], dict[Symbol, Symbol]]:
        """The parameters in use, and a stand-in for the phase's limits and each other constant."""
        used = symbols([*self.phase.rates, *self.phase.integrands, *observed])
        shared = [symbol for symbol in used if symbol.role not in (*RUNNING_ROLES, "parameter")]
        held = {symbol: Symbol("held") for symbol in [*self.phase.limits, *shared]}
        return [symbol for symbol in used if symbol.role == "parameter"], held

    def _equations(
        self, observed: tuple[Expr, ...], averaged: tuple[Expr, ...], quadrature: bool,
        inputs: tuple[Symbol, ...], data: tuple[Symbol, ...],
        lanes: int,
    ) -> Equations:  # fmt: skip
        """`inputs` and `data` share out the knots, coefficients and stand-ins. A `quadrature` observes integrands.

        After the states and the integrals come the means of `averaged`, which are among the `observed`.
        """
        phase, length = self.phase, Symbol("length")
        parameters, held = self.constants(observed)
        watched = [*observed, *(length * integrand for integrand in phase.integrands if quadrature)]
        rates = [length * rate for rate in phase.rates + phase.integrands] + [*averaged]
        shared = {symbol: symbol for symbol in symbols(rates + watched) if symbol in held}
        definitions: dict[Any, Expr] = {**self._running(self.s), length: self._length, **shared}
        inner = dict(zip(definitions, substitute(list(definitions.values()), held), strict=True))
        states = phase.x + [Symbol("sum") for _ in [*phase.integrals, *averaged]]
        return Equations(
            rates, clock=self.s, states=states, observed=watched, inner=inner, inputs=inputs, parameters=parameters,
            data=data, lanes=lanes,
        )  # fmt: skip


form_of = once_per_phase(SegmentForm)
