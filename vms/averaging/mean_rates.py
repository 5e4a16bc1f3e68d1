"""The change of the state over one revolution on which it is frozen: first-order averaging, by quadrature."""

from __future__ import annotations

import numpy as np

from vms.averaging.steering import FULL, SLOW, TIME, gauss_matrix, rates_per_radian, smooth_step, state_size, steering
from vms.indirect.low_thrust.equations import Physics
from vms.kernels.machine import compiling, default_lanes
from vms.kernels.pointwise import point_function
from vms.kernels.resources import Resources
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.canonical import canonical

TURN = 2 * np.pi
# The trapezoidal rule converges fast on a smooth periodic function, and slowly across an edge.
_LONGITUDES, _LONGITUDES_WITH_EDGES = 40, 96
# The half-width of the shadow's edge, in steps of longitude.
_EDGE_STEPS = 1.5
_ROUNDING = 0.01
# Points at a time, which bounds the memory.
_BATCH = 64


class MeanRates:
    """A point is the state, the five steering weights, and a factor on the throttle. `width` is the law's."""

    def __init__(self, physics: Physics, law: str) -> None:
        self.physics, self.law, self.size, self.width = physics, law, state_size(law), 1.0
        count = _LONGITUDES if law == FULL and not physics.sunlight else _LONGITUDES_WITH_EDGES
        self.longitudes = TURN * (np.arange(count) + 0.5) / count
        inputs, longitude, width = [Symbol("input") for _ in range(self.size + 6)], Symbol("L"), Symbol("width")
        with compiling():
            y, weights, (factor,) = np.split(vector(inputs), [self.size, self.size + 5])
            controls = steering(law, weights @ gauss_matrix(physics, y[SLOW], longitude), width, _ROUNDING)
            if physics.sunlight:
                position = physics.equinoctial.cartesian(vector([*y[SLOW], longitude]), 1.0)[:3]
                factor = factor * smooth_step(physics.sunlight(y[TIME], position) / (_EDGE_STEPS * TURN / count))
            rates = flatten(rates_per_radian(physics, law, y, longitude, controls, factor))
            form = canonical(rates, {"input": inputs, "datum": [longitude, width]})
        self._function = point_function(form.outputs, (len(inputs), 0, 2, len(form.constants)), default_lanes())
        self._resources = Resources(form.resources)
        self._data = np.tile([0, 0, *form.constants], (_BATCH * count, 1)).astype(float)
        self.jacobian_entries, self.hessian_entries = self._function.jacobian_entries, self._function.hessian_entries

    def _around(self, points: np.ndarray, weights: np.ndarray | None = None, origin: float = 0.0) -> list[np.ndarray]:
        """The kernel's two results at each longitude past `origin`: shape (points, longitudes, entries)."""
        count = len(self.longitudes)
        data = self._data[: len(points) * count]
        data[:, 0], data[:, 1] = np.tile(origin + self.longitudes, len(points)), self.width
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
