"""Arrays that vector loads can read at full speed."""

from __future__ import annotations

import ctypes
import math

import numpy as np

# Entries in a cache line.
_LINE = 8


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    return aligned_arrays(shape)[0]


def aligned_arrays(*shapes: tuple[int, ...]) -> list[np.ndarray]:
    """Several, from one allocation."""
    sizes = [math.prod(shape) for shape in shapes]
    raw, arrays = np.zeros(sum(sizes) + _LINE * (len(sizes) + 1)), []
    at = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) // 8 % _LINE
    for size, shape in zip(sizes, shapes, strict=True):
        arrays.append(raw[at : at + size].reshape(shape))
        at += size + -size % _LINE
    return arrays
