"""The least sum of impulses with a given linear effect, from its dual, whose unknown sets the primer vector."""

from __future__ import annotations

import numpy as np

_BARRIERS = 10.0 ** -np.arange(1, 7.5, 1.5)


def least_impulses(effects: np.ndarray, wanted: np.ndarray, equalities: int) -> np.ndarray:
    """Minimise Σ |v[k]| so that Σ effects[k] @ v[k] equals `wanted` in its first rows, and is no less in the rest.

    The dual maximises wanted · y with |effects[k]ᵀ y| ≤ 1; Newton's method follows its logarithmic barrier.
    """
    norms = np.linalg.norm(effects, axis=2).max(axis=0)
    effects, wanted = effects / norms[:, None], wanted / norms
    size = np.linalg.norm(np.append(wanted[:equalities], np.maximum(wanted[equalities:], 0))) + 1e-12
    wanted, signed = wanted / size, np.arange(len(wanted)) >= equalities
    y, columns = 1e-3 * signed, effects.transpose(0, 2, 1).reshape(-1, len(wanted))
    for barrier in _BARRIERS:
        for _ in range(40):
            primers = (columns @ y).reshape(-1, 3)
            weights = 2 / (1 - (primers**2).sum(axis=1))
            pulls, inverse = (
                (effects @ (weights[:, None] * primers)[..., None])[..., 0],
                signed / np.where(signed, y, 1),
            )
            gradient = wanted / barrier - pulls.sum(axis=0) + inverse
            hessian = (columns.T * weights.repeat(3)) @ columns + pulls.T @ pulls + np.diag(inverse**2 + 1e-9)
            step = np.linalg.solve(hessian, gradient)
            decrement, changes = np.sqrt(abs(step @ gradient)), (columns @ step).reshape(-1, 3)
            if decrement < 0.2:
                break
            # As far as the nearest boundary allows, but never less than the step that is always safe.
            a, b, c = (changes**2).sum(axis=1), (primers * changes).sum(axis=1), 2 / weights
            longest_step = 1 / max(((b + np.sqrt(b * b + a * c)) / c).max(), (-step * inverse).max(), 1e-9)
            y = y + step * max(min(1, 0.8 * longest_step), 1 / (1 + decrement))
    # The primal point of the last Newton step meets the equalities exactly.
    along = (weights * (primers * changes).sum(axis=1))[:, None]
    return size * barrier * weights[:, None] * (primers + changes + primers * along)
