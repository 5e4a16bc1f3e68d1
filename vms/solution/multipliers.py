"""Multipliers of several constraints on the controls at once, for many instants together.

Found one at a time they stall where H is linear in a control that the constraints share, as it is in a slack.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vms.model.records import Constraint

_ITERATIONS, _CENTRING, _TO_BOUNDARY = 20, 0.1, 0.99
_TINY = 1e-12


def joint_multipliers(
    paths: Sequence[Constraint], terms: Sequence[Sequence[np.ndarray]], slope: np.ndarray, curvature: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:  # fmt: skip
    """Shape (paths, instants), positive at an upper limit. `terms` start with each path's values and slopes.

    Minimises slope·d + ½ curvature·d² over steps d in the `box` that keep the linearised paths, by a primal-dual
    interior-point iteration (Nocedal and Wright, section 16.6). Any multipliers bound the gain from above, so a
    fixed count of iterations is safe.
    """
    count, size = slope.shape
    sides = [
        (k, sign, limit)
        for k, path in enumerate(paths)
        for sign, limit in ((1, path.upper), (-1, path.lower))
        if np.isfinite(limit)
    ]
    identity = np.broadcast_to(np.eye(size), (count, size, size))
    rows = np.hstack([np.stack([sign * terms[k][1] for k, sign, _ in sides], axis=1), identity, -identity])
    margins = np.column_stack([*(sign * (limit - terms[k][0]) for k, sign, limit in sides), box[1], -box[0]])
    lengths, unit = abs(rows).sum(axis=2), abs(slope).sum(axis=1, keepdims=True)
    lengths, unit = np.where(lengths > 0, lengths, 1), np.where(unit > 0, unit, 1)
    rows, margins, slope, curvature = (
        np.nan_to_num(array, posinf=0, neginf=0)
        for array in (rows / lengths[..., None], margins / lengths, slope / unit, np.maximum(curvature, 0) / unit)
    )
    step, gaps, duals = np.zeros((count, size)), np.maximum(margins, 1), np.ones(margins.shape)
    columns = rows.transpose(0, 2, 1)
    for _ in range(_ITERATIONS):
        target = np.maximum(_CENTRING * (gaps * duals).mean(axis=1, keepdims=True), _TINY)
        misses, weights = (rows @ step[..., None])[..., 0] + gaps - margins, np.minimum(duals / gaps, 1 / _TINY)
        matrix = (columns * weights[:, None]) @ rows
        matrix += identity * (curvature + 1e-14 * matrix.max(axis=(1, 2))[:, None] + _TINY)[:, None]
        pull = (slope + curvature * step)[..., None] + columns @ (target / gaps + weights * misses)[..., None]
        change = -np.linalg.solve(matrix, pull)
        gap_change = -misses - (rows @ change)[..., 0]
        dual_change = target / gaps - duals - weights * gap_change
        fall = np.maximum(-gap_change / gaps, -dual_change / duals).max(axis=1, keepdims=True)
        share = _TO_BOUNDARY / np.maximum(fall, _TO_BOUNDARY)
        step, gaps, duals = step + share * change[..., 0], gaps + share * gap_change, duals + share * dual_change
    found = np.zeros((len(paths), count))
    for (k, sign, _), dual in zip(sides, (duals * unit / lengths).T, strict=False):
        found[k] += sign * dual
    return np.nan_to_num(found)
