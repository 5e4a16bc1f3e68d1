"""Collects the NLP's rows as A z + B outputs(z), merging items that share a kernel into one block."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vms.direct.transcription.blocks import Block
from vms.direct.transcription.layout import Rows


class Terms(NamedTuple):
    """The entries of a sparse matrix. Those in the same place add up."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


def _spread(*parts: Any) -> np.ndarray:
    """A row for each of the parts, which broadcast against each other."""
    table = np.empty((len(parts), *np.broadcast(*parts).shape))
    for k, part in enumerate(parts):
        table[k] = part
    return table.reshape(len(parts), -1)


def _terms(tables: list[np.ndarray]) -> Terms:
    table = np.hstack(tables)
    rows, columns, weights = table[:, table[2] != 0]
    return Terms(rows.astype(np.int64), columns.astype(np.int64), weights)


@dataclass(eq=False)
class Batch:
    """Items waiting to become a block. `build` takes their arrays, joined along the items."""

    build: Callable[..., Block]
    parts: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    feeds: list[np.ndarray] = field(default_factory=list)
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
        self.batch.feeds.append(_spread(items, outputs, rows, weights))


class Assembly:
    """The rows under construction."""

    def __init__(self) -> None:
        self.rows = Rows()
        self._batches: dict[Hashable, Batch] = {}
        self._linear = [np.empty((3, 0))]

    def linear(self, rows: Any, entries: Any, weights: Any) -> None:
        """Add weights × z[entries] to rows."""
        self._linear.append(_spread(rows, entries, weights))

    def items(self, key: Hashable, build: Callable[..., Block], *arrays: np.ndarray) -> Items:
        """Add items to the block known by `key`."""
        batch = self._batches.setdefault(key, Batch(build, number=len(self._batches)))
        batch.parts.append(arrays)
        batch.count += len(arrays[0])
        return Items(batch, slice(batch.count - len(arrays[0]), batch.count))

    def finish(self) -> tuple[Terms, list[Block], Terms]:
        """A, the blocks, and B, whose columns count through (block, item, output)."""
        blocks, feeds, first = [], [], 0
        for batch in self._batches.values():
            block = batch.build(*map(np.concatenate, zip(*batch.parts, strict=True)))
            items, outputs, rows, weights = np.hstack(batch.feeds)
            blocks.append(block)
            feeds.append(np.array([rows, first + items * block.outputs + outputs, weights]))
            first += batch.count * block.outputs
        return _terms(self._linear), blocks, _terms(feeds)
