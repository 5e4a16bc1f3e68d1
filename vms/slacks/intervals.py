"""Interval arithmetic: the signs that expressions are sure to have, given the bounds and the parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np

from vms.model.records import Model
from vms.slacks.corners import corner_of
from vms.symbolic import Expr, Symbol
from vms.symbolic.graph import ordered, symbols_in
from vms.symbolic.operations import NUMERIC

Interval = tuple[float, float]

# Functions that rise wherever they are defined.
RISING = frozenset(("sqrt", "norm", "exp", "expm1", "log", "log1p", "cbrt", "atan", "sinh", "tanh", "asinh", "erf"))
_ANYTHING: Interval = -math.inf, math.inf
_NOT_NEGATIVE: Interval = 0.0, math.inf
_DOMAIN_STARTS = {"sqrt": 0.0, "norm": 0.0, "log": 0.0, "log1p": -1.0}
_RANGES = {"sin": (-1.0, 1.0), "cos": (-1.0, 1.0), "cosh": (1.0, math.inf)}
_RANGES |= dict.fromkeys(("lt", "le", "eq", "ne"), (0.0, 1.0))


def _product(a: Interval, b: Interval) -> Interval:
    ends = [x * y if x and y else 0.0 for x in a for y in b]
    return min(ends), max(ends)


def _reciprocal(low: float, high: float) -> Interval:
    if low < 0 < high or low == high == 0:
        return _ANYTHING
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _magnitude(low: float, high: float) -> Interval:
    return max(low, -high, 0.0), max(-low, high)


def _operation(node: Expr, args: list[Interval]) -> Interval:
    op, (low, high) = node.op, args[0]
    if op == "add":
        return low + args[1][0], high + args[1][1]
    if op == "sub":
        return low - args[1][1], high - args[1][0]
    if op == "neg":
        return -high, -low
    if op == "mul":
        return _product(*([_magnitude(low, high)] * 2 if node.args[0] is node.args[1] else args))
    if op == "div":
        return _product(args[0], _reciprocal(*args[1]))
    if op == "where":
        return min(args[1][0], args[2][0]), max(args[1][1], args[2][1])
    if op == "pow":
        return _NOT_NEGATIVE if low >= 0 else _ANYTHING
    if op in RISING:
        first, last = NUMERIC[op](np.maximum(args[0], _DOMAIN_STARTS.get(op, -math.inf)))
        return float(first), float(last)
    return _RANGES.get(op, _ANYTHING)


class Intervals:
    """A corner's interval is open on the side to which its slack may stray, so each sign holds with slacks too.

    `assumed` keeps the answers that rest on the parameters' values.
    """

    def __init__(self, model: Model, parameters: Mapping[Symbol, float]) -> None:
        self._model, self._parameters = model, parameters
        self.assumed: dict[Expr, tuple[float, ...]] = {}

    @functools.cached_property
    def _known(self) -> dict[Expr, Interval]:
        model, known = self._model, dict[Expr, Interval]()
        for quantity in model.constants + [q for phase in model.phases for q in phase.states + phase.controls]:
            for symbol, low, high in zip(quantity.symbols, quantity.lower, quantity.upper, strict=True):
                known[symbol] = float(low), float(high)
        for constraint in model.constraints + [path for phase in model.phases for path in phase.paths]:
            # A path constraint on a constant holds too, since no phase is optional.
            if constraint.expression in known:
                low, high = known[constraint.expression]
                known[constraint.expression] = max(low, constraint.lower), min(high, constraint.upper)
        known.update({symbol: (value, value) for symbol, value in self._parameters.items()})
        for phase in model.phases:
            start, end = phase.limits
            known[phase.time] = known[start][0], known[end][1]
            known[end - start] = max(known[end][0] - known[start][1], 0.0), known[end][1] - known[start][0]
            known.update({end: known[symbol] for symbol in phase.x + phase.u for end in symbol.ends or ()})
            known.update({sample: known[sample.source] for sample in phase.samples})
        return known

    @functools.cached_property
    def _integrands(self) -> dict[Expr, Expr]:
        return {s: f for phase in self._model.phases for s, f in zip(phase.integrals, phase.integrands, strict=True)}

    def _of_node(self, node: Expr) -> Interval:
        if node.op == "constant":
            return node.attribute, node.attribute
        if node in self._integrands:
            return _product(self._of(self._integrands[node]), _NOT_NEGATIVE)
        if node.op not in NUMERIC:
            return _ANYTHING
        args = [self._known[arg] for arg in node.args]
        if all(low == high for low, high in args):
            value = float(NUMERIC[node.op](*(np.float64(low) for low, _ in args)))
            return value, value
        if (corner := corner_of(node)) is None:
            return _operation(node, args)
        if node.op == "where":
            lows, highs = zip(*args[1:], strict=True)
            return (max(lows), math.inf) if corner.sense > 0 else (-math.inf, min(highs))
        return (_magnitude(*args[0]) if node.op == "abs" else _operation(node, args))[0], math.inf

    def _of(self, expression: Expr) -> Interval:
        known = self._known
        with np.errstate(all="ignore"):
            for node in ordered([expression], known):
                if node not in known:
                    low, high = self._of_node(node)
                    known[node] = (low, high) if low <= high else _ANYTHING
        return known[expression]

    def _end_signs(self, expression: Expr) -> tuple[float, ...]:
        found = tuple(np.sign(self._of(expression)).tolist())
        if self._parameters and any(symbol.role in ("parameter", "integral") for symbol in symbols_in(expression)):
            self.assumed[expression] = found
        return found

    def signs(self, expression: Expr) -> frozenset[int]:
        """Which of −1 and 1 the sign can be. Neither, for what is always zero."""
        low, high = self._end_signs(expression)
        return frozenset([-1] * (low < 0) + [1] * (high > 0))

    def is_positive(self, expression: Expr) -> bool:
        """Whether it stays above zero, and away from it."""
        return self._end_signs(expression)[0] > 0

    def hold_for(self, parameters: Mapping[Symbol, float]) -> bool:
        """Whether every answer given so far is the same with other values."""
        other = Intervals(self._model, parameters)
        return all(other._end_signs(expression) == signs for expression, signs in self.assumed.items())
