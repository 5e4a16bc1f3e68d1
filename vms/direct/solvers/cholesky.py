"""Sparse LDLᵀ without pivoting: CHOLMOD from scikit-sparse where it is installed, else SciPy's SuperLU."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Factor:
    """By Sylvester's law, `negative_pivots` is the number of negative eigenvalues."""

    solve: Callable[[np.ndarray], np.ndarray]
    negative_pivots: int


@functools.cache
def cholmod() -> Any:
    """scikit-sparse's module, if it is there with the interface of its 0.4 series."""
    try:
        from sksparse import cholmod as module
    except ImportError:
        return None
    return module if hasattr(module, "analyze") else None


def factorize(matrix: Any) -> Factor | None:
    """Factor a sparse symmetric matrix that is definite or quasi-definite. None if a pivot is zero or not finite."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_matrix(matrix)
    if not np.isfinite(matrix.data).all():
        return None
    if cholmod():
        try:
            factor = cholmod().cholesky(matrix, mode="simplicial")
        except cholmod().CholmodError:
            return None
        solve, pivots = factor, factor.D()
    else:
        # SuperLU's minimum-degree ordering is quadratic in a dense row's length; COLAMD sets such rows aside.
        try:
            factor = splu(matrix, permc_spec="COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        solve, pivots = factor.solve, factor.U.diagonal()
    return Factor(solve, int(np.count_nonzero(pivots < 0))) if np.isfinite(pivots).all() else None
