"""The solver's coordinates for a control polynomial.

A control is guessed, reported and stored as its values at Gauss-Legendre nodes. IPOPT sees the Bernstein
coefficients of the same polynomial: it lies within their range, so bounds on them hold on the whole segment.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from vms.solution.pieces import gauss_legendre


def basis(degree: int, s: Any) -> list[Any]:
    """The Bernstein polynomials at `s`, a number, an array or an expression."""
    return [math.comb(degree, k) * s**k * (1 - s) ** (degree - k) for k in range(degree + 1)]


@functools.cache
def to_node_values(degree: int) -> np.ndarray:
    """The matrix from coefficients to values at the degree + 1 Gauss-Legendre nodes."""
    return np.column_stack(basis(degree, gauss_legendre(degree + 1)[0]))


@functools.cache
def from_node_values(degree: int) -> np.ndarray:
    """The inverse of `to_node_values`."""
    return np.linalg.inv(to_node_values(degree))
