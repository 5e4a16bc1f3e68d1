"""A model with corners as an equivalent smooth one.

| Corner | Becomes |
|---|---|
| At one value u₀ of a control | u = u₀ + u⁺ − u⁻ with bounded parts, which are bang-bang |
| The norm of a vector of controls | magnitude × direction with ‖direction‖ ≤ 1, which is a throttle |
| Any other norm ‖w‖ | A slack s, and a direction d with ‖d‖ ≤ 1 and w = s d |
| Any other maximum | A slack that is at least each branch: the epigraph form |
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vms.model.arguments import declare
from vms.model.records import (
    RUNNING_ROLES,
    Constraint,
    Model,
    PhaseModel,
    Quantity,
    once_per_phase,
    replacements_at_instants,
)
from vms.slacks.corners import Corner, branches, corner_of, corners_in
from vms.slacks.intervals import Intervals
from vms.slacks.limits import Limit, length_limits, limit_on, tightest
from vms.slacks.monotonicity import accumulators, model_trends
from vms.slacks.splitting import affine_in, radius_of, split
from vms.symbolic import Expr, Symbol, constant, make, total
from vms.symbolic.graph import describe, ordered, substitute, symbols_in


@dataclass(frozen=True, eq=False)
class Reformulation:
    """`smooth` has the phases, states and integrals of `original`, and other controls and variables.

    `definitions` give each new symbol in the original's terms, and `controls` each control that was replaced in the
    new ones. `relaxed` are the corners that gave way to something that may exceed them. `margins` hold, for a slack,
    the expressions whose magnitude it has, and its sense.
    """

    original: Model
    smooth: Model
    definitions: dict[Symbol, Expr]
    controls: dict[Symbol, Expr]
    relaxed: frozenset[Expr]
    margins: dict[Symbol, tuple[list[Expr], int]]
    directions: dict[Symbol, list[Symbol]]


@dataclass(eq=False)
class _Scope:
    """The controls and path constraints of a phase, or else the variables and point constraints."""

    phase: str
    quantities: list[Quantity]
    constraints: list[Constraint]
    added: list[Constraint] = field(default_factory=list)

    def bounds(self, symbol: Expr) -> tuple[Quantity, int]:
        return next(
            (quantity, k) for quantity in self.quantities for k, other in enumerate(quantity.symbols) if other is symbol
        )


@once_per_phase
def _phase_corners(phase: PhaseModel) -> list[Expr]:
    expressions = [*phase.integrands, *(path.expression for path in phase.paths), *accumulators(phase).values()]
    return [node for expression in expressions for node in corners_in(expression)]


def corners_of(model: Model) -> list[Expr]:
    """Those of the cost and the constraints, each once."""
    found = [*corners_in(model.objective)]
    found += [
        node
        for constraint in model.constraints
        if not constraint.is_equality
        for node in corners_in(constraint.expression)
    ]
    return list(dict.fromkeys(found + [node for phase in model.phases for node in _phase_corners(phase)]))


def _scaled_control(part: Expr) -> tuple[Symbol, float, float] | None:
    """The control u, and the numbers k and u₀, if part = k (u − u₀)."""
    used = symbols_in(part)
    line = affine_in(part, used[0]) if len(used) == 1 and used[0].role == "control" else None
    if line is None or any(term.op != "constant" for term in line):
        return None
    return used[0], line[0].attribute, -line[1].attribute / line[0].attribute


def _control_vector(corner: Corner) -> list[tuple[Symbol, float, float]] | None:
    """For a norm whose components are distinct controls, each perhaps scaled and shifted."""
    found = [scaled for part in corner.parts if (scaled := _scaled_control(part))]
    return found if len({control for control, _, _ in found}) == len(corner.parts) else None


def norms_of(model: Model) -> list[Expr]:
    return [node for node in corners_of(model) if (corner := corner_of(node)) and corner.is_norm]


def _vanishing_norms(model: Model, intervals: Intervals) -> set[Expr]:
    """Norms of controls that are paid for, and so are zero on a coast. One that is only limited is seldom zero."""
    found = set()
    for phase in model.phases:
        paid = [node for rate in [*phase.integrands, *accumulators(phase).values()] for node in corners_in(rate)]
        for path in phase.paths:
            paid += [
                node
                for node in corners_in(path.expression)
                if node.op == "norm" and radius_of(node, path, intervals) is None
            ]
        found |= {node for node in paid if (corner := corner_of(node)) and corner.is_norm and _control_vector(corner)}
    return found


def _component(quantity: Quantity, k: int) -> Quantity:
    arrays: dict[str, Any] = {
        key: value[..., k : k + 1] for key, value in vars(quantity).items() if type(value) is np.ndarray
    }
    symbol = quantity.symbols[k]
    return dataclasses.replace(quantity, name=symbol.name, size=None, symbols=[symbol], **arrays)


class _Builder:
    def __init__(self, model: Model, intervals: Intervals) -> None:
        self.model, self.intervals = model, intervals
        self.definitions: dict[Symbol, Expr] = {}
        self.controls: dict[Symbol, Expr] = {}
        self.margins: dict[Symbol, tuple[list[Expr], int]] = {}
        self.directions: dict[Symbol, list[Symbol]] = {}
        self.stand_ins: dict[Expr, Expr] = {}
        self._kinks: dict[Symbol, tuple[float, Expr]] = {}
        self._slacks = 0
        self.scopes = {"": _Scope("", list(model.variables), list(model.constraints))}
        self.scopes |= {
            phase.name: _Scope(phase.name, list(phase.controls), list(phase.paths)) for phase in model.phases
        }

    def split_constraints(self, norms: set[Expr]) -> bool:
        """Returns whether any was split."""
        changed = False
        for scope in self.scopes.values():
            given = set(scope.constraints)
            pieces = [piece for whole in scope.constraints for piece in split(whole, self.intervals, norms)]
            changed |= set(pieces) != given
            scope.constraints = [piece for piece in pieces if piece in given or not self._became_bound(scope, piece)]
        return changed

    def _became_bound(self, scope: _Scope, piece: Constraint) -> bool:
        """A bound holds between the nodes too, and lets the solver locate the switches of a bang-bang control."""
        if not scope.phase or (scaled := _scaled_control(piece.expression)) is None:
            return False
        control, slope, value = scaled
        quantity, k = scope.bounds(control)
        lower, upper = quantity.lower.copy(), quantity.upper.copy()
        lower[k], upper[k] = (lower[k], min(upper[k], value)) if slope > 0 else (max(lower[k], value), upper[k])
        if lower[k] > upper[k]:
            return False
        scope.quantities[scope.quantities.index(quantity)] = dataclasses.replace(quantity, lower=lower, upper=upper)
        return True

    def assembled(self, liftable: frozenset[Expr] = frozenset()) -> Model:
        """The model as it now stands, with the `liftable` corners replaced."""
        model = self.model
        objective = self._lifted([model.objective], liftable)
        rates = {phase.name: self._lifted(phase.rates + phase.integrands, liftable) for phase in model.phases}
        for scope in self.scopes.values():
            levels = self._lifted([constraint.expression for constraint in scope.constraints], liftable)
            scope.constraints = [*map(_with_expression, scope.constraints, levels)]
        phases = []
        for phase in model.phases:
            scope, equations, count = self.scopes[phase.name], rates[phase.name], len(phase.rates)
            changes = {
                "rates": equations[:count],
                "integrands": equations[count:],
                "paths": scope.constraints + scope.added,
            }
            phases.append(dataclasses.replace(phase, controls=list(scope.quantities), **changes))  # type: ignore[arg-type]
        scope = self.scopes[""]
        return dataclasses.replace(
            model, phases=phases, variables=list(scope.quantities), constraints=scope.constraints + scope.added,
            objective=objective[0],
        ).substituted(self.controls | replacements_at_instants(model, self.controls))  # fmt: skip

    def _lifted(self, expressions: Sequence[Expr], liftable: frozenset[Expr]) -> list[Expr]:
        for node in ordered(expressions, liftable):
            if node in liftable and node not in self.stand_ins:
                self.stand_ins[node] = self._slack(node, liftable)
        return substitute(expressions, self.stand_ins)

    def _scope_of(self, node: Expr) -> _Scope:
        return self.scopes[next((symbol.phase for symbol in symbols_in(node) if symbol.role in RUNNING_ROLES), "")]

    def _declare(
        self, scope: _Scope, name: str, definitions: Sequence[Expr], bounds: tuple[float, float] | None = None,
        scale: float = math.nan,
    ) -> list[Symbol]:  # fmt: skip
        size = len(definitions) if len(definitions) > 1 else None
        quantity = declare("control" if scope.phase else "variable", name, scope.phase, "", size, bounds)
        quantity.scale[:], quantity.line = scale, self.model.objective_line
        scope.quantities.append(quantity)
        self.definitions.update(zip(quantity.symbols, definitions, strict=True))
        return quantity.symbols

    def _require(self, scope: _Scope, excess: Expr, text: str, equality: bool = False) -> None:
        scope.added.append(Constraint(excess, 0.0 if equality else -math.inf, 0.0, text, self.model.objective_line))

    def _slack(self, node: Expr, liftable: frozenset[Expr]) -> Expr:
        corner, scope, text = corner_of(node), self._scope_of(node), describe(node, 3)
        assert corner is not None
        self._slacks += 1
        name, sense = f"slack {self._slacks}", corner.sense
        parts = list(corner.parts) if corner.is_norm else branches(node)
        numbers = [0.0] if corner.is_norm else [sense * part.attribute for part in parts if part.op == "constant"]
        least = max(numbers, default=-math.inf)
        (slack,) = self._declare(scope, name, [node], (least, math.inf) if sense > 0 else (-math.inf, -least))
        self.margins[slack] = parts, sense
        lifted = self._lifted(parts, liftable)
        if not corner.is_norm:
            for part in (part for part in lifted if part.op != "constant"):
                self._require(scope, sense * (part - slack), f"on the term {text}")
        else:
            for part, along in zip(lifted, self._direction(scope, name, slack, node, parts), strict=True):
                self._require(scope, part - slack * along, f"on the term {text}", equality=True)
        return slack

    def _direction(
        self, scope: _Scope, name: str, magnitude: Symbol, norm: Expr, parts: Sequence[Expr]
    ) -> list[Symbol]:
        inverse = make("reciprocal_or_zero", norm)
        direction = self._declare(scope, f"direction of {name}", [part * inverse for part in parts], scale=1)
        self.directions[magnitude] = direction
        length = total(part * part for part in direction)
        text = f"on the direction in {describe(norm, 3)}"
        scope.added.append(Constraint(length, -math.inf, 1.0, text, self.model.objective_line, scale=1.0))
        return direction

    def _remove(self, scope: _Scope, control: Symbol) -> Quantity:
        """Take a control out of its phase, and return its own declaration."""
        quantity, k = scope.bounds(control)
        place = scope.quantities.index(quantity)
        scope.quantities[place : place + 1] = [_component(quantity, j) for j in range(len(quantity.symbols)) if j != k]
        return _component(quantity, k)

    def _share(self, scope: _Scope, name: str, value: Expr, reach: Expr | None, scale: float) -> tuple[Symbol, Expr]:
        """A new control for a `value` between zero and `reach`, and that value in terms of it.

        A bound must be a number, so under a limit with parameters the control is a fraction of that limit.
        """
        if reach is None or reach.op == "constant":
            (symbol,) = self._declare(scope, name, [value], (0, math.inf if reach is None else reach.attribute), scale)
            return symbol, symbol
        (symbol,) = self._declare(scope, name, [value / reach], (0, 1))
        return symbol, reach * symbol

    def split_control(self, node: Expr, corner: Corner) -> None:
        """Where the two branches meet at one value of a control: max(a, b) = (a + b + |a − b|) / 2."""
        a, b = corner.parts
        if (scaled := _scaled_control(a - b)) is None or corners_in(a) or corners_in(b):
            return
        control, slope, kink = scaled
        if control not in self.controls:
            self._kinks[control] = kink, self._parts_of(control, kink)
        if self._kinks.get(control, (None,))[0] == kink:
            self.stand_ins[node] = (a + b) / 2 + corner.sense * abs(slope) / 2 * self._kinks[control][1]

    def _reaches(self, control: Symbol, origin: float) -> tuple[list[Expr | None], list[Limit]]:
        """How far a control may go above and below `origin`, and the limits that say so."""
        scope, intervals = self.scopes[control.phase], self.intervals
        quantity, k = scope.bounds(control)
        bounds = (1, quantity.upper[k]), (-1, -quantity.lower[k])
        limits = [Limit(side, constant(value)) for side, value in bounds if np.isfinite(value)]
        limits += [limit for path in scope.constraints if (limit := limit_on(control, path, intervals))]
        ends = {side: tightest((limit for limit in limits if limit.side == side), intervals) for side in (1, -1)}
        return [None if end is None else end - side * origin for side, end in ends.items()], limits

    def _parts_of(self, control: Symbol, kink: float) -> Expr:
        """Replace a control by its parts above and below `kink`, and return their sum."""
        scope, (reaches, limits) = self.scopes[control.phase], self._reaches(control, kink)
        scale, sources = self._remove(scope, control).scale[0], {limit.source for limit in limits}
        scope.constraints = [path for path in scope.constraints if path not in sources]
        above, below = (
            self._share(scope, f"{word} part of {control.name}", np.maximum(side * (control - kink), 0), reach, scale)[
                1
            ]
            for word, side, reach in zip(("positive", "negative"), (1, -1), reaches, strict=True)
        )
        self.controls[control] = kink + above - below
        return above + below

    def throttle(self, node: Expr, corner: Corner) -> None:
        """Replace the controls under a norm by a magnitude and a direction."""
        vector = _control_vector(corner)
        if vector is None or any(control in self.controls for control, _, _ in vector):
            return
        scope, name = self._scope_of(node), ", ".join(control.name for control, _, _ in vector)
        limits = length_limits(corner.parts, scope.constraints, self.intervals)
        scope.constraints = [path for path in scope.constraints if path not in {limit.source for limit in limits}]
        reach, removed = tightest(limits, self.intervals), [self._remove(scope, control) for control, _, _ in vector]
        scale = max(abs(slope) * quantity.scale[0] for quantity, (_, slope, _) in zip(removed, vector, strict=True))
        symbol, magnitude = self._share(scope, f"magnitude of {name}", node, reach, scale)
        self.margins[symbol] = [part if symbol is magnitude else part / reach for part in corner.parts], 1
        direction = self._direction(scope, name, symbol, node, corner.parts)
        for quantity, along, (control, slope, origin) in zip(removed, direction, vector, strict=True):
            self.controls[control] = origin + magnitude * along / slope
            lower, upper = quantity.lower[0], quantity.upper[0]
            clearance = abs(slope) * min(upper - origin, origin - lower)
            if clearance < math.inf and (reach is None or 1 in self.intervals.signs(reach - clearance)):
                text = f"{lower:g} <= {control.name} <= {upper:g}"
                scope.constraints.append(Constraint(control, lower, upper, text, quantity.line))
        self.stand_ins[node] = magnitude

    def can_be_reached(self, corner: Corner) -> bool:
        """False where the bounds keep the solution on one smooth side."""
        intervals = self.intervals
        if corner.is_norm:
            return not intervals.is_positive(total(part * part for part in corner.parts))
        difference = corner.parts[0] - corner.parts[1]
        if scaled := _scaled_control(difference):
            reaches = self._reaches(scaled[0], scaled[2])[0]
            return all(reach is None or intervals.is_positive(reach) for reach in reaches)
        return len(intervals.signs(difference)) == 2


def _with_expression(constraint: Constraint, expression: Expr) -> Constraint:
    return constraint if expression is constraint.expression else dataclasses.replace(constraint, expression=expression)


def reformulated(model: Model, intervals: Intervals, all_norms: bool = False) -> Reformulation | None:
    """None if the model has no corner that can be removed exactly. The new quantities have no guesses yet.

    Most norms are distances or impulses that stay away from zero, and solve best as they are. They stay, unless
    `all_norms` is set.
    """
    if not corners_of(model):
        return None
    builder = _Builder(model, intervals)
    norms = set(norms_of(model)) if all_norms else _vanishing_norms(model, intervals)
    was_split = builder.split_constraints(norms)
    current = builder.assembled() if was_split else model
    corners = {
        node: corner
        for node in corners_of(current)
        if (corner := corner_of(node)) and (not corner.is_norm or node in norms)
    }
    trends = model_trends(current, intervals) if corners else {}
    corners = {node: c for node, c in corners.items() if trends.get(node) == {c.sense} and builder.can_be_reached(c)}
    if not corners and not was_split:
        return None
    for node, corner in corners.items():
        (builder.throttle if corner.is_norm else builder.split_control)(node, corner)
    # The trends take |a|² as a², so it must not get the slack of |a|.
    squares = {node * node: node.args[0] * node.args[0] for node in corners if node.op == "abs"}
    builder.stand_ins.update(squares)
    smooth = builder.assembled(frozenset(corners))
    return Reformulation(
        model, smooth, builder.definitions, builder.controls, frozenset(corners), builder.margins, builder.directions
    )
