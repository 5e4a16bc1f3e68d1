"""What each of NumPy's ufuncs does to single nodes."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable

import numpy as np

from vms.symbolic.expr import (
    MINUS_ONE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    as_condition,
    as_number,
    constant,
    is_indicator,
    make,
)
from vms.symbolic.misuse import refusal
from vms.symbolic.operations import LIBM

Rule = Callable[..., Expr]


def choose(condition: Expr, a: Expr, b: Expr) -> Expr:
    """`a` where the condition holds, else `b`. Both are numbers."""
    return make("where", condition, a, b)


def both(a: Expr, b: Expr) -> Expr:
    return as_condition(as_number(a) * as_number(b))


def either(a: Expr, b: Expr) -> Expr:
    return TRUE if a is TRUE or b is TRUE else as_condition(as_number(a) + as_number(b))


def negated(a: Expr) -> Expr:
    return a == 0


def _extremum(ufunc: np.ufunc, a: Expr, b: Expr) -> Expr:
    """One comparison and one choice, the form in which corners are recognised, with NumPy's rule for NaN."""
    if a.op == b.op == "constant":
        return constant(ufunc(a.attribute, b.attribute))
    ordered = (a, b) if ufunc in (np.maximum, np.fmax) else (b, a)
    # A comparison with NaN is false, which picks `a`. So `b` must be picked where it is NaN, or for fmax where `a` is.
    tested = b if ufunc in (np.maximum, np.minimum) else a
    is_number = tested.op == "constant" and not math.isnan(tested.attribute)
    return choose(make("lt", *ordered, attribute=None if is_number else int(tested is ordered[1])), b, a)


maximum, minimum, fmax, fmin = (functools.partial(_extremum, f) for f in (np.maximum, np.minimum, np.fmax, np.fmin))


def _floor(a: Expr) -> Expr:
    return make("floor", a)


def _trunc(a: Expr) -> Expr:
    return choose(a < 0, -_floor(-a), _floor(a))


def _rint(a: Expr) -> Expr:
    """Halves go to the even neighbour."""
    below = _floor(a)
    is_odd = below != 2 * _floor(0.5 * below)
    return below + choose(a - below == 0.5, as_number(is_odd), as_number(a - below > 0.5))


def _sign(a: Expr) -> Expr:
    # What is left is 0 or NaN, and is its own sign.
    return choose(a > 0, ONE, choose(a < 0, MINUS_ONE, make("frozen", a)))


def _signbit(a: Expr) -> Expr:
    return either(a < 0, 1 / a < 0)


def _heaviside(a: Expr, at_zero: Expr) -> Expr:
    return choose(a == 0, at_zero, choose(a < 0, ZERO, _sign(a)))


def _remainder(a: Expr, b: Expr) -> Expr:
    """It has the sign of `b`. The form a − b floor(a / b) would be off by a whole b at 1 % 0.1."""
    rest = make("fmod", a, b)
    return choose(rest * _sign(b) < 0, rest + b, rest)


def _floor_divide(a: Expr, b: Expr) -> Expr:
    rest = make("fmod", a, b)
    return _floor(choose(b == 0, a / b, (a - rest) / b + 0.5 - as_number(rest * _sign(b) < 0)))


def _logaddexp(a: Expr, b: Expr) -> Expr:
    # Both branches are the whole function, so the derivatives are right where they meet. The chosen cannot overflow.
    return choose(a < b, b + make("log1p", make("exp", a - b)), a + make("log1p", make("exp", b - a)))


def _expit(a: Expr) -> Expr:
    rising = make("exp", a)
    return choose(a < 0, rising / (1 + rising), 1 / (1 + make("exp", -a)))


def sinc(a: Expr) -> Expr:
    """Near 0 the series takes over, where the derivatives of the quotient would cancel."""
    angle = math.pi * a
    square, series = angle * angle, ONE
    for k in (10, 8, 6, 4, 2):
        series = 1 - square * series / (k * (k + 1))
    return choose(square < 0.01, series, make("sin", angle) / angle)


def _on_bits(rule: Rule) -> Rule:
    """A bitwise operator on numbers that are known to be 0 or 1."""

    def on_numbers(*nodes: Expr) -> Expr:
        if len(nodes) == 1 or not all(node is ZERO or node is ONE or is_indicator(node) for node in nodes):
            raise refusal(
                "The operators &, |, ^ and ~ take conditions, not numbers. "
                "Put each comparison in parentheses, as in (a < x) & (x < b), or write x != 0."
            )
        return as_number(rule(*map(as_condition, nodes)))

    return on_numbers


def _needs_floats(*conditions: Expr) -> Expr:
    """NumPy refuses these operations on booleans, or takes them for integers, which have no infinity."""
    raise refusal("This operation takes numbers, not conditions. Multiply them by 1.0 first, or write ^ or ~.")


# These take the truth of any operand.
LOGICAL: dict[str, Rule] = {
    "logical_and": both,
    "logical_or": either,
    "logical_xor": operator.ne,
    "logical_not": negated,
}

# Where all operands are conditions, these take the place of the rules for numbers.
ON_CONDITIONS: dict[str, Rule] = {
    **dict.fromkeys(("add", "maximum", "fmax", "bitwise_or"), either),
    **dict.fromkeys(("multiply", "minimum", "fmin", "bitwise_and"), both),
    **dict.fromkeys(("absolute", "floor", "ceil", "trunc"), operator.pos),
    **dict.fromkeys(("subtract", "negative", "positive", "sign"), _needs_floats),
    **dict.fromkeys(("reciprocal", "floor_divide", "remainder", "fmod"), _needs_floats),
    "bitwise_xor": operator.ne,
    "invert": negated,
    "clip": lambda a, low, high: both(either(a, low), high),
}

PREDICATES: dict[str, Rule] = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == math.inf,
    "isfinite": lambda a: abs(a) < math.inf,
    "signbit": _signbit,
}

ON_NUMBERS: dict[str, Rule] = {
    **{function.__name__.lstrip("_"): functools.partial(make, op) for op, function in LIBM.items()},
    **PREDICATES,
    **{name: _on_bits(ON_CONDITIONS[name]) for name in ("bitwise_and", "bitwise_or", "bitwise_xor", "invert")},
    "add": functools.partial(make, "add"),
    "subtract": functools.partial(make, "sub"),
    "multiply": functools.partial(make, "mul"),
    "divide": functools.partial(make, "div"),
    "float_power": operator.pow,
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "absolute": abs,
    "fabs": abs,
    "sqrt": functools.partial(make, "sqrt"),
    "floor": _floor,
    "ceil": lambda a: -_floor(-a),
    "trunc": _trunc,
    "rint": _rint,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "hypot": lambda a, b: make("sqrt", a * a + b * b),
    "sign": _sign,
    "copysign": lambda a, b: choose(_signbit(b), -abs(a), abs(a)),
    "heaviside": _heaviside,
    "exp2": lambda a: make("exp", a * math.log(2)),
    "log2": lambda a: make("log", a) / math.log(2),
    "log10": lambda a: make("log", a) / math.log(10),
    "logaddexp": _logaddexp,
    "logaddexp2": lambda a, b: _logaddexp(a * math.log(2), b * math.log(2)) / math.log(2),
    "expit": _expit,
    "logit": lambda a: make("log", a / (1 - a)),
    "log_expit": lambda a: -_logaddexp(ZERO, -a),
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "maximum": maximum,
    "minimum": minimum,
    "fmax": fmax,
    "fmin": fmin,
    "clip": lambda a, low, high: minimum(maximum(a, low), high),
}
