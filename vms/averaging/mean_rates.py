"""The change of the state over one revolution on which it is frozen: first-order averaging, by quadrature."""

from __future__ import annotations

import numpy as np

from vms.averaging.steering import (
    FACTOR,
    FULL,
    LAWS,
    MASS,
    PROPORTIONAL,
    SLOW,
    STATES,
    SWITCHED,
    TIME,
    WEIGHTS,
    gauss_matrix,
    rates_per_radian,
    smooth_step,
    steering,
)
from vms.indirect.low_thrust.equations import Physics
from vms.kernels.machine import compiling, default_lanes
from vms.kernels.pointwise import point_function
from vms.kernels.resources import Resources
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.canonical import canonical

TURN = 2 * np.pi
# The trapezoidal rule converges fast on a smooth periodic function, and slowly across an edge.
_LONGITUDES, _LONGITUDES_WITH_EDGES = 40, 96
_SHADOW_EDGE_RAD = 1.5 * TURN / _LONGITUDES_WITH_EDGES
# The proportional law's width at which the throttle has no limit to speak of.
UNLIMITED = 1e-3
_ROUNDING = 0.01
# Points at a time, which bounds the memory.
_BATCH = 64


class MeanRates:
    """One kernel serves each of the throttle's laws, of which `use` chooses one."""

    def __init__(self, physics: Physics) -> None:
        self.physics, inputs = physics, [Symbol("input") for _ in range(FACTOR + 1)]
        longitude, width, *shares = data = [Symbol("datum") for _ in range(2 + len(LAWS))]
        with compiling():
            y, factor = vector(inputs[:STATES]), inputs[FACTOR]
            primer = vector(inputs[WEIGHTS]) @ gauss_matrix(physics, y[SLOW], longitude)
            throttles, directions, *costs = zip(*(steering(law, primer, width, _ROUNDING) for law in LAWS), strict=True)
            throttle, *costs_of_law = (vector(shares) @ vector(parts) for parts in (throttles, *costs))
            if physics.sunlight:
                position = physics.equinoctial.cartesian(vector([*y[SLOW], longitude]), 1.0)[:3]
                factor = factor * smooth_step(physics.sunlight(y[TIME], position) / _SHADOW_EDGE_RAD)
            rates = rates_per_radian(physics, y, longitude, [throttle, directions[0], *costs_of_law], factor)
            form = canonical(flatten(rates), {"input": inputs, "datum": data})
        self._function = point_function(form.outputs, (len(inputs), 0, len(data), len(form.constants)), default_lanes())
        self._resources = Resources(form.resources)
        self._data = np.tile([*np.zeros(len(data)), *form.constants], (_BATCH * _LONGITUDES_WITH_EDGES, 1))
        self.use(PROPORTIONAL, UNLIMITED)
        self.jacobian_entries, self.hessian_entries = self._function.jacobian_entries, self._function.hessian_entries

    def use(self, law: str, width: float) -> None:
        self.law, self.width = law, width
        count = _LONGITUDES_WITH_EDGES if law == SWITCHED or self.physics.sunlight else _LONGITUDES
        self.longitudes = TURN * (np.arange(count) + 0.5) / count
        self._data[:, 1 : 2 + len(LAWS)] = width, *(law == other for other in LAWS)

    def _around(self, points: np.ndarray, weights: np.ndarray | None = None, origin: float = 0.0) -> list[np.ndarray]:
        """The kernel's two results at each longitude past `origin`: shape (points, longitudes, entries)."""
        count = len(self.longitudes)
        data = self._data[: len(points) * count]
        data[:, 0] = np.tile(origin + self.longitudes, len(points))
        given = np.repeat(points, count, axis=0), data, self._resources
        function = self._function
        results = (
            function.first_order(*given) if weights is None else function.second_order(*given, weights.repeat(count, 0))
        )
        return [result.reshape(len(points), count, result.shape[1]) for result in results]

    def _integrated(self, points: np.ndarray, weights: np.ndarray | None) -> list[np.ndarray]:
        batches = (slice(first, first + _BATCH) for first in range(0, len(points), _BATCH))
        means = [
            [
                TURN * part.mean(axis=1)
                for part in self._around(points[rows], None if weights is None else weights[rows])
            ]
            for rows in batches
        ]
        return [np.vstack(parts) for parts in zip(*means, strict=True)]

    def first_order(self, points: np.ndarray) -> list[np.ndarray]:
        """The changes in a revolution, and their derivatives at `jacobian_entries`."""
        return self._integrated(points, None)

    def second_order(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of the weighted sum of the changes, at `hessian_entries`."""
        return self._integrated(points, weights)[0]

    def short_period(self, point: np.ndarray, longitude: float) -> np.ndarray:
        """The osculating state at a longitude less the mean one, from the integral of the rates less their mean.

        The elements' mean is taken over time, so that the mean orbit has the true period.
        """
        rates = self._around(point[None], origin=longitude)[0][0]
        steps = (rates - rates.mean(axis=0)) * (TURN / len(rates))
        periodic = np.cumsum(steps, axis=0) - steps / 2
        return -np.append(np.average(periodic[:, SLOW], 0, rates[:, TIME]), periodic[:, SLOW.stop :].mean(axis=0))

    def mean_throttle(self, points: np.ndarray) -> np.ndarray:
        """The mean flow over the rated one."""
        changes = self.first_order(points)[0]
        return -changes[:, MASS] / changes[:, TIME] * self.physics.exhaust / self.physics.thrust

    def availability(self, points: np.ndarray) -> np.ndarray:
        """The same at full throttle: what the array and the shadow leave."""
        chosen = self.law, self.width
        self.use(FULL, 0.0)
        shares = self.mean_throttle(points)
        self.use(*chosen)
        return shares
