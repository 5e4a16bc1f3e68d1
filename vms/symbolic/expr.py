"""Scalar nodes of the expression graph. Equal expressions are one object."""

from __future__ import annotations

import numbers
import weakref
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from vms._errors import SymbolUseError, calling_line
from vms.symbolic.operations import COMPARISONS, NUMERIC

_LARGEST_UNROLLED_POWER = 32


def _binary(op: str, swapped: bool = False) -> Any:
    def method(self: Expr, other: Any) -> Any:
        if type(other) is Expr:
            pass
        elif isinstance(other, (float, int, numbers.Real, np.bool_)):
            other = constant(other)
        elif isinstance(other, list | tuple | np.ndarray):
            from vms.symbolic.arrays import elementwise

            return elementwise(lambda item: method(self, item), other)
        elif not isinstance(other, Expr):
            return NotImplemented
        return make(op, other, self) if swapped else make(op, self, other)

    return method


class Expr:
    """A scalar expression. `==` builds a relation, so hold these in sets and dicts, never search a list."""

    __slots__ = ("__weakref__", "args", "attribute", "memo", "op")
    memo: dict[Any, Any]

    def __init__(self, op: str, args: tuple[Expr, ...] = (), attribute: Any = None) -> None:
        self.op = op
        self.args = args
        self.attribute = attribute

    __add__, __radd__ = _binary("add"), _binary("add", True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", True)
    __lt__, __gt__ = _binary("lt"), _binary("lt", True)
    __le__, __ge__ = _binary("le"), _binary("le", True)
    __eq__, __ne__ = _binary("eq"), _binary("ne")
    __and__, __rand__ = _binary("mul"), _binary("mul", True)
    __hash__ = object.__hash__

    def __neg__(self) -> Expr:
        return make("neg", self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return make("abs", self)

    def __invert__(self) -> Expr:
        return self == 0

    def __or__(self, other: Any) -> Expr:
        return self + other != 0

    __ror__ = __or__

    def __mod__(self, other: Any) -> Expr:
        return self - other * np.floor(self / other)

    def _refuse(self, use: str, advice: str) -> NoReturn:
        raise SymbolUseError(f"{use} needs a number, but {self!r} is a symbol. {advice}\n  at {calling_line()}")

    def __bool__(self) -> bool:
        self._refuse(
            "Python's if, and, or, min, max or a chained comparison",
            "Write np.where(condition, a, b), np.minimum, np.maximum, & or |, and one relation per constraint.",
        )

    def __float__(self) -> float:
        self._refuse(
            "float(), a function of the math module or an array of floats",
            "Write np.sin for math.sin, build vectors with np.array([a, b, c]), "
            "and wrap code that takes only numbers in vms.external.",
        )

    def __int__(self) -> int:
        self._refuse("int() or an index", "Write np.floor(x), np.where(...) or a vms.table.")

    __index__ = __int__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        from vms.symbolic.arrays import apply_ufunc

        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        from vms.symbolic.arrays import apply_function

        return apply_function(function, args, options)

    @property
    def initial(self) -> Expr:
        """The value at the start of the phase."""
        from vms.symbolic.graph import at_end

        return at_end([self], 0)[0]

    @property
    def final(self) -> Expr:
        """The value at the end of the phase."""
        from vms.symbolic.graph import at_end

        return at_end([self], 1)[0]

    def at(self, times: Any) -> Any:
        """The value at `times` inside the phase, in the shape of `times`.

        Raises ModelError if the expression varies in time but its phase cannot be sampled.
        For example, `np.sum((x.at(times) - measured) ** 2)` is the misfit to measurements.
        """
        from vms.symbolic.arrays import sampled

        return sampled(self, times)

    def __repr__(self) -> str:
        from vms.symbolic.graph import describe

        return describe(self)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if isinstance(self, Symbol):
            return object.__reduce_ex__(self, max(protocol, 2))
        # A flat list, since pickle would recurse once for each level of the graph.
        from vms.symbolic.graph import from_records, to_records

        return _only, (from_records, *to_records([self]))


def _only(build: Any, *args: Any) -> Expr:
    return build(*args)[0]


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
        node = _NODES[key] = Expr(op, args, attribute)
    return node


def constant(value: Any) -> Expr:
    """Return `value` as a node."""
    return value if isinstance(value, Expr) else _intern("constant", (), float(value))


ZERO, ONE, MINUS_ONE = constant(0), constant(1), constant(-1)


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
        return b if condition is ZERO else a
    if a is b:
        return a
    return None if condition.op in COMPARISONS else make("where", condition != 0, a, b)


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
