"""Checks that turn the arguments of a declaration into records, or say what is wrong with them."""

from __future__ import annotations

import math
import numbers
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms._errors import calling_line, model_error
from vms._workers import functions_travel
from vms.model.records import RUNNING_ROLES, Constraint, Quantity
from vms.symbolic import ONE, Expr, Symbol, as_array, flatten, is_symbolic
from vms.symbolic.graph import describe

_LARGEST_SIZE = 10_000
# What names that can clash begin with.
_STEM = re.compile(r"[^.\[]*")


@dataclass(frozen=True, eq=False)
class Free:
    """What `free` returns, for annotations.

    Example:
        >>> isinstance(vms.free(10), vms.Free)
        True
    """

    guess: Any
    bounds: Any


@dataclass(frozen=True, eq=False)
class Linear:
    """See `linear`."""

    first: Any
    last: Any


def free(guess: Any, bounds: Any = None) -> Free:
    """Leave a phase's start or end, or a state's initial or final value, for the solver to choose.

    Args:
        guess: A number, or one for each component of a state.
        bounds: (lower, upper), with None for no bound.

    Returns:
        A marker for `Problem.phase` or `Phase.state`, which check it.

    Example:
        >>> burn = vms.Problem().phase("burn", start=0, end=vms.free(guess=60, bounds=(10, 300)))
        >>> mass = burn.state("mass", initial=100, final=vms.free(80, bounds=(50, None)))
    """
    return Free(guess, bounds)


def linear(first: Any, last: Any) -> Linear:
    """A guess that is linear in time.

    Args:
        first: The value at the start of the phase: a number, or one for each component.
        last: The value at its end.

    Returns:
        A marker for the `guess` of a state, a control or an algebraic unknown, which checks it.

    Example:
        >>> fall = vms.Problem().phase("fall", start=0, end=2)
        >>> speed = fall.state("speed", initial=0, guess=vms.linear(0, 20))
    """
    return Linear(first, last)


def checked_name(name: Any, kind: str, taken: dict[str, str]) -> str:
    """`taken` maps the names in use to the lines that declared them."""
    if not isinstance(name, str) or not name:
        raise model_error(f"A {kind} needs a name as its first argument; got {name!r}.")
    if name in taken:
        raise model_error(f"The name '{name}' is already used at {taken[name]}\n  Give this {kind} another name.")
    return name


def _names_of(quantity: Quantity) -> list[str]:
    """All by which a solution knows the quantity or a part of it."""
    names = [quantity.name, *(symbol.name for symbol in quantity.symbols)]
    return names + [f"{name}.{end}" for name in names for end in ("initial", "final") if quantity.symbols[0].ends]


def check_names(quantity: Quantity, others: Iterable[Quantity]) -> None:
    """Refuse a name that another quantity has, or one of its components or ends."""
    stem = _STEM.match(quantity.name)[0]  # type: ignore[index]
    taken = {name: other.line for other in others if other.name.startswith(stem) for name in _names_of(other)}
    for name in _names_of(quantity) if taken else ():
        checked_name(name, quantity.symbols[0].role, taken)


def numbers_of(value: Any, count: int, what: str, blank: float | None = None, line: str | None = None) -> np.ndarray:
    """`count` finite numbers, from one or from that many. None, or `blank` itself, is allowed if `blank` is."""
    if (value is None and blank is not None) or (isinstance(value, float | int) and abs(value) < 1e300):
        return np.full(count, blank if value is None else value, dtype=float)
    if is_symbolic(value):
        raise model_error(f"{what} must be a number, not an expression. State the relation as a constraint.", line)
    try:
        items = np.array(value, dtype=object)
        absent = np.equal(items, None)  # type: ignore[call-overload]
        if any(isinstance(item, str | bytes) for item in items.flat):
            raise TypeError
        array = np.where(absent, np.nan if blank is None else blank, items).astype(float)
    except (TypeError, ValueError):
        raise model_error(f"{what} must be a number or a list of numbers; got {value!r}.", line) from None
    if array.shape not in ((), (count,)):
        expected = "one number" if count == 1 else f"one number or {count}"
        raise model_error(f"{what} has the wrong size: shape {array.shape}, expected {expected}.", line)
    if not (np.isfinite(array) | (array == blank) | (absent & (blank is not None))).all():
        raise model_error(f"{what} is not finite: {value!r}. Give a finite number.", line)
    return np.array(np.broadcast_to(array, count))


def positive_of(value: Any, count: int, what: str) -> np.ndarray:
    """Optional positive numbers, NaN where absent."""
    array = numbers_of(value, count, what, np.nan)
    if (array <= 0).any():
        raise model_error(f"{what} must be positive; got {value!r}.")
    return array


def bounds_of(bounds: Any, count: int, label: str) -> tuple[np.ndarray, np.ndarray]:
    """(lower, upper), where None is unbounded."""
    bounds = (None, None) if bounds is None else bounds
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise model_error(f"The bounds of {label} must be (lower, upper), with None for no bound; got {bounds!r}.")
    lower = numbers_of(bounds[0], count, f"The lower bound of {label}", -np.inf)
    upper = numbers_of(bounds[1], count, f"The upper bound of {label}", np.inf)
    if (lower > upper).any():
        k = np.argmax(lower > upper)
        raise model_error(f"The bounds of {label} are crossed: {lower[k]:g} > {upper[k]:g}. Write (lower, upper).")
    return lower, upper


def _is_spline(function: Any) -> bool:
    """One of SciPy's, which takes all the times in one call."""
    interpolate = sys.modules.get("scipy.interpolate")
    kinds = (interpolate.BSpline, interpolate.CubicSpline) if interpolate else ()
    return type(function) in kinds and function.axis == 0


class FunctionGuess:
    """A user's function of time. Under plain pickle it becomes samples, since a lambda cannot travel so."""

    def __init__(self, function: Callable[[Any], Any], count: int, label: str, line: str) -> None:
        self.function, self.count, self.label, self.line = function, count, label, line
        self.span = 0.0, 1.0
        self.samples: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, times: np.ndarray) -> np.ndarray:
        if self.samples is not None:
            return np.column_stack([np.interp(times, self.samples[0], column) for column in self.samples[1].T])
        values = self.function(times) if _is_spline(self.function) else [*map(self.function, times.tolist())]
        try:
            array = np.array(values, dtype=float).reshape(len(times), -1)
            if array.shape[1] in (1, self.count) and np.isfinite(array).all():
                return np.array(np.broadcast_to(array, (len(times), self.count)))
        except (TypeError, ValueError):
            pass
        what = f"The guess of {self.label} at time"
        return np.array(
            [numbers_of(v, self.count, f"{what} {t:g}", line=self.line) for t, v in zip(times, values, strict=True)]
        )

    def __getstate__(self) -> dict[str, Any]:
        if functions_travel():
            return self.__dict__
        times = np.linspace(*self.span, 4001)
        return {**self.__dict__, "function": None, "samples": self.samples or (times, self(times))}


def _guess_of(guess: Any, count: int, label: str, running: bool) -> Any:
    what = f"The guess of {label}"
    if guess is None:
        return None
    if not running:
        return numbers_of(guess, count, what)
    if callable(guess):
        return FunctionGuess(guess, count, label, calling_line())
    first, last = (guess.first, guess.last) if isinstance(guess, Linear) else (guess, guess)
    return Linear(numbers_of(first, count, what), numbers_of(last, count, what))


def declare(
    role: str, name: str, phase: str, owner: str, size: Any = None, bounds: Any = None, guess: Any = None,
    scale: Any = None, tolerance: Any = None,
) -> Quantity:  # fmt: skip
    """Check a declaration and make its symbols."""
    label = f"the {role} of phase '{phase}'" if role in ("start", "end") else f"{role} '{name}'"
    if size is not None and not (isinstance(size, numbers.Integral) and 1 <= int(size) <= _LARGEST_SIZE):
        raise model_error(f"The size of {label} must be a whole number from 1 to {_LARGEST_SIZE}; got {size!r}.")
    names = [name] if size is None else [f"{name}[{k}]" for k in range(size)]
    components = [Symbol(text, role, phase, owner) for text in names]
    if role in RUNNING_ROLES:
        for symbol in components:
            symbol.ends = Symbol(symbol.name, "initial", phase, owner), Symbol(symbol.name, "final", phase, owner)
    count = len(names)
    return Quantity(
        name,
        None if size is None else int(size),
        components,
        *bounds_of(bounds, count, label),
        positive_of(scale, count, f"The scale of {label}"),
        positive_of(tolerance, count, f"The tolerance of {label}"),
        np.full((2, count), np.nan),
        np.full((2, count), np.nan),
        _guess_of(guess, count, label, role in RUNNING_ROLES),
        calling_line(),
    )


def scalar_of(value: Any, what: str) -> Expr:
    """One expression."""
    nodes = flatten(value)
    if len(nodes) != 1:
        raise model_error(f"{what} must be a scalar, but has size {len(nodes)}. Use np.sum, @ or one component.")
    return nodes[0]


def constraints_of(relation: Any, scale: Any, tolerance: Any) -> list[Constraint]:
    """One record for each component of `a <= b`, `a >= b` or `a == b`."""
    if not is_symbolic(relation):
        raise model_error(
            f"A constraint must compare expressions with <=, >= or ==; got {relation!r}. "
            "For a vector, compare the state or control itself, or pass a list of relations."
        )
    items = relation if isinstance(relation, list | tuple) else [relation]
    nodes = [node for item in items for node in as_array(item).flat]
    scales = positive_of(scale, len(nodes), "The constraint's scale")
    tolerances = positive_of(tolerance, len(nodes), "The constraint's tolerance")
    found, line = [], calling_line()
    for node, own_scale, own_tolerance in zip(nodes, scales, tolerances, strict=True):
        if node is ONE:
            continue
        if node.op not in ("lt", "le", "eq"):
            raise model_error(f"'{node!r}' is not a relation that can hold. Write a <= b, a >= b or a == b.")
        a, b = node.args
        if b.op == "constant":
            expression, lower, upper = a, -math.inf, b.attribute
        elif a.op == "constant":
            expression, lower, upper = b, a.attribute, math.inf
        else:
            expression, lower, upper = a - b, -math.inf, 0.0
        if node.op == "eq":
            lower = upper = lower if a.op == "constant" else upper
        if not (lower < math.inf and upper > -math.inf):
            raise model_error(f"The constraint '{node!r}' compares with a value that is not finite.")
        if math.isfinite(lower) or math.isfinite(upper):
            found.append(Constraint(expression, lower, upper, describe(node), line, own_scale, own_tolerance))
    return found
