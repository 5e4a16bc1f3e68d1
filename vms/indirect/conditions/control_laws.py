"""The control law and the equations of one kind of arc.

With L = H + Σ μ c over the active limits, the controls and multipliers solve ∂L/∂u = 0 and c = 0. For a limit on
states, c is the first of its rates that holds a control (Bryson's form). What has no closed form is integrated
beside the states, by the rate that keeps its equations satisfied.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from vms.indirect.conditions.hamiltonian import Mode, Terms, among, rate_of
from vms.integrate.switched import SwitchedSystem
from vms.kernels.pointwise import Compiled
from vms.symbolic import ONE, ZERO, Expr, Symbol, constant, total
from vms.symbolic.derive import dot, gradient, jacobian
from vms.symbolic.graph import substitute

# Cramer's rule needs no pivots, but its cost doubles with each unknown.
_MOST_IMPLICIT = 8


class Unsolvable(Exception):
    """These limits, active together, define no control."""


@dataclass(frozen=True, eq=False)
class Margin:
    """Not negative on an optimal arc. `rates` is how often a multiplier was differentiated; None for a slack."""

    limit: int
    expression: Expr
    rates: int | None


def _determinant(rows: Sequence[Sequence[Expr]]) -> Expr:
    @functools.cache
    def minor(columns: tuple[int, ...]) -> Expr:
        row = rows[len(rows) - len(columns)] if columns else ()
        parts = (
            (-1) ** k * row[j] * minor(columns[:k] + columns[k + 1 :])
            for k, j in enumerate(columns)
            if row[j] is not ZERO
        )
        return total(parts) if columns else ONE

    return minor(tuple(range(len(rows))))


def _solved(matrix: list[list[Expr]], right: list[Expr]) -> list[Expr]:
    if len(matrix) > _MOST_IMPLICIT:
        raise Unsolvable(f"more than {_MOST_IMPLICIT} controls and multipliers have no closed form")
    if (whole := _determinant(matrix)) is ZERO:
        raise Unsolvable("the equations of the controls are singular")
    swapped = ([[*row[:j], b, *row[j + 1 :]] for row, b in zip(matrix, right, strict=True)] for j in range(len(matrix)))
    return [_determinant(replaced) / whole for replaced in swapped]


class Law:
    """Over `y`: the time, states, costates, ∫ ∂L/∂constant dt, and last the `implicit` unknowns.

    `equations` = 0 define those. `entry` = 0 where a singular arc begins. `costates` have the limits on states adjoined
    directly, as the direct method's do.
    """

    def __init__(self, terms: Terms, mode: Mode) -> None:
        self.terms, self.mode, phase, limits = terms, mode, terms.phase, terms.limits
        self.singular = terms.singular(mode)
        self.multipliers = {k: Symbol(f"μ({limits[k].name})") for k in sorted(mode) if limits[k].bound is None}
        self._known: dict[Expr, Expr] = {
            limits[k].controls[0]: constant(limits[k].bound) for k in mode if k not in self.multipliers
        }
        if len(self._known) + len(self.multipliers) < len(mode):
            raise Unsolvable("a control cannot be at both its bounds")
        self.lagrangian = terms.hamiltonian + total(mu * self.weighted(k) for k, mu in self.multipliers.items())
        self.slopes = {
            u: self._with_throttle_on(u, slope)
            for u, slope in zip(phase.u, gradient(self.lagrangian, phase.u), strict=True)
        }
        self.implicit, self.equations = self._eliminate()

        self.sums = terms.sums
        self.y = [phase.time, *terms.states, *terms.costates, *self.sums, *self.implicit]
        self.shared = len(self.y) - len(self.implicit)
        costate_rates = [-slope for slope in gradient(self.lagrangian, terms.states)]
        self.rates = self.of([ONE, *terms.rates, *costate_rates, *gradient(self.lagrangian, terms.held)])
        if self.implicit:
            drifts = [-rate_of(equation, self.y[: self.shared], self.rates) for equation in self.equations]
            self.rates += _solved([gradient(equation, self.implicit) for equation in self.equations], drifts)
        self.entry: list[Expr] = []
        self.kelley: list[Expr] = []
        if self.singular:
            self._solve_singular()
        self.controls, self.hamiltonian = self.of(phase.u), self.of([terms.hamiltonian])[0]
        self.margins, self.costates = self._margins_and_costates()

    def of(self, expressions: Sequence[Expr]) -> list[Expr]:
        """With the control law put in."""
        return substitute(expressions, self._known)

    def weighted(self, k: int) -> Expr:
        """A limit on steering alone counts in proportion to the throttle, so its multiplier is defined on a coast."""
        limit = self.terms.limits[k]
        throttles = {self.terms.throttles.get(control) for control in limit.controls}
        if len(throttles) > 1 or not (found := throttles.pop()):
            return limit.chain[-1]
        return limit.chain[-1] * (found[0] - found[1]) / (found[2] - found[1])

    def _with_throttle_on(self, u: Symbol, slope: Expr) -> Expr:
        """A slope that is proportional to a throttle has the same zeros with the throttle on."""
        if u in self.terms.throttles:
            throttle, off, on = self.terms.throttles[u]
            if substitute([slope], {throttle: constant(off)})[0] is ZERO:
                return substitute([slope], {throttle: constant(on)})[0]
        return slope

    def _learn(self, found: dict[Expr, Expr]) -> None:
        self._known = dict(zip(self._known, substitute([*self._known.values()], found), strict=True)) | found

    def _eliminate(self) -> tuple[list[Symbol], list[Expr]]:
        terms = self.terms
        for sphere in terms.spheres:
            slopes = self.of([self.slopes[control] for control in sphere.controls])
            if among(sphere.controls, slopes) or set(slopes) == {ZERO}:
                raise Unsolvable(f"H does not set the direction {sphere.controls[0].name}")
            length = dot(slopes, slopes) ** 0.5
            self._learn(
                {
                    control: -sphere.radius * (slope / length)
                    for control, slope in zip(sphere.controls, slopes, strict=True)
                }
            )
        unknowns = [u for u in terms.phase.u if u not in self._known and u not in set(self.singular)]
        equations = self.of(
            [*(self.slopes[u] for u in unknowns), *(terms.limits[k].chain[-1] for k in self.multipliers)]
        )
        unknowns += self.multipliers.values()
        for _ in range(len(unknowns)):
            for k, equation in enumerate(equations):
                alone = among(unknowns, [equation])
                if not alone:
                    raise Unsolvable("more limits are active than there are controls to meet them")
                (slope, *others) = gradient(equation, alone)
                if not others and not among(alone, [slope]):
                    found: dict[Expr, Expr] = {alone[0]: -substitute([equation], {alone[0]: ZERO})[0] / slope}
                    self._learn(found)
                    equations = substitute(equations[:k] + equations[k + 1 :], found)
                    unknowns = [unknown for unknown in unknowns if unknown is not alone[0]]
                    break
        return unknowns, equations

    def _solve_singular(self) -> None:
        """The switching function's first rate is free of its control, and the second is linear in it."""
        if among(self.singular, [*self._known.values(), *self.equations]):
            raise Unsolvable("the other controls depend on a singular one")
        idle = dict.fromkeys(self.singular, ZERO)
        switching = self.of([self.slopes[control] for control in self.singular])
        first = substitute([rate_of(function, self.y, self.rates) for function in switching], idle)
        second = [rate_of(rate, self.y, self.rates) for rate in first]
        matrix = [gradient(rate, self.singular) for rate in second]
        if _determinant(matrix) is ZERO:
            raise Unsolvable("a singular arc here would be of second order or higher")
        found: dict[Expr, Expr] = dict(
            zip(self.singular, _solved(matrix, [-level for level in substitute(second, idle)]), strict=True)
        )
        self._learn(found)
        self.rates, self.entry = substitute(self.rates, found), switching + first
        self.kelley = substitute([-matrix[k][k] for k in range(len(matrix))], found)

    def _margins_and_costates(self) -> tuple[list[Margin], list[Expr]]:
        terms, margins, costates = self.terms, [], list[Expr](self.terms.costates)
        for k, limit in enumerate(terms.limits):
            if k not in self.mode:
                margins.append(Margin(k, -self.of(limit.chain[:1])[0], None))
                continue
            if limit.bound is None:
                (level,) = self.of([self.multipliers[k]])
            else:
                level = -self.of([self.slopes[limit.controls[0]]])[0] / gradient(limit.chain[0], limit.controls)[0]
            for rates in range(limit.order + 1):
                margins += [Margin(k, level, rates)] * (not limit.is_equality)
                if rates < limit.order:
                    normal = gradient(limit.chain[limit.order - 1 - rates], terms.states)
                    costates = [costate + level * part for costate, part in zip(costates, normal, strict=True)]
                    level = -rate_of(level, self.y, self.rates)
        return margins, costates

    @functools.cached_property
    def curvature(self) -> tuple[list[Symbol], list[Expr]]:
        """The free, nonlinear controls; and, row by row, ∂²L/∂u² in them and then the active limits' ∂c/∂u."""
        terms = self.terms
        others = {*terms.linear, *(control for sphere in terms.spheres for control in sphere.controls)}
        others |= {terms.limits[k].controls[0] for k in self.mode if k not in self.multipliers}
        free = [control for control in terms.phase.u if control not in others]
        rows = [*(self.slopes[control] for control in free), *(terms.limits[k].chain[-1] for k in self.multipliers)]
        entries = jacobian(rows, free)
        return free, self.of([entries.get((i, j), ZERO) for i in range(len(rows)) for j in range(len(free))])

    @functools.cached_property
    def system(self) -> SwitchedSystem:
        """Over the fraction of the arc. Its inputs are the arc's duration and the phase's constants."""
        duration = Symbol("duration")
        return SwitchedSystem(
            [duration * rate for rate in self.rates], [], self.y, [], [duration, *self.terms.constants]
        )

    @functools.cached_property
    def consistency(self) -> Compiled:
        return Compiled(self.equations, [*self.y, *self.terms.constants])


law_of = functools.lru_cache(maxsize=512)(Law)
