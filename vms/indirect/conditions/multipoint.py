"""Multiple shooting over arcs with different equations, in the form that `homotopy` takes."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from vms.indirect.conditions.boundary import Conditions, Leg
from vms.indirect.shooting.residuals import timed
from vms.integrate.switched import Steps
from vms.kernels.pointwise import Compiled
from vms.symbolic import Symbol

TOLERANCE = 1e-12
_MOST_STEPS = 50_000


class Boundary:
    """The conditions, compiled. After them come Φ and the signs."""

    def __init__(self, conditions: Conditions) -> None:
        legs = conditions.legs
        self.conditions = conditions
        self.unknowns = [*(leg.duration for leg in legs), *conditions.constants, *conditions.multipliers]
        self.ends = [[own for leg in legs for own in leg.ends[end].values()] for end in (0, 1)]
        self.inputs = [*self.ends[0], *self.ends[1], *self.unknowns, *conditions.parameters]
        outputs = [
            *(row for _, row in conditions.rows),
            conditions.potential,
            *(own.expression for own in conditions.signs),
        ]
        self.function = Compiled(outputs, self.inputs)


class MultipointShooter:
    """z holds y at the start of each segment and then `boundary.unknowns`, all over their `sizes`.

    `cuts[leg]` are the fractions of an arc at which its segments meet. Residuals are multiplied by `weights`.
    """

    # Conditions may repeat each other, as where a phase starts on a limit, so steps are by least squares.
    redundant = True

    def __init__(
        self, boundary: Boundary, cuts: Sequence[np.ndarray], sizes: np.ndarray, tolerance: float = TOLERANCE
    ) -> None:
        self.boundary, self.cuts, self.sizes, self.tolerance = boundary, cuts, sizes, tolerance
        self.legs = boundary.conditions.legs
        self.knots = np.arange(sum(len(own) - 1 for own in cuts) + 1)
        self.weights: Any = 1.0
        self._most_steps = _MOST_STEPS
        self.nodes, count = [], 0
        for leg, own in zip(self.legs, cuts, strict=True):
            self.nodes.append(count + np.arange((len(own) - 1) * len(leg.law.y)).reshape(len(own) - 1, -1))
            count += self.nodes[-1].size
        # Places in z followed by the parameters.
        self.place: dict[Symbol, int] = {
            own: count + k for k, own in enumerate(boundary.unknowns + boundary.conditions.parameters)
        }

    def scales(self, z: np.ndarray) -> np.ndarray:
        return np.ones(len(z))

    def inputs_of(self, leg: Leg) -> list[int]:
        return [self.place[own] for own in (leg.duration, *leg.law.terms.constants)]

    def propagate(self, k: int, values: np.ndarray, most_steps: int) -> Steps | None:
        leg, nodes = self.legs[k], self.nodes[k]
        with timed():
            return leg.law.system.propagate(
                values[nodes],
                np.diff(self.cuts[k]),
                values[self.inputs_of(leg)],
                self.tolerance * self.sizes[nodes[0]],
                most_steps,
            )

    def shoot(self, z: np.ndarray, parameters: np.ndarray) -> MultipointShot | None:
        """None where a flight fails."""
        values, flights = np.append(z * self.sizes, parameters), []
        for k in range(len(self.legs)):
            if (steps := self.propagate(k, values, self._most_steps)) is None:
                return None
            flights.append(steps)
        # A trial that needs far more steps than the last one has strayed, and is not worth flying to its end.
        self._most_steps = min(1000 + 10 * max(len(own.widths) for own in flights), _MOST_STEPS)
        shot = MultipointShot(self, z, parameters, flights)
        return shot if np.isfinite(shot.residuals).all() else None


class MultipointShot:
    """`residuals` are each arc's gaps and implicit equations, and then the conditions."""

    def __init__(self, shooter: MultipointShooter, z: np.ndarray, parameters: np.ndarray, flights: list[Steps]) -> None:
        self.shooter, self.z, self.parameters, self.flights = shooter, z, parameters, flights
        self.values = values = np.append(z * shooter.sizes, parameters)
        boundary, parts, self._consistency = shooter.boundary, [], []
        for leg, nodes, steps in zip(shooter.legs, shooter.nodes, flights, strict=True):
            parts.append((steps.finals[:-1] - values[nodes[1:]])[:, : leg.law.shared].ravel())
            columns = np.hstack([nodes, np.tile(np.array(shooter.inputs_of(leg)[1:], dtype=int), (len(nodes), 1))])
            levels, slopes = (
                leg.law.consistency(values[columns]) if leg.law.implicit else (np.empty(0), np.empty((0, 0, 0)))
            )
            parts.append(levels.ravel())
            self._consistency.append((slopes, columns))
        rest = len(boundary.unknowns) + len(parameters)
        given = np.concatenate(
            [*(values[own[0]] for own in shooter.nodes), *(own.finals[-1] for own in flights), values[-rest:]]
        )
        (levels,), (slopes,) = boundary.function(given[None])
        count = len(boundary.conditions.rows)
        self.point = dict(zip(boundary.inputs, given.tolist(), strict=True))
        self.residuals = np.concatenate([*parts, levels[:count]]) * shooter.weights
        self.signs, self.slopes = levels[count + 1 :], slopes[:count]
        self.potential_slopes = dict(zip(boundary.inputs, slopes[count].tolist(), strict=True))

    def _block(self, slopes: np.ndarray, columns: np.ndarray) -> Any:
        """Rows from slopes[item, row, column], where item k has its own `columns[k]`."""
        items, rows, width = slopes.shape
        places = np.broadcast_to(columns[:items, None, :width], slopes.shape).ravel()
        return sparse.csr_array(
            (slopes.ravel(), places, np.arange(items * rows + 1) * width), (items * rows, len(self.values))
        )

    @functools.cached_property
    def jacobians(self) -> tuple[Any, np.ndarray]:
        """Of the residuals: in z, sparse, and in the parameters."""
        shooter, rows, lasts = self.shooter, [], []
        identity = sparse.eye_array(len(self.values), format="csr")
        for leg, nodes, steps, consistency in zip(
            shooter.legs, shooter.nodes, self.flights, self._consistency, strict=True
        ):
            with timed():
                transitions = leg.law.system.transitions(steps)
            columns = np.hstack([nodes, np.tile(shooter.inputs_of(leg), (len(nodes), 1))])
            gaps = (
                self._block(transitions[:-1, : leg.law.shared], columns) - identity[nodes[1:, : leg.law.shared].ravel()]
            )
            rows += [gaps, self._block(*consistency)]
            lasts.append(self._block(transitions[-1:], columns[-1:]))
        firsts, rest = np.concatenate([own[0] for own in shooter.nodes]), shooter.nodes[-1][-1, -1] + 1
        rows.append(sparse.csr_array(self.slopes) @ sparse.vstack([identity[firsts], *lasts, identity[rest:]]))
        whole = sparse.diags_array(np.broadcast_to(shooter.weights, len(self.residuals))) @ sparse.vstack(rows).tocsc()
        return whole[:, : len(self.z)] @ sparse.diags_array(shooter.sizes), whole[:, len(self.z) :].toarray()
