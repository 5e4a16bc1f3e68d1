"""What each operation of the graph computes, on NumPy numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


# Operations that a kernel hands to the C maths library, under the same names.
LIBM: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "cbrt": np.cbrt,
    "pow": np.power,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": _erf,
    "fmod": np.fmod,
}

# A comparison is 1 where it holds and 0 elsewhere. With an attribute k, it also holds where argument k is NaN.
COMPARISONS: dict[str, Callable[..., Any]] = {
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "ne": lambda a, b: np.not_equal(a, b) * 1.0,
}

NUMERIC: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "sqrt": np.sqrt,
    # The root of a sum of squares. Unlike sqrt, its derivatives are taken as 0 at 0.
    "norm": np.sqrt,
    "reciprocal_or_zero": lambda a: np.where(a == 0, 0.0, np.divide(1.0, a)),
    "abs": np.abs,
    "floor": np.floor,
    # The identity, with no derivative.
    "frozen": lambda a: a,
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    **COMPARISONS,
    **LIBM,
}
