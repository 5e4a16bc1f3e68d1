"""The penalty in the averaged problem's objective that keeps the steering determined."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from vms.averaging.ipopt import Block

# The damping of a change that varies from point to point, over that of an even one.
_ROUGHNESS = 20.0


class WeightPenalty:
    """A price on moving the steering weights from `origin`, as in a proximal-point method.

    Where the engine is off, or on, all round the orbit, nothing else fixes them. If only their direction counts, the
    penalty also `holds_length` near 1.
    """

    def __init__(self, origin: np.ndarray, damping: float, holds_length: bool) -> None:
        count = len(origin)
        steps = sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)
        self._matrix = (damping / count * (sparse.eye_array(count) + _ROUGHNESS * steps.T @ steps)).tocsr()
        self._origin, self._stiffness = origin, holds_length / count

    def value(self, weights: np.ndarray) -> float:
        moved, stretch = weights - self._origin, (weights**2).sum(axis=1) - 1
        return (moved * (self._matrix @ moved)).sum() / 2 + self._stiffness * stretch @ stretch

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        stretch = (weights**2).sum(axis=1, keepdims=True) - 1
        return self._matrix @ (weights - self._origin) + 4 * self._stiffness * stretch * weights

    def hessian(self, weights: np.ndarray, places: np.ndarray, factor: float) -> list[Block]:
        """One triangle of it times `factor`, where the weights are the variables at `places`."""
        stretch, (i, j) = (weights**2).sum(axis=1, keepdims=True) - 1, np.tril_indices(weights.shape[1])
        return [
            (places, places, factor * (self._matrix.diagonal()[:, None] + 4 * self._stiffness * stretch)),
            (places[1:], places[:-1], factor * self._matrix.diagonal(1)[:, None]),
            (places[:, i], places[:, j], factor * 8 * self._stiffness * weights[:, i] * weights[:, j]),
        ]
