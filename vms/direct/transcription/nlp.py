"""The scaled NLP: its functions, sparse Jacobian and Hessian over the free entries of z."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from vms.direct.options import DIFFERENCES
from vms.direct.transcription.evaluation import Evaluation
from vms.direct.transcription.layout import EASE
from vms.direct.transcription.maps import Map, distinct
from vms.direct.transcription.mesh import Mesh
from vms.direct.transcription.segments import repeats_itself
from vms.direct.transcription.stages import CURVATURE, LOAD, SLOPES, SWEEP, SWEPT_VALUES, VALUES, Stages
from vms.direct.transcription.transcription import Transcription
from vms.kernels.calls import in_turn
from vms.kernels.jit import Calls, loop
from vms.symbolic import Symbol


@loop
def _push(values: np.ndarray, lower: np.ndarray, upper: np.ndarray, push: float) -> None:
    for k in range(len(values)):
        span = upper[k] - lower[k]
        least = lower[k] + push * min(min(max(abs(lower[k]), 1.0), 1e300), span)
        most = upper[k] - push * min(min(max(abs(upper[k]), 1.0), 1e300), span)
        raised = least if values[k] < least else values[k]
        values[k] = most if raised > most else raised


def pushed(values: np.ndarray, lower: np.ndarray, upper: np.ndarray, push: float) -> np.ndarray:
    """Off each bound by `push` times its size, which counts as at least 1, or times the distance to the other."""
    if not len(values) == len(lower) == len(upper):
        raise ValueError(f"There are {len(values)} values for {len(lower)} pairs of bounds.")
    result = np.array(values, dtype=float)
    _push(result, lower, upper, push)
    return result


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
        self.calls_python = any(block.resources.calls_python for block in self.blocks)
        self._at = Evaluation(self.blocks, layout, self.free)

        lower, upper, row_scales = transcription.rows.table()
        self.row_factors = 1 / row_scales
        self.row_factors[0] *= objective_weight
        self._map_jacobian()
        self._map_rows()
        self._map_hessian()
        ease = EASE * (lower < upper)
        self.lower = (lower * self.row_factors - ease)[self.kept[1:]]
        self.upper = (upper * self.row_factors + ease)[self.kept[1:]]
        equalities = np.flatnonzero(self.lower == self.upper)
        if len(equalities) == self.size > 0 and any(
            repeats_itself(phase, path) for phase in transcription.model.phases for path in phase.paths
        ):
            # IPOPT would take the problem for a square one, and ignore the objective.
            self.lower[equalities[-1]] -= EASE
            self.upper[equalities[-1]] += EASE
        sizes = self.size, len(self.kept), len(self.jacobian_structure[0]), len(self.hessian_structure[0])
        self._rows = np.empty(len(self.row_factors))
        sweeps = {name for name in ("gradient", "jacobian", "hessian") if sources[name] != DIFFERENCES}
        self.stages = Stages(self._bound, sizes, (bool(sweeps - {"hessian"}), "hessian" in sweeps, self._at.adapts))

    def _map_rows(self) -> None:
        feed, linear, offsets = self.transcription.feed, self.transcription.linear, self.transcription.offsets
        constant = np.flatnonzero(offsets)
        rows = np.concatenate([feed.rows, linear.rows, constant])
        weights = np.concatenate([feed.weights, linear.weights, offsets[constant]])
        rest = np.append(linear.columns, np.full(len(constant), self._at.one))
        self._output_places = [self._at.places(order, lambda block: np.arange(block.outputs)) for order in (0, 1)]
        self._row_maps = [
            Map(rows, np.append(places[feed.columns], rest), weights, len(offsets)) for places in self._output_places
        ]
        self._function_map = Map(np.arange(len(self.kept)), self.kept, self.row_factors[self.kept], len(self.kept))

    def _map_jacobian(self) -> None:
        feed, linear = self.transcription.feed, self.transcription.linear
        # A block lists its entries output by output, so each term of the feed takes a run of them.
        counts = np.concatenate(
            [np.tile(np.bincount(b.jacobian_entries[:, 0], minlength=b.outputs), len(b.variables)) for b in self.blocks]
        )
        repeats = counts[feed.columns]
        skips = (counts.cumsum() - counts)[feed.columns] - (repeats.cumsum() - repeats)
        taken = skips.repeat(repeats) + np.arange(repeats.sum())
        variables = np.concatenate([block.variables[:, block.jacobian_entries[:, 1]].ravel() for block in self.blocks])
        columns = self._column[np.append(variables[taken], linear.columns)]
        live = np.flatnonzero(columns >= 0)
        rows, columns = np.append(feed.rows.repeat(repeats), linear.rows)[live], columns[live]
        places = self._at.places(1, lambda block: block.jacobian_at)
        sources = np.append(places[taken], np.full(len(linear.rows), self._at.one))[live]
        weights = np.append(feed.weights.repeat(repeats), linear.weights)[live]
        weights *= self.row_factors[rows] * self.scale[columns]

        used = np.bincount(np.append(rows, 0), minlength=len(self.row_factors)) > 0
        self.kept, objective, rest = np.flatnonzero(used), np.flatnonzero(rows == 0), np.flatnonzero(rows)
        self._gradient_map = Map(columns[objective], sources[objective], weights[objective], self.size)
        rows, columns, which = distinct((used.cumsum() - 2)[rows[rest]], columns[rest], (len(used), self.size))
        self._jacobian_map = Map(which, sources[rest], weights[rest], len(rows))
        self.jacobian_structure = rows, columns

    def _map_hessian(self) -> None:
        first, second = (
            self._column[np.concatenate([b.variables[:, b.hessian_entries[:, side]].ravel() for b in self.blocks])]
            for side in (0, 1)
        )
        off_diagonal = np.concatenate(
            [np.tile(np.not_equal(*b.hessian_entries.T), len(b.variables)) for b in self.blocks]
        )
        live = np.flatnonzero((first >= 0) & (second >= 0))
        first, second = first[live], second[live]
        # Where an item takes one variable twice, both mirror entries land on the diagonal.
        weights = self.scale[first] * self.scale[second] * (1 + (off_diagonal[live] & (first == second)))
        rows, columns, which = distinct(np.maximum(first, second), np.minimum(first, second), (self.size, self.size))
        self._hessian_map = Map(which, self._at.places(2, lambda block: block.hessian_at)[live], weights, len(rows))
        self.hessian_structure = rows, columns

    def _bound(self, stage: int) -> Calls:
        """The calls that make one stage of an evaluation."""
        at, out = self._at, self.stages
        if stage == LOAD:
            return at.loading(out.x)
        if stage == SWEEP:
            return at.sweeping(1)
        if stage in (VALUES, SWEPT_VALUES):
            calls: list[Callable[[], None]] = [at.sweeping(0)] if stage == VALUES else []
            calls.append(self._row_maps[stage == SWEPT_VALUES].bound(at.memory, self._rows))
            calls += [self._spoil_unless_settled] * at.adapts
            return in_turn([*calls, self._function_map.bound(self._rows, out.functions)])
        if stage == SLOPES:
            maps = {
                "gradient": self._gradient_map.bound(at.memory, out.gradient),
                "jacobian": self._jacobian_map.bound(at.memory, out.jacobian),
            }
            # Differences write over the sweep's derivatives, so they come last.
            later = [maps.pop(name) for name in list(maps) if self.sources[name] == DIFFERENCES]
            return in_turn([*maps.values(), *[at.differencing(1)] * bool(later), *later])
        feed, place = self.transcription.feed, np.full(len(self.row_factors), -1)
        place[self.kept] = np.arange(len(self.kept))
        live = np.flatnonzero(place[feed.rows] >= 0)
        rows = feed.rows[live]
        weighing = Map(feed.columns[live], place[rows], feed.weights[live] * self.row_factors[rows], len(at.weights))
        second_order = at.differencing(2) if self.sources["hessian"] == DIFFERENCES else at.sweeping(2)
        return in_turn(
            [weighing.bound(out.weights, at.weights), second_order, self._hessian_map.bound(at.memory, out.hessian)]
        )

    def _spoil_unless_settled(self) -> None:
        if not self._at.settled:
            self._rows.fill(np.nan)

    def restart(self, values: Mapping[Symbol, float]) -> None:
        """Forget the points visited, and give these values to the parameters."""
        layout = self.transcription.layout
        entries = [layout.index[symbol] for symbol in values]
        if entries:
            layout.start[entries] = list(values.values())
            layout.fix(entries)
            for block in self.blocks:
                block.data[:, : block.parameters.shape[1]] = layout.start[block.parameters]
        self._at.forget()
        self.stages.forget()

    def inside(self, x: np.ndarray, push: float) -> np.ndarray:
        """`x` moved off its bounds, as IPOPT will move it."""
        return pushed(x, self.x_lower, self.x_upper, push)

    def unscaled(self, x: np.ndarray) -> np.ndarray:
        """The whole of z."""
        z = self.transcription.layout.start.copy()
        z[self.free] = x * self.scale
        return z

    def locals(self, x: np.ndarray) -> list[np.ndarray]:
        """Each block's variables."""
        self.stages.reach(x, LOAD)
        return self._at.locals

    def _by_block(self, outputs: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum([len(block.variables) * block.outputs for block in self.blocks]).tolist()
        return [
            outputs[end - len(block.variables) * block.outputs : end].reshape(-1, block.outputs)
            for end, block in zip(ends, self.blocks, strict=True)
        ]

    def outputs(self, x: np.ndarray) -> list[np.ndarray]:
        """Each block's outputs."""
        self.stages.reach(x, VALUES)
        return self._by_block(self._at.memory[self._output_places[self.stages.values_are_swept]])

    def all_rows(self, x: np.ndarray) -> np.ndarray:
        """Every row of the transcription, in the user's units."""
        self.stages.reach(x, VALUES)
        return self._rows.copy()

    def functions(self, x: np.ndarray) -> np.ndarray:
        self.stages.reach(x, VALUES)
        return self.stages.functions.copy()

    def take_steps(self, meshes: Mapping[str, Mesh]) -> None:
        """Change to meshes that differ only in their numbers of steps."""
        self.transcription.take_steps(meshes)
        self._at.forget()
        self.stages.unbind()

    def expect_many_solves(self) -> None:
        """Take faster kernels, where they are worth compiling for a problem that is solved again and again."""
        for block in self.blocks:
            block.expect_many_solves()
        self._at.forget()
        self.stages.unbind()

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self.stages.reach(x, SLOPES)
        return self.stages.gradient.copy()

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The entries at `jacobian_structure`."""
        self.stages.reach(x, SLOPES)
        return self.stages.jacobian.copy()

    def weighted_gradients(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Jᵀ × weights."""
        rows, columns = self.jacobian_structure
        return np.bincount(columns, self.jacobian(x) * weights[rows], self.size)

    def row_weights(self, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        """The Lagrangian's weight on each of the transcription's rows."""
        weights = np.zeros(len(self.row_factors))
        weights[0], weights[self.kept[1:]] = objective_factor, multipliers
        return weights * self.row_factors

    def output_weights(self, row_weights: np.ndarray) -> list[np.ndarray]:
        """The same weights on each block's outputs."""
        feed = self.transcription.feed
        return self._by_block(np.bincount(feed.columns, feed.weights * row_weights[feed.rows], len(self._at.weights)))

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        """The Lagrangian's entries at `hessian_structure`, its lower triangle."""
        self.stages.weights[0], self.stages.weights[1:] = objective_factor, multipliers
        self.stages.reach(x, CURVATURE)
        return self.stages.hessian.copy()

    def violations(self, x: np.ndarray) -> np.ndarray:
        """How far each scaled constraint lies beyond its bounds, with the sign of that excess."""
        values = self.functions(x)[1:]
        with np.errstate(invalid="ignore"):
            return values - np.minimum(np.maximum(values, self.lower), self.upper)
