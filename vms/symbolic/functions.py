"""The dispatch of NumPy's functions on expressions. A function that no module lists is refused."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from vms._errors import ModelError, model_error
from vms.symbolic import arithmetic, arranging, linalg, piecewise, reductions, updates
from vms.symbolic.arrays import ExprArray, is_boolean, numbers_in, operand, wrap
from vms.symbolic.calls import converted, on_plain_arrays, positional_names
from vms.symbolic.expr import Expr
from vms.symbolic.misuse import GENERAL_ADVICE, unsupported
from vms.symbolic.ufuncs import NUMPY_ERRORS, check_casting, wants_floats

Implementation = Callable[..., Any]

_ADAPTERS = arranging.ADAPTERS | arithmetic.ADAPTERS
_FUNCTIONS = arranging.FUNCTIONS | arithmetic.FUNCTIONS | reductions.FUNCTIONS | piecewise.FUNCTIONS | linalg.FUNCTIONS
# For these, `dtype` is more than the precision of the arithmetic.
_READING_DTYPE = {np.zeros_like, np.empty_like, np.ones_like, np.full_like, getattr(np, "astype", None)}

_SHAPE_ADVICE = "The shape of its result depends on the values. Write np.where(condition, a, b)."
_SQUARE_ADVICE = "Use np.linalg.solve, inv or det, or wrap it in vms.external."
_ADVICE = {
    **dict.fromkeys(("nonzero", "flatnonzero", "argwhere", "unique", "trim_zeros"), _SHAPE_ADVICE),
    **dict.fromkeys(("searchsorted", "digitize"), "Write np.interp or np.select, or use vms.table."),
    **dict.fromkeys(("argsort", "argpartition", "partition"), "Write np.sort, np.max or np.min."),
    "array_equiv": "Write np.all(a == b).",
    **dict.fromkeys(("lstsq", "pinv"), "Solve the normal equations with np.linalg.solve, or use vms.external."),
    **dict.fromkeys(("cholesky", "qr", "svd", "eig", "eigh", "eigvals", "eigvalsh", "slogdet"), _SQUARE_ADVICE),
}


@functools.cache
def _implementation(function: Any) -> Implementation | None:
    name = f"{function.__module__}.{function.__name__}".removeprefix("numpy.")
    return functools.partial(_ADAPTERS[name], function) if name in _ADAPTERS else _FUNCTIONS.get(name)


def _numbers(value: Any) -> Any:
    nodes = operand(value)
    return np.array(nodes, dtype=bool if is_boolean(nodes) else float)


def _unlisted(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """An array such as np.zeros_like(x) holds only numbers, and then any function may read it."""
    nodes: list[Expr] = []
    converted((*args, *options.values()), lambda value: nodes.extend(operand(value).flat))
    if options.get("out") is not None or any(node.op != "constant" for node in nodes):
        name = f"{function.__module__}.{function.__name__}".replace("numpy.", "np.")
        raise unsupported(name, _ADVICE.get(function.__name__, GENERAL_ADVICE))
    return on_plain_arrays(function, _numbers, args, options)


def _applied(function: Any, implementation: Implementation, args: list[Any], options: dict[str, Any]) -> Any:
    names, name = positional_names(function), function.__name__
    while len(args) < len(names) and names[len(args)] in options:
        args.append(options.pop(names[len(args)]))
    if function in _READING_DTYPE:
        return wrap(implementation(*args, **options))

    def taken(keyword: str) -> Any:
        if keyword not in names[: len(args)]:
            return options.pop(keyword, None)
        value, args[names.index(keyword)] = args[names.index(keyword)], None
        return value

    if function is not np.apply_along_axis and function is not np.piecewise:
        target, floats = taken("out"), wants_floats(taken("dtype"), name)
        if function is not np.copyto:
            check_casting(options.pop("casting", "same_kind"), name)
        if floats:
            args = converted(args, lambda value: numbers_in(value).view(ExprArray))
        if target is not None:
            updates.check_writable(target)
            result = implementation(*args, **options)
            if np.shape(result) != target.shape:
                raise ValueError(f"the result has shape {np.shape(result)}, and `out` {target.shape}")
            updates.store(target, result)
            return target
    return wrap(implementation(*args, **options))


def _explained(error: Exception) -> str:
    if "unexpected keyword argument" in str(error):
        keyword = str(error).split("'")[1]
        return f"the keyword '{keyword}' does not work on symbols. Leave it out."
    if "dtype('O')" in str(error) or "as indices" in str(error):
        return "positions, counts and masks must be numbers here. To choose by a symbol, write np.where."
    return str(error)


def apply_function(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """NumPy's `__array_function__` for expressions."""
    implementation = _implementation(function)
    if implementation is None:
        return _unlisted(function, args, options)
    given = {key: value for key, value in options.items() if value is not np._NoValue}
    try:
        return _applied(function, implementation, list(args), given)
    except ModelError:
        raise
    except NUMPY_ERRORS as error:
        raise model_error(f"np.{function.__name__}: {_explained(error)}") from error
