"""Expression graphs: NumPy dispatch, derivatives and smooth tables."""

from vms.symbolic import methods as _methods  # noqa: F401  (gives expressions the methods of NumPy)
from vms.symbolic.arrays import ExprArray, as_array, flatten, is_symbolic, vector
from vms.symbolic.expr import ONE, ZERO, Expr, Resource, Symbol, constant, make, total

__all__ = [
    "ONE",
    "ZERO",
    "Expr",
    "ExprArray",
    "Resource",
    "Symbol",
    "as_array",
    "constant",
    "flatten",
    "is_symbolic",
    "make",
    "total",
    "vector",
]
