"""Tells whether stability, and not accuracy, keeps explicit steps short (Hairer and Wanner, section IV.2)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vms.symbolic import Expr
from vms.symbolic.derive import jacobian
from vms.symbolic.evaluate import Lookup, evaluate

# DOP853 is stable up to a step of about 6 over the decay rate. Steps that accuracy sets stay below this.
STIFF_STEP = 1.5


def decay_rates(rates: Sequence[Expr], states: Sequence[Expr], lookup: Lookup, points: int) -> np.ndarray:
    """The largest −Re λ among the eigenvalues of ∂rates/∂states at each point.

    It is 0 where the rates are not finite, and where another mode grows about as fast, which needs short steps anyway.
    """
    entries, matrices = jacobian(rates, states), np.zeros((points, len(states), len(states)))
    rows, columns = np.array(list(entries), dtype=int).reshape(-1, 2).T
    matrices[:, rows, columns] = evaluate(list(entries.values()), lookup, (points,))
    matrices[~np.isfinite(matrices).all(axis=(1, 2))] = 0
    real_parts = np.linalg.eigvals(matrices).real
    decay, growth = -real_parts.min(axis=1), real_parts.max(axis=1)
    return np.where(decay > 4 * growth, decay, 0.0)
