"""A block's derivatives by central differences.

No two items of a block share an output, so one variable is moved in all of them at once: the number of
evaluations depends on the size of a segment, not on the number of segments.
"""

from __future__ import annotations

import numpy as np

from vms.direct.transcription.blocks import Block

_FIRST_STEP = 2.0**-17
_SECOND_STEP = 2.0**-13


def _moved(block: Block, x: np.ndarray, *moves: tuple[int, np.ndarray]) -> np.ndarray:
    x = x.copy()
    for column, step in moves:
        x[:, column] += step
    return block.values(x)


def jacobian(block: Block, x: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """As `Block.jacobian`. Where one side is not finite, as beyond a bound, the difference is one-sided."""
    entries = block.jacobian_entries
    result = np.empty((len(x), len(entries)))
    for column in np.unique(entries[:, 1]):
        step = _FIRST_STEP * scales[:, column]
        above, below = _moved(block, x, (column, step)), _moved(block, x, (column, -step))
        change = (above - below) / 2
        if not np.isfinite(change).all():
            middle = block.values(x)
            change = np.where(np.isfinite(change), change, np.where(np.isfinite(above), above - middle, middle - below))
        in_column = entries[:, 1] == column
        result[:, in_column] = change[:, entries[in_column, 0]] / step[:, None]
    return result


def hessian(block: Block, x: np.ndarray, scales: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As the first result of `Block.hessian`, from values alone: two evaluations for each entry."""
    steps, middle = _SECOND_STEP * scales, block.values(x)

    def bend(*columns: int) -> np.ndarray:
        above, below = (_moved(block, x, *((c, sign * steps[:, c]) for c in columns)) for sign in (1, -1))
        return (weights * ((above - middle) + (below - middle))).sum(axis=1)

    alone = {column: bend(column) for column in np.unique(block.hessian_entries)}
    result = np.empty((len(x), len(block.hessian_entries)))
    for k, (i, j) in enumerate(block.hessian_entries):
        result[:, k] = (alone[i] if i == j else (bend(i, j) - alone[i] - alone[j]) / 2) / (steps[:, i] * steps[:, j])
    return np.nan_to_num(result, posinf=0, neginf=0)
