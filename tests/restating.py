"""The same problem in other words: other units, origin of time and form of the cost, and bounds that are idle."""

import dataclasses

import numpy as np

import vms
from vms.model.arguments import Linear
from vms.model.problem import model_of
from vms.model.records import end_of
from vms.symbolic import as_array
from vms.symbolic.graph import substitute

WAYS = ("units", "origin", "cost", "bounds")


@dataclasses.dataclass
class Restatement:
    """The new objective is `factor` times the old one, plus `offset`."""

    problem: vms.Problem
    factor: float
    offset: float

    def original(self, objective):
        return (objective - self.offset) / self.factor


def _sizes(solution, phase, quantity):
    """A bound a hundred times this is idle."""
    times = solution.mesh(phase.name)
    return abs(solution.sample(f"{phase.name}.{quantity.name}", times)).max() or 1.0


def restated(problem, solution, seed, ways=WAYS):
    """`solution` of the original only says how far away a bound has to be, and how large the cost is."""
    model, random, new, old_in_new = model_of(problem), np.random.default_rng(seed), vms.Problem(problem.name), {}

    def unit():
        return 10 ** random.uniform(-4, 4) if "units" in ways else 1.0

    def optional(values):
        return [None if not np.isfinite(value) else value for value in values]

    def translated(expression):
        return substitute([expression], old_in_new)[0]

    def relations(constraint):
        level = translated(constraint.expression) * (factor := unit())
        if constraint.is_equality:
            return [level == constraint.lower * factor]
        return [level >= constraint.lower * factor, level <= constraint.upper * factor]

    second, duration = unit(), np.ptp(solution.mesh())
    origin = duration * second * 10 ** random.uniform(1, 8) * random.choice([-1, 1]) if "origin" in ways else 0.0

    def limit(quantity):
        if quantity.guess is None:
            return origin + second * translated(model.definitions[quantity.symbols[0]][0])
        guess, lower, upper = (origin + second * own[0] for own in (quantity.guess, quantity.lower, quantity.upper))
        if "bounds" in ways and upper == np.inf:
            upper = origin + second * duration * 10 ** random.uniform(2, 9)
        return guess if lower == upper else vms.free(guess, optional([lower, upper]))

    def declared(declare, phase, quantity, **more):
        factor = unit()
        lower, upper = quantity.lower * factor, quantity.upper * factor
        if "bounds" in ways:
            far = factor * _sizes(solution, phase, quantity) * 10 ** random.uniform(1, 10, 2)
            lower, upper = np.where(np.isinf(lower), -far[0], lower), np.where(np.isinf(upper), far[1], upper)
        guess = quantity.guess
        if isinstance(guess, Linear):
            guess = vms.linear(guess.first * factor, guess.last * factor)
        elif guess is not None:
            guess = lambda time: quantity.guess(np.array([(time - origin) / second]))[0] * factor  # noqa: E731
        ends = {name: optional(values * factor) for name, values in more.items()}
        symbols = declare(quantity.name, len(lower), bounds=(optional(lower), optional(upper)), guess=guess, **ends)
        for old, symbol in zip(quantity.symbols, as_array(symbols).flat, strict=True):
            old_in_new[old] = symbol / factor
            old_in_new.update({end_of(old, end): end_of(symbol, end) / factor for end in (0, 1)})
        return factor

    for quantity in model.parameters:
        symbols = as_array(new.parameter(quantity.name, quantity.guess * (factor := unit()))).flat
        old_in_new.update({old: symbol / factor for old, symbol in zip(quantity.symbols, symbols, strict=True)})
    for quantity in model.variables:
        factor = unit()
        lower, upper = optional(quantity.lower * factor), optional(quantity.upper * factor)
        guess = None if quantity.guess is None else quantity.guess * factor
        symbols = as_array(new.variable(quantity.name, guess, (lower, upper), len(lower))).flat
        old_in_new.update({old: symbol / factor for old, symbol in zip(quantity.symbols, symbols, strict=True)})
    for old in model.phases:
        phase = new.phase(old.name, limit(old.start), limit(old.end))
        for before, after in zip((old.time, *old.limits), (phase.time, phase.start, phase.end), strict=True):
            old_in_new[before] = (after - origin) / second
        factors = [declared(phase.state, old, q, initial=q.fixed[0], final=q.fixed[1]) for q in old.states]
        for quantity in old.controls:
            declared(phase.control, old, quantity)
        rates = iter(old.rates)
        for state, factor in zip(old.states, factors, strict=True):
            phase.dynamics(**{state.name: [translated(next(rates)) * (factor / second) for _ in state.symbols]})
        for path in old.paths:
            phase.path(relations(path))
        for symbol, integrand in zip(old.integrals, old.integrands, strict=True):
            old_in_new[symbol] = phase.integral(translated(integrand)) / second
    for constraint in model.constraints:
        new.constrain(relations(constraint))
    factor, offset = 1.0, 0.0
    if "cost" in ways:
        factor = 10 ** random.uniform(-8, 8)
        offset = factor * (abs(solution.objective) or 1) * 10 ** random.uniform(-1, 6) * random.choice([-1, 1])
    (new.minimize if model.sign > 0 else new.maximize)(factor * translated(model.objective) + offset)
    return Restatement(new, factor, offset)
