"""Scalar nodes of the expression graph. Equal expressions are one object."""

from __future__ import annotations

import numbers
import weakref
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from vms.symbolic import misuse
from vms.symbolic.operations import COMPARISONS, NUMERIC

_LARGEST_UNROLLED_POWER = 32
_NUMBERS = float, int, numbers.Real, np.bool_
_ARRAYS = list, tuple, np.ndarray


def _binary(op: str, ufunc: np.ufunc, swapped: bool = False) -> Any:
    is_comparison = op in COMPARISONS

    def method(self: Expr, other: Any) -> Any:
        if type(other) is Expr or type(other) is Symbol:
            pass
        elif isinstance(other, _NUMBERS):
            other = constant(other)
        elif isinstance(other, Expr):
            other = as_number(other)
        elif isinstance(other, _ARRAYS):
            return ufunc(other, self) if swapped else ufunc(self, other)
        else:
            return NotImplemented
        if type(self) is Condition:
            self = as_number(self)
        result = make(op, other, self) if swapped else make(op, self, other)
        return as_condition(result) if is_comparison else result

    return method


def _through(ufunc: np.ufunc, swapped: bool = False) -> Any:
    def method(self: Expr, other: Any) -> Any:
        if not isinstance(other, (Expr, *_NUMBERS, *_ARRAYS)):
            return NotImplemented
        return ufunc(other, self) if swapped else ufunc(self, other)

    return method


class Expr:
    """A scalar expression. `==` builds a relation, so hold these in sets and dicts, never search a list."""

    __slots__ = ("__weakref__", "args", "attribute", "memo", "op")
    memo: dict[Any, Any]
    # These, and all else that needs arrays or whole graphs, are attached by `methods`.
    initial: Expr
    final: Expr
    at: Callable[[Any], Any]
    __array_ufunc__: Callable[..., Any]

    def __init__(self, op: str, args: tuple[Expr, ...] = (), attribute: Any = None) -> None:
        self.op = op
        self.args = args
        self.attribute = attribute

    __add__, __radd__ = _binary("add", np.add), _binary("add", np.add, True)
    __sub__, __rsub__ = _binary("sub", np.subtract), _binary("sub", np.subtract, True)
    __mul__, __rmul__ = _binary("mul", np.multiply), _binary("mul", np.multiply, True)
    __truediv__, __rtruediv__ = _binary("div", np.divide), _binary("div", np.divide, True)
    __pow__, __rpow__ = _binary("pow", np.power), _binary("pow", np.power, True)
    __lt__, __gt__ = _binary("lt", np.less), _binary("lt", np.less, True)
    __le__, __ge__ = _binary("le", np.less_equal), _binary("le", np.less_equal, True)
    __eq__, __ne__ = _binary("eq", np.equal), _binary("ne", np.not_equal)
    __mod__, __rmod__ = _through(np.remainder), _through(np.remainder, True)
    __floordiv__, __rfloordiv__ = _through(np.floor_divide), _through(np.floor_divide, True)
    __divmod__, __rdivmod__ = _through(np.divmod), _through(np.divmod, True)
    __and__ = __rand__ = _through(np.bitwise_and)
    __or__ = __ror__ = _through(np.bitwise_or)
    __xor__ = __rxor__ = _through(np.bitwise_xor)
    __hash__ = object.__hash__

    def __neg__(self) -> Expr:
        return make("neg", self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return make("abs", self)

    def __invert__(self) -> Expr:
        return np.invert(self)

    def __round__(self, decimals: int = 0) -> Expr:
        return np.round(self, decimals)  # type: ignore[call-overload]

    def __bool__(self) -> bool:
        if self.op != "constant":
            raise misuse.truth_error(self)
        return bool(self.attribute)

    def __float__(self) -> float:
        if self.op != "constant":
            raise misuse.float_error(self)
        return self.attribute

    def __int__(self) -> int:
        if self.op != "constant":
            raise misuse.integer_error(self)
        return int(self.attribute)

    def __index__(self) -> int:
        raise misuse.integer_error(self)


# So that np.isscalar answers as it would for the number.
numbers.Number.register(Expr)


def _only(build: Any, *args: Any) -> Expr:
    """Pickles restore an expression through this."""
    return build(*args)[0]


class Condition(Expr):
    """A comparison, which NumPy holds as a boolean. Arithmetic takes it through `as_number`."""

    __slots__ = ()

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Condition | bool) and not misuse.is_numpy_summing():
            raise misuse.refusal(
                f"The sum of the conditions {self!r} and {other!r} is their count in Python, but their 'or' in NumPy. "
                "Write a | b for 'or', and 1.0 * a + b or np.sum([a, b]) for the count."
            )
        return as_number(self) + other if isinstance(other, Condition | bool) else _through(np.add)(self, other)

    __radd__ = __add__
    __mul__ = __rmul__ = _through(np.multiply)

    def __neg__(self) -> Expr:
        return -as_number(self)

    def __abs__(self) -> Expr:
        return self


class Symbol(Expr):
    """A named leaf. `role`, `phase` and `owner` are labels for the modelling layer."""

    __slots__ = ("ends", "name", "owner", "phase", "role")

    def __init__(self, name: str, role: str = "", phase: str = "", owner: str = "") -> None:
        super().__init__("symbol")
        self.name = name
        self.role = role
        self.phase = phase
        self.owner = owner
        self.ends: tuple[Symbol, Symbol] | None = None

    def __deepcopy__(self, memo: Any) -> Symbol:
        # A symbol never changes, and the user's handles must stay valid on a copy of their problem.
        return self

    @property
    def key(self) -> tuple[str, str, str]:
        """Identifies the same symbol in a saved or rebuilt problem."""
        return self.role, self.phase, self.name


class Resource(Symbol):
    """A leaf that stands for a table's numbers or an external function, which kernels reach by address."""

    __slots__ = ("payload",)

    def __init__(self, name: str, payload: Any) -> None:
        super().__init__(name, "resource")
        self.payload = payload


# A node keeps its arguments alive, so their ids are safe keys for as long as the entry lasts.
_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()


def _intern(op: str, args: tuple[Expr, ...], attribute: Any = None) -> Expr:
    key = (op, attribute, *map(id, args))
    node = _NODES.get(key)
    if node is None:
        node = _NODES[key] = (Condition if op in COMPARISONS else Expr)(op, args, attribute)
    return node


def constant(value: Any) -> Expr:
    """Return `value` as a node."""
    return value if isinstance(value, Expr) else _intern("constant", (), float(value))


ZERO, ONE, MINUS_ONE = constant(0), constant(1), constant(-1)
# The results of comparing constants. A graph holds ZERO and ONE in their place.
FALSE, TRUE = Condition("constant", (), 0.0), Condition("constant", (), 1.0)


def as_number(node: Expr) -> Expr:
    """A condition as 1 or 0, in a node that is no longer a boolean. Any other node as it is."""
    return make("where", node, ONE, ZERO) if type(node) is Condition else node


def as_condition(node: Expr) -> Expr:
    """The condition that `node` is not zero. A condition as it is."""
    if node.op == "constant":
        return TRUE if node.attribute else FALSE
    if type(node) is Condition:
        return node
    return node.args[0] if is_indicator(node) else make("ne", node, ZERO)


def is_indicator(node: Expr) -> bool:
    """Whether it is the number that `as_number` makes of a comparison."""
    return node.op == "where" and node.args[1] is ONE and node.args[2] is ZERO


def total(terms: Iterable[Any]) -> Expr:
    """The sum of `terms`, as a node even when there are none."""
    return sum(terms, ZERO)


def make(op: str, *args: Expr, attribute: Any = None) -> Expr:
    """Return the node for `op`, simplified where that is exact."""
    if args[0].op == "constant" and op in NUMERIC and all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return constant(NUMERIC[op](*(np.float64(arg.attribute) for arg in args)))
    rule = _SIMPLIFICATIONS.get(op)
    simpler = rule(*args) if rule else None
    return _intern(op, args, attribute) if simpler is None else simpler


def _simplify_add(a: Expr, b: Expr) -> Expr | None:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if b.op == "neg":
        return make("sub", a, b.args[0])
    return make("sub", b, a.args[0]) if a.op == "neg" else None


def _simplify_sub(a: Expr, b: Expr) -> Expr | None:
    if b is ZERO:
        return a
    if a is b:
        return ZERO
    if a is ZERO:
        return -b
    return make("add", a, b.args[0]) if b.op == "neg" else None


def _simplify_mul(a: Expr, b: Expr) -> Expr | None:
    for factor, other in ((a, b), (b, a)):
        if factor is ZERO:
            return ZERO
        if factor is ONE:
            return other
        if factor is MINUS_ONE:
            return -other
    if a.op == "neg":
        return -make("mul", a.args[0], b)
    return -make("mul", a, b.args[0]) if b.op == "neg" else None


def _simplify_pow(base: Expr, exponent: Expr) -> Expr | None:
    power = exponent.attribute
    if exponent.op != "constant" or not abs(power) <= _LARGEST_UNROLLED_POWER or (2 * power) % 1:
        return None
    if power < 0:
        return 1 / base**-power
    if power % 1:
        # x * sqrt(x) would have the slope 0 * inf at 0, where that of x**1.5 is 0.
        return base ** (power - 0.5) * make("sqrt" if power == 0.5 else "norm", base)
    if power <= 1:
        return base if power else ONE
    if base.op == "norm" and power == 2 and _is_sum_of_squares(base.args[0]):
        return base.args[0]
    half = base ** (power // 2)
    return half * half * base if power % 2 else half * half


def _is_sum_of_squares(node: Expr) -> bool:
    pending = [node]
    while pending:
        term = pending.pop()
        if term.op == "add":
            pending.extend(term.args)
        elif term.op not in ("mul", "div"):
            return False
        elif term.args[0] is not term.args[1]:
            rest = [arg for arg in term.args if not (arg.op == "constant" and arg.attribute > 0)]
            if len(rest) != 1:
                return False
            pending.extend(rest)
    return True


def _simplify_where(condition: Expr, a: Expr, b: Expr) -> Expr | None:
    if condition.op == "constant":
        return a if condition.attribute else b
    if a is b:
        return a
    return None if condition.op in COMPARISONS else make("where", as_condition(condition), a, b)


_SIMPLIFICATIONS: dict[str, Any] = {
    "add": _simplify_add,
    "sub": _simplify_sub,
    "mul": _simplify_mul,
    "div": lambda a, b: a if b is ONE or a is ZERO else None,
    "neg": lambda a: a.args[0] if a.op == "neg" else None,
    "pow": _simplify_pow,
    "sqrt": lambda a: make("norm", a) if _is_sum_of_squares(a) else None,
    "where": _simplify_where,
}
