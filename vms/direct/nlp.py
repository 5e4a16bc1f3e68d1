"""The scaled NLP: its functions, sparse Jacobian and Hessian over the free entries of z."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from vms.direct import differences
from vms.direct.layout import EASE
from vms.direct.mesh import Mesh
from vms.direct.options import DIFFERENCES
from vms.direct.transcription import Transcription


def _gathered(rows: np.ndarray, columns: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct (row, column) pairs in row order, and which of them each given pair is."""
    keys, which = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
    return *np.divmod(keys, width), which


class Nlp:
    """Minimise functions(x)[0] subject to lower ≤ functions(x)[1:] ≤ upper and x_lower ≤ x ≤ x_upper.

    x is z[free] over its scale. The functions are the transcription's rows `kept`, those that depend on
    something free, times `row_factors`. Each derivative is a fixed sparse map of the blocks' entries.
    """

    def __init__(self, transcription: Transcription, sources: Mapping[str, str], objective_weight: float) -> None:
        self.transcription, self.sources = transcription, sources
        self.blocks = transcription.blocks
        layout = transcription.layout
        self.free = np.flatnonzero(layout.lower < layout.upper)
        self.size = len(self.free)
        self.scale = layout.scale[self.free]
        self.start, self.x_lower, self.x_upper = (
            z[self.free] / self.scale for z in (layout.start, layout.lower, layout.upper)
        )
        self._column = np.full(layout.size, -1)
        self._column[self.free] = np.arange(self.size)

        lower, upper, row_scales = transcription.rows.table()
        self.row_factors = 1 / row_scales
        self.row_factors[0] *= objective_weight
        self._map_jacobian()
        self._map_hessian()
        ease = EASE * (lower < upper)
        self.lower = (lower * self.row_factors - ease)[self.kept[1:]]
        self.upper = (upper * self.row_factors + ease)[self.kept[1:]]
        self._feed = sparse.hstack(transcription.feeds, format="csr")
        self._feed_transposed = self._feed.T.tocsr()
        self._spans = list(itertools.pairwise(np.cumsum([0, *(own.shape[1] for own in transcription.feeds)]).tolist()))
        self._visited: bytes | None = None

    def _map_jacobian(self) -> None:
        transcription = self.transcription
        linear = transcription.linear.tocoo()
        # The last source is the constant 1, which carries the linear part.
        parts, first = [], 0
        for block, feed in zip(self.blocks, transcription.feeds, strict=True):
            outputs, variables = block.jacobian_entries.T
            # Each entry of the feed takes all the Jacobian's entries of its output, which stand together in `order`.
            order, counts = np.argsort(outputs, kind="stable"), np.bincount(outputs, minlength=block.outputs)
            items, fed = np.divmod(feed.indices.astype(np.int64), block.outputs)
            repeats = counts[fed]
            skips = (counts.cumsum() - counts)[fed] - (repeats.cumsum() - repeats)
            entry, item = order[skips.repeat(repeats) + np.arange(repeats.sum())], items.repeat(repeats)
            rows = np.arange(feed.shape[0]).repeat(np.diff(feed.indptr)).repeat(repeats)
            sources = first + item * len(outputs) + entry
            parts.append((rows, block.variables[item, variables[entry]], sources, feed.data.repeat(repeats)))
            first += len(block.variables) * len(outputs)
        parts.append((linear.row, linear.col, np.full(linear.nnz, first), linear.data))
        rows, entries, sources, weights = map(np.concatenate, zip(*parts, strict=True))
        live = self._column[entries] >= 0
        rows, entries, sources, weights = rows[live], entries[live], sources[live], weights[live]
        weights = weights * self.row_factors[rows] * transcription.layout.scale[entries]
        rows, columns, which = _gathered(rows, self._column[entries], self.size + 1)
        mapping = sparse.csr_array((weights, (which, sources)), shape=(len(rows), first + 1))
        self.kept = np.unique(np.append(rows, 0))
        split = np.count_nonzero(rows == 0)
        self._gradient_map, self._gradient_columns = mapping[:split], columns[:split]
        self._jacobian_map = mapping[split:]
        self.jacobian_structure = np.searchsorted(self.kept, rows[split:]) - 1, columns[split:]

    def _map_hessian(self) -> None:
        sides = [
            np.concatenate([block.variables[:, block.hessian_entries[:, side]].ravel() for block in self.blocks])
            for side in (0, 1)
        ]
        off_diagonal = np.concatenate(
            [np.tile(np.not_equal(*b.hessian_entries.T), len(b.variables)) for b in self.blocks]
        )
        scale = self.transcription.layout.scale
        # Where an item takes one variable twice, both mirror entries land on the diagonal.
        weights = scale[sides[0]] * scale[sides[1]] * (1 + (off_diagonal & (sides[0] == sides[1])))
        first, second = self._column[sides[0]], self._column[sides[1]]
        live = np.flatnonzero((first >= 0) & (second >= 0))
        rows, columns, which = _gathered(
            np.maximum(first, second)[live], np.minimum(first, second)[live], self.size + 1
        )
        self._hessian_map = sparse.csr_array((weights[live], (which, live)), shape=(len(rows), len(weights)))
        self.hessian_structure = rows, columns

    def inside(self, x: np.ndarray, push: float) -> np.ndarray:
        """`x` moved off its bounds, as IPOPT will move it."""
        span = self.x_upper - self.x_lower
        sizes = (np.nan_to_num(abs(side), posinf=0) for side in (self.x_lower, self.x_upper))
        low, high = (push * np.minimum(np.maximum(1, size), span) for size in sizes)
        return np.clip(x, self.x_lower + low, self.x_upper - high)

    def unscaled(self, x: np.ndarray) -> np.ndarray:
        """The whole of z."""
        z = self.transcription.layout.start.copy()
        z[self.free] = x * self.scale
        return z

    def visit(self, x: np.ndarray) -> None:
        """Make `x` the current point: `z`, and `locals` for each block."""
        if (key := x.tobytes()) != self._visited:
            self._visited = None
            self.z = self.unscaled(x)
            self.locals = [self.z.take(block.variables) for block in self.blocks]
            settled = [block.settle(local) for block, local in zip(self.blocks, self.locals, strict=True)]
            self._settled = all(settled)
            self._known: dict[str, np.ndarray] = {}
            self._visited = key

    def outputs(self, x: np.ndarray) -> list[np.ndarray]:
        """Each block's outputs."""
        self.visit(x)
        return [block.values(local) for block, local in zip(self.blocks, self.locals, strict=True)]

    def all_rows(self, x: np.ndarray) -> np.ndarray:
        """Every row of the transcription, in the user's units."""
        self.visit(x)
        if "rows" not in self._known:
            outputs = np.concatenate([values.ravel() for values in self.outputs(x)])
            rows = self._feed @ outputs + self.transcription.linear @ self.z + self.transcription.offsets
            self._known["rows"] = rows if self._settled else rows * np.nan
        return self._known["rows"]

    def functions(self, x: np.ndarray) -> np.ndarray:
        rows = self.all_rows(x)
        if "functions" not in self._known:
            self._known["functions"] = (rows * self.row_factors).take(self.kept)
        return self._known["functions"]

    def take_steps(self, meshes: Mapping[str, Mesh]) -> None:
        """Change to meshes that differ only in their numbers of steps."""
        self.transcription.take_steps(meshes)
        self._visited = None

    def _block_scales(self) -> list[np.ndarray]:
        return [self.transcription.layout.scale[block.variables] for block in self.blocks]

    def _first_order(self, x: np.ndarray, mapping: sparse.csr_array, source: str) -> np.ndarray:
        self.visit(x)
        if source not in self._known:
            if source == DIFFERENCES:
                parts = list(map(differences.jacobian, self.blocks, self.locals, self._block_scales()))
            else:
                parts = [block.jacobian(local) for block, local in zip(self.blocks, self.locals, strict=True)]
            self._known[source] = np.concatenate([*(part.ravel() for part in parts), [1.0]])
        return mapping @ self._known[source]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = np.zeros(self.size)
        gradient[self._gradient_columns] = self._first_order(x, self._gradient_map, self.sources["gradient"])
        return gradient

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The entries at `jacobian_structure`."""
        return self._first_order(x, self._jacobian_map, self.sources["jacobian"])

    def jacobian_matrix(self, x: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((self.jacobian(x), self.jacobian_structure), shape=(len(self.lower), self.size))

    def row_weights(self, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        """The Lagrangian's weight on each of the transcription's rows."""
        weights = np.zeros(len(self.row_factors))
        weights[0], weights[self.kept[1:]] = objective_factor, multipliers
        return weights * self.row_factors

    def output_weights(self, row_weights: np.ndarray) -> list[np.ndarray]:
        """The same weights on each block's outputs."""
        weights = self._feed_transposed @ row_weights
        return [weights[a:b].reshape(-1, own.outputs) for (a, b), own in zip(self._spans, self.blocks, strict=True)]

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        """The Lagrangian's entries at `hessian_structure`, its lower triangle."""
        self.visit(x)
        weights = self.output_weights(self.row_weights(multipliers, objective_factor))
        if self.sources["hessian"] == DIFFERENCES:
            parts = list(map(differences.hessian, self.blocks, self.locals, self._block_scales(), weights))
        else:
            parts = [block.hessian(*own)[0] for block, *own in zip(self.blocks, self.locals, weights, strict=True)]
        return self._hessian_map @ np.concatenate([part.ravel() for part in parts])

    def violations(self, x: np.ndarray) -> np.ndarray:
        """How far each scaled constraint lies beyond its bounds, with the sign of that excess."""
        values = self.functions(x)[1:]
        with np.errstate(invalid="ignore"):
            return values - np.clip(values, self.lower, self.upper)
