"""Arrays of expressions, and the conversions to and from NumPy's plain arrays of objects.

An array is boolean if all its items are conditions. Beside a number a condition becomes a number, as in NumPy.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from vms._errors import model_error
from vms.symbolic.expr import FALSE, TRUE, Condition, Expr, Symbol, as_condition, as_number, constant
from vms.symbolic.misuse import refusal, unsupported

_BOOLEAN_TYPES = frozenset((Condition, bool, np.bool_))
_NUMBER_NODE_TYPES = frozenset((Expr, Symbol))


class ExprArray(np.ndarray):
    """A NumPy array of expressions. Comparing it gives relations, not booleans."""

    # These, and all else that needs the dispatch, are attached by `methods`.
    initial: Any
    final: Any
    at: Callable[[Any], Any]

    def __eq__(self, other: Any) -> Any:
        return np.equal(self, other)

    def __ne__(self, other: Any) -> Any:
        return np.not_equal(self, other)

    def __getitem__(self, key: Any) -> Any:
        try:
            return np.ndarray.__getitem__(self, key)
        except IndexError:
            if not is_symbolic(key):
                raise
        raise unsupported("Indexing by a mask or a position", "Write np.where(condition, a, b), which keeps the shape.")

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return self[...]

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return np.zeros(self.shape)


def is_symbolic(value: Any) -> bool:
    """Whether a value is, or holds, an expression.

    Args:
        value: Anything. Arrays, lists and tuples are searched.

    Returns:
        False for plain numbers, whose values a function may test with `if`.

    Example:
        >>> vms.is_symbolic([1, vms.Problem().variable("x")]), vms.is_symbolic(np.ones(3))
        (True, False)
    """
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_symbolic, value.flat))
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    return isinstance(value, Expr)


def is_boolean(items: np.ndarray) -> bool:
    """For an array whose items are all of one kind, as those of `operand` and of an ExprArray are."""
    return items.size > 0 and type(items.item(0)) in _BOOLEAN_TYPES


def map_items(function: Callable[[Any], Any], items: np.ndarray) -> np.ndarray:
    """A plain array of the function's values, laid out in memory as `items` are."""
    result = np.empty_like(items, dtype=object, subok=False)
    result.flat[:] = np.fromiter(map(function, items.flat), object, items.size)
    return result


def _node(item: Any) -> Expr:
    if isinstance(item, Expr):
        return item
    if isinstance(item, np.ndarray) and item.ndim == 0:
        return _node(item.item())
    if isinstance(item, bool | np.bool_):
        return TRUE if item else FALSE
    if isinstance(item, float | numbers.Real):
        return constant(item)
    advice = "Complex numbers are not supported." if isinstance(item, numbers.Complex) else None
    raise model_error(
        f"Expected a number or an expression, got {item!r}. "
        + (advice or "Join vectors with np.concatenate or np.hstack.")
    )


def _objects(value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray) and type(value) not in (np.ndarray, ExprArray) and np.ma.is_masked(value):
        raise refusal("A masked array cannot be combined with symbols. Use its method filled, or np.where.")
    try:
        return np.asarray(value, dtype=object)
    except ValueError:
        raise model_error("The rows have different shapes. Join vectors with np.concatenate or np.hstack.") from None


def operand(value: Any) -> np.ndarray:
    """A plain array of nodes, either all conditions or none. It may share its memory with `value`."""
    items = _objects(value)
    if type(value) is float or type(value) is int:
        items[()] = constant(value)
        return items
    kinds = set(map(type, items.flat))
    if kinds <= _NUMBER_NODE_TYPES or kinds == {Condition}:
        return items
    nodes = map_items(_node, items)
    kinds = set(map(type, nodes.flat))
    return map_items(as_number, nodes) if Condition in kinds and len(kinds) > 1 else nodes


def numbers_in(value: Any) -> np.ndarray:
    """`operand`, with conditions as 1 and 0."""
    nodes = operand(value)
    return map_items(as_number, nodes) if is_boolean(nodes) else nodes


def conditions_in(value: Any) -> np.ndarray:
    """`operand`, with each number as the condition that it is not zero."""
    nodes = operand(value)
    return nodes if is_boolean(nodes) else map_items(as_condition, nodes)


def symbolic(value: Any) -> Any:
    """As an array that NumPy hands back to vms, even if it has no axes or holds only numbers."""
    return operand(value).view(ExprArray)


def symbolic_numbers(value: Any) -> Any:
    """`symbolic`, with conditions as 1 and 0."""
    return numbers_in(value).view(ExprArray)


def of_one_kind(items: np.ndarray, boolean: bool = False) -> np.ndarray:
    """Where conditions and numbers are mixed, a copy with only numbers, or only conditions. Other items stay."""
    kinds = set(map(type, items.flat))
    if kinds.isdisjoint(_BOOLEAN_TYPES) or kinds <= _BOOLEAN_TYPES:
        return items
    if boolean:
        return conditions_in(items)
    return map_items(lambda item: as_number(_node(item)) if type(item) in _BOOLEAN_TYPES else item, items)


def _graph_node(item: Any) -> Expr:
    node = _node(item)
    return as_number(node) if node is TRUE or node is FALSE else node


def as_array(value: Any) -> np.ndarray:
    """Return numbers, expressions or nested lists of them as a new plain array of nodes."""
    return map_items(_graph_node, _objects(value))


def flatten(value: Any) -> list[Expr]:
    """Return the nodes of `value` in row order."""
    return list(map(_graph_node, _objects(value).flat))


def _is_declared(item: Any) -> bool:
    return isinstance(item, Symbol) and bool(item.owner) and item.role != "integral"


def vector(items: Any) -> Any:
    """Return `items` as an array: of expressions if any is one, else of floats.

    A list of a problem's declared symbols gives a read-only array, since it stands for the quantity itself.
    """
    if not is_symbolic(items):
        return np.array(items, dtype=float)
    result = np.array(operand(items))
    result.flags.writeable = not (isinstance(items, list) and all(map(_is_declared, items)))
    return result.view(ExprArray)


def array(rows: Any) -> Any:
    """A vector or matrix of numbers and symbols, on which NumPy's functions work.

    `np.array` makes a plain array of objects from symbols, which NumPy does not hand back to vms.

    Args:
        rows: Nested lists, tuples or arrays of numbers and expressions. They are copied.

    Returns:
        An array of expressions if any item is one. Otherwise an ordinary array of floats, or of booleans if all
        items are, so one function serves symbols and numbers.

    Raises:
        ModelError: If the rows differ in length, or an item is neither a real number nor an expression.

    Example:
        >>> x = vms.Problem().variable("x", size=2)
        >>> np.linalg.inv(vms.array([[x[0], 1], [1, x[1]]])).shape
        (2, 2)
    """
    nodes = operand(rows)
    if is_symbolic(rows):
        return wrap(np.array(nodes))
    return np.array(rows, dtype=bool if is_boolean(nodes) else float)


def wrap(result: Any) -> Any:
    """What the user gets for a plain array of objects, or for a list or tuple of them."""
    if isinstance(result, np.ndarray):
        if result.dtype != object:
            return result
        return result.view(ExprArray) if result.ndim else wrap(result.item())
    return type(result)(map(wrap, result)) if type(result) in (list, tuple) else result


def broadcast(function: Callable[..., Any], *arrays: np.ndarray, order: str = "K") -> np.ndarray:
    """Apply a function of nodes to plain arrays, with the shape and the layout that a ufunc would give."""
    if not any(items.ndim for items in arrays):
        return np.array(function(*(items.item() for items in arrays)), dtype=object)
    try:
        np.broadcast(*arrays)
    except ValueError:
        shapes = " and ".join(str(items.shape) for items in arrays)
        raise model_error(f"Sizes do not match: {shapes}. Use equal sizes, or a scalar.") from None
    # NumPy would warn of the flags that folding constants leaves behind.
    with np.errstate(all="ignore"):
        return np.frompyfunc(function, len(arrays), 1)(*arrays, order=order)


def elementwise(function: Callable[..., Any], *inputs: Any) -> Any:
    """Apply a function of numbers' nodes with NumPy's broadcasting."""
    return wrap(broadcast(function, *map(numbers_in, inputs)))
