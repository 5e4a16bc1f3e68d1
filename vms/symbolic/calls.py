"""Calls of NumPy's own code with plain arrays of objects in the place of expressions."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from vms.symbolic.expr import Expr

# Older releases of NumPy give no signature for functions written in C.
_PARAMETERS_IN_C = {
    np.dot: ("a", "b", "out"),
    np.concatenate: ("arrays", "axis", "out"),
    np.putmask: ("a", "mask", "values"),
}


@functools.cache
def positional_names(function: Any) -> tuple[str, ...]:
    """The names of the parameters that can be given by position."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return _PARAMETERS_IN_C.get(function, ())
    return tuple(p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))


def plain(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def converted(value: Any, convert: Callable[[Any], Any]) -> Any:
    """With `convert` applied to each expression and each array of objects, in lists too."""
    if isinstance(value, Expr) or (isinstance(value, np.ndarray) and value.dtype == object):
        return convert(value)
    return type(value)(converted(item, convert) for item in value) if type(value) in (list, tuple) else value


def on_plain_arrays(function: Any, convert: Callable[[Any], Any], args: Any, options: dict[str, Any]) -> Any:
    """Past NumPy's dispatch, which would come back here for the items of np.hstack(x)."""
    options = {key: converted(value, convert) for key, value in options.items()}
    return getattr(function, "_implementation", function)(*converted(args, convert), **options)
