"""Collects the NLP's rows as A z + Σ B outputs(z), merging items that share a kernel into one block."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from vms.direct.blocks import Block
from vms.direct.layout import Rows


@dataclass(eq=False)
class Batch:
    """Items waiting to become a block. `build` takes their arrays, joined along the items."""

    build: Callable[..., Block]
    parts: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    feeds: list[list[np.ndarray]] = field(default_factory=list)
    count: int = 0
    number: int = 0


@dataclass(frozen=True, eq=False)
class Items:
    """Some items of block `batch.number`."""

    batch: Batch
    where: slice

    def feed(self, outputs: Any, rows: Any, weights: Any = 1.0) -> None:
        """Add weights × outputs to rows. The three broadcast against (items, 1)."""
        items = np.arange(self.where.start, self.where.stop)[:, None]
        self.batch.feeds.append([part.ravel() for part in np.broadcast_arrays(items, outputs, rows, weights)])


class Assembly:
    """The rows under construction."""

    def __init__(self) -> None:
        self.rows = Rows()
        self._batches: dict[Hashable, Batch] = {}
        self._linear: list[list[np.ndarray]] = [[np.empty(0, dtype=int)] * 3]

    def linear(self, rows: Any, entries: Any, weights: Any) -> None:
        """Add weights × z[entries] to rows."""
        self._linear.append([part.ravel() for part in np.broadcast_arrays(rows, entries, weights)])

    def items(self, key: Hashable, build: Callable[..., Block], *arrays: np.ndarray) -> Items:
        """Add items to the block known by `key`."""
        batch = self._batches.setdefault(key, Batch(build, number=len(self._batches)))
        batch.parts.append(arrays)
        batch.count += len(arrays[0])
        return Items(batch, slice(batch.count - len(arrays[0]), batch.count))

    def finish(self, size: int) -> tuple[sparse.csr_array, list[Block], list[sparse.csr_array]]:
        """A, the blocks, and each block's B, whose columns count through (item, output)."""
        rows, entries, weights = map(np.concatenate, zip(*self._linear, strict=True))
        matrix = sparse.csr_array((weights * 1.0, (rows, entries)), shape=(self.rows.count, size))
        matrix.eliminate_zeros()
        blocks, feeds = [], []
        for batch in self._batches.values():
            block = batch.build(*map(np.concatenate, zip(*batch.parts, strict=True)))
            items, outputs, rows, weights = map(np.concatenate, zip(*batch.feeds, strict=True))
            shape = self.rows.count, batch.count * block.outputs
            blocks.append(block)
            feeds.append(sparse.csr_array((weights * 1.0, (rows, items * block.outputs + outputs)), shape=shape))
        return matrix, blocks, feeds
