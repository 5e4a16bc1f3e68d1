"""The averaged problem as an NLP, by Hermite-Simpson collocation in its separated form.

The independent variable is the count of revolutions. The variables are the state and the steering weights at each
point, and then the count and two parts of the throttle's factor: one up to 1, and an excess. The excess has a high
price, so it is used only where the thrust does not suffice, and the NLP is never infeasible for want of it.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import sparse

from vms._deadline import check_deadline
from vms.averaging.ends import arrival_residuals, orbit_residuals
from vms.averaging.guess import Guess
from vms.averaging.mean_rates import TURN, UNLIMITED, MeanRates
from vms.averaging.optimum import Optimum, Settings
from vms.averaging.steering import COST, FULL, MASS, SLOW, STATES, TIME, WEIGHTS
from vms.direct.solvers import runs
from vms.direct.solvers.ipopt.options import set_options
from vms.direct.solvers.ipopt.through_cyipopt import CyipoptProblem
from vms.indirect.low_thrust.units import CanonicalUnits
from vms.kernels.pointwise import Compiled
from vms.symbolic import Symbol, flatten, vector

_EXCESS_PRICE = 20.0
# Where the engine is off, or on, all round the orbit, only the damping keeps the weights determined.
_LEAST_DAMPING = 1e-3
# The damping of a change that varies from point to point, over that of an even one.
_ROUGHNESS = 20.0
_LEAST_MASS, _LEAST_FACTOR = 0.01, 0.2
_OPTIONS = {
    "theta_max_fact": 2.0,
    "tol": 1e-9,
    "constr_viol_tol": 1e-10,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 5,
}
_COLD = {"mu_init": 1e-4, "max_iter": 100, "bound_push": 1e-4, "bound_frac": 1e-4}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-8,
    "max_iter": 60,
    **{f"warm_start_{push}": 1e-10 for push in _PUSHES},
}


class AveragedNlp:
    """The functions that IPOPT calls take scaled variables."""

    def __init__(
        self, units: CanonicalUnits, rates: MeanRates, guess: Guess, watch: Callable[[np.ndarray, float], None]
    ):
        self.units, self.rates, self.fractions, self._watch = units, rates, guess.fractions, watch
        self._guess = guess
        n, count, duration = STATES, len(guess.points), guess.points[-1, TIME]
        self._places = np.arange(count * (n + 5)).reshape(count, -1)
        self._count, self._factor, self._excess = self._places.size + np.arange(3)
        self.size = self._places.size + 3
        spent = max(1 - guess.points[-1, MASS], 1e-5)
        self._state_scales = np.array([*[guess.size] * 5, spent, duration, spent])
        self._scales = np.append(np.tile([*self._state_scales, *np.ones(5)], count), [guess.revolutions, 1, 1])

        # With y and its rates F at the three points of each interval, the defects are A y − count × W F.
        blocks = np.array([[[-1, 0, 1], [-0.5, 1, -0.5]], [[1 / 6, 4 / 6, 1 / 6], [1 / 8, 0, -1 / 8]]])
        rows, columns = np.divmod(np.arange(3 * (count - 1)), 3)
        steps = np.diff(guess.fractions[::2]).repeat(6)
        self._differences, self._quadrature = (
            sparse.csr_array((np.resize(block, len(rows)) * factor, (rows, columns + rows // 2 * 2)))
            for block, factor in zip(blocks, (1, steps), strict=True)
        )
        self._defects = (count - 1) * n
        self._declare_ends()
        self._declare_structure()
        self._at: bytes | None = None

    def _declare_ends(self) -> None:
        """One function of the first slow elements, the last state and the last longitude."""
        inputs = [Symbol("end") for _ in range(13)]
        first, last, (longitude,) = np.split(vector(inputs), [5, 12])
        arrival = flatten(arrival_residuals(self.units, last, longitude, is_mean=True))
        self.arrivals = len(arrival)
        outputs = [*arrival, *flatten(orbit_residuals(self.units, 0, first))]
        self._ends, self._end_columns = (
            Compiled(outputs, inputs),
            np.hstack([self._places[0, SLOW], self._places[-1, :7], self._count]),
        )
        self.end_scales = np.full(len(outputs), self._guess.size)
        if self.units.physics.target or self.units.durations[0] == self.units.durations[1]:
            self.end_scales[self.arrivals - 1] = (
                self._guess.revolutions if self.units.physics.target else self._state_scales[TIME]
            )

    def _declare_structure(self) -> None:
        places, n = self._places, STATES
        count, self._ends_row = len(places), self._defects + len(places)
        differences, quadrature = self._differences.tocoo(), self._quadrature.tocoo()
        self._pairs = differences, quadrature
        outputs, inputs = self.rates.jacobian_entries.T
        # The last input of a point is the sum of the factor's two parts.
        self._of_factor = inputs == n + 5
        self._columns = np.column_stack([places, np.full(count, self._factor)])
        by_rates = quadrature.row[:, None] * n + outputs, self._columns[quadrature.col][:, inputs]
        jacobian = [
            (differences.row[:, None] * n + np.arange(n), places[differences.col, :n]),
            by_rates,
            (by_rates[0][:, self._of_factor], self._excess),
            (np.arange(self._defects), self._count),
            (self._defects + np.arange(count)[:, None], places[:, :3]),
            (self._ends_row + np.arange(len(self.end_scales))[:, None], self._end_columns),
        ]
        first, second = np.sort(self.rates.hessian_entries, axis=1).T
        self._with_factor, self._twice = second == n + 5, first == n + 5
        weights = places[:, n:]
        hessian = [
            (self._columns[:, first], self._columns[:, second]),
            (self._columns[:, first[self._with_factor]], self._excess),
            (np.full((count, self._twice.sum()), self._excess), self._excess),
            (self._columns, self._count),
            (np.full(count, self._excess), self._count),
            (places[:, [1, 1, 2]], places[:, [1, 2, 2]]),
            (weights[:, np.tril_indices(5)[0]], weights[:, np.tril_indices(5)[1]]),
            (weights[1:], weights[:-1]),
            (self._factor + np.array([0, 1, 1]), self._factor + np.array([0, 0, 1])),
            (self._end_columns[np.tril_indices(13)[0]], self._end_columns[np.tril_indices(13)[1]]),
        ]
        self._row_scales = np.concatenate(
            [np.tile(self._state_scales, count - 1), np.full(count, self._guess.size), self.end_scales]
        )
        (rows, columns), (left, right) = (
            map(
                np.concatenate,
                zip(*([side.ravel() for side in np.broadcast_arrays(*pair)] for pair in pairs), strict=True),
            )
            for pairs in (jacobian, hessian)
        )
        self._jacobian_scales = self._scales[columns] / self._row_scales[rows]
        self._hessian_scales = self._scales[left] * self._scales[right]
        self.jacobian_structure, self._jacobian_sum = _merged(rows, columns)
        self.hessian_structure, self._hessian_sum = _merged(np.maximum(left, right), np.minimum(left, right))

    def _points(self, values: np.ndarray) -> np.ndarray:
        points = values[self._columns]
        points[:, -1] += values[self._excess]
        return points

    def _end_point(self, values: np.ndarray) -> np.ndarray:
        return (
            values[self._end_columns] * np.append(np.ones(12), TURN) + np.eye(13)[12] * self._settings.first_longitude
        )

    def _evaluate(self, x: np.ndarray) -> None:
        if x.tobytes() != self._at:
            self._at, self._values = x.tobytes(), x * self._scales
            self._point = self._points(self._values)
            self._changes, self._slopes = self.rates.first_order(self._point)
            self._eccentricity = np.sqrt((self._point[:, 1:3] ** 2).sum(axis=1) + 1e-9)
            self._weights = self._point[:, WEIGHTS]
            # At full thrust only the direction of the weights counts, so a penalty holds their length.
            self._stretch = ((self._weights**2).sum(axis=1) - 1) * (self.rates.law == FULL) / len(self._point)

    def functions(self, x: np.ndarray) -> np.ndarray:
        """The objective, and then the constraints."""
        self._evaluate(x)
        point, n = self._point, STATES
        defects = self._differences @ point[:, :n] - self._values[self._count] * (self._quadrature @ self._changes)
        heights = point[:, 0] - self._settings.periapses * (1 + self._eccentricity)
        ends = self._ends(self._end_point(self._values)[None])[0][0]
        moved = self._weights - self._first_weights
        penalty = (moved * (self._damping @ moved)).sum() / 2 + len(point) * self._stretch @ self._stretch
        penalty += self._factor_damping * (point[0, -1] - self._first_factor) ** 2 / 2
        return np.append(
            self._prices @ x + penalty, np.concatenate([defects.ravel(), heights, ends]) / self._row_scales
        )

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        gradient, weights = self._prices.copy(), self._weights
        gradient[self._places[:, -5:]] = 4 * self._stretch[:, None] * weights + self._damping @ (
            weights - self._first_weights
        )
        gradient[-2:] += self._factor_damping * (self._point[0, -1] - self._first_factor)
        return gradient

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        (differences, quadrature), point = self._pairs, self._point
        by_rates = -self._values[self._count] * quadrature.data[:, None] * self._slopes[quadrature.col]
        by_shape = -point[:, 1:3] * (self._settings.periapses / self._eccentricity)[:, None]
        parts = (
            differences.data.repeat(STATES),
            by_rates,
            by_rates[:, self._of_factor],
            -(self._quadrature @ self._changes),
            np.column_stack([np.ones(len(point)), by_shape]),
            self._ends(self._end_point(self._values)[None])[1][0] * np.append(np.ones(12), TURN),
        )
        return self._jacobian_sum(np.concatenate([part.ravel() for part in parts]) * self._jacobian_scales)

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        self._evaluate(x)
        point, weights, count = self._point, self._weights, len(self._point)
        of_defects, of_heights, of_ends = np.split(multipliers / self._row_scales, [self._defects, self._ends_row])
        shares = -(self._quadrature.T @ of_defects.reshape(count - 1, -1))
        curvature = self.rates.second_order(point, shares * self._values[self._count])
        outputs, inputs = self.rates.jacobian_entries.T
        by_count = (shares[:, outputs] * self._slopes) @ np.eye(point.shape[1])[inputs]
        (f, g), e = point[:, 1:3].T, self._eccentricity
        cone = (
            np.column_stack([f * f - e * e, f * g, g * g - e * e])
            * (of_heights * self._settings.periapses / e**3)[:, None]
        )
        penalty = np.eye(5) * (4 * self._stretch + self._damping.diagonal())[:, None, None]
        penalty += 8 / count * (self.rates.law == FULL) * weights[:, :, None] * weights[:, None]
        chain = np.append(np.ones(12), TURN)
        ends = self._ends.hessian(self._end_point(self._values), of_ends) * np.outer(chain, chain)
        parts = (
            curvature,
            curvature[:, self._with_factor],
            curvature[:, self._twice],
            by_count,
            by_count[:, -1],
            cone,
            factor * penalty[:, *np.tril_indices(5)],
            factor * self._damping.diagonal(1).repeat(5),
            np.full(3, factor * self._factor_damping),
            ends[np.tril_indices(13)],
        )
        return self._hessian_sum(np.concatenate([part.ravel() for part in parts]) * self._hessian_scales)

    def _set_bounds(self, settings: Settings) -> None:
        places, units = self._places, self.units
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        lower[places[:, 0]], lower[places[:, MASS]] = 0.02 * units.ends[:, 0].min(), _LEAST_MASS
        upper[places[-1, COST]] = settings.most_cost
        lower[places[-1, TIME]], upper[places[-1, TIME]] = settings.durations
        first = places[0, :STATES]
        lower[first[5:]] = upper[first[5:]] = np.eye(len(first))[MASS, 5:]
        if settings.start is not None:
            lower[first] = upper[first] = settings.start
        lower[-3:] = settings.revolutions[0], _LEAST_FACTOR if self.rates.law == FULL else 1, 0
        # The throttle's own law has no limit at first, and an excess would make a unit of energy go further.
        upper[-1] = 0 if self.rates.width == UNLIMITED else np.inf
        upper[-3:-1] = settings.revolutions[1], settings.greatest_factor if self.rates.law == FULL else 1
        self.x_lower, self.x_upper = lower / self._scales, upper / self._scales

        departures = np.full(len(self.end_scales) - self.arrivals, 0 if settings.start is None else np.nan)
        wanted = (
            np.concatenate([np.zeros(self._defects), np.zeros(len(places)), -settings.shift, departures])
            / self._row_scales
        )
        self.lower, self.upper = np.where(np.isnan(wanted), -np.inf, wanted), np.where(np.isnan(wanted), np.inf, wanted)
        self.upper[self._defects : self._ends_row] = np.inf
        self.lower[[self._defects, self._ends_row - 1]] = -np.inf

    def _monitor(self, iteration: int, objective: float, violation: float) -> bool:
        check_deadline()
        self._watch(self._point[-1], violation)
        return True

    def solve(
        self, settings: Settings, start: Optimum | Guess, warm: bool = False, damping: float = _LEAST_DAMPING
    ) -> Optimum | None:
        """None if IPOPT fails. A `warm` start keeps the multipliers of an optimum nearby.

        `damping` is the price of moving the weights from the start's, as in a proximal-point method.
        """
        count, origin, self._prices, self._factor_damping = len(self.fractions), start.points, np.zeros(self.size), 0.0
        self._prices[[self._places[-1, settings.minimises], self._factor, self._excess]] = (
            1,
            settings.factor_price,
            _EXCESS_PRICE,
        )
        if settings.nearest_to is not None:
            origin, damping, self._prices[:-1], self._factor_damping = settings.nearest_to.points, 1.0, 0, 1.0
        self._first_weights, self._first_factor = origin[:, WEIGHTS], origin[0, -1]
        steps = sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)
        self._damping = (damping / count * (sparse.eye_array(count) + _ROUGHNESS * steps.T @ steps)).tocsr()
        self._settings, self._at = settings, None
        self._set_bounds(settings)
        factor = start.points[0, -1]
        x = np.append(start.points[:, :-1], [start.revolutions, min(factor, 1), max(factor - 1, 0)]) / self._scales
        iterate = runs.Iterate(x, np.zeros(len(self.lower)), *np.zeros((2, self.size)))
        if warm and isinstance(start, Optimum):
            iterate = runs.Iterate(*(part.copy() for part in dataclasses.astuple(start.iterate)))
        nlp = cast(Any, self)
        with runs.TURN, contextlib.closing(CyipoptProblem(nlp)) as problem, np.errstate(all="ignore"):
            set_options(problem, {**_OPTIONS, **(_WARM if warm else _COLD)}, {})
            ending = problem.solve(nlp, iterate, self._monitor)
        if ending.error is not None:
            raise ending.error
        if ending.status not in (0, 1):
            return None
        values = iterate.x * self._scales
        of_defects = (iterate.multipliers / self._row_scales)[: self._defects].reshape(-1, 2, STATES)
        costates = -of_defects[:, 0] * self._state_scales[settings.minimises]
        costates = settings.nearest_to.costates if settings.nearest_to else costates
        return Optimum(
            settings,
            self._points(values),
            float(values[self._count]),
            float(iterate.x[self._places[-1, settings.minimises]] + _EXCESS_PRICE * iterate.x[-1]),
            costates,
            iterate,
        )


def _merged(rows: np.ndarray, columns: np.ndarray) -> tuple[tuple[np.ndarray, ...], Callable[[np.ndarray], np.ndarray]]:
    """Each place of a sparse matrix once, and the function that sums the entries which share one."""
    places, inverse = np.unique(np.column_stack([rows, columns]), axis=0, return_inverse=True)
    return tuple(places.T), lambda entries: np.bincount(inverse.ravel(), entries)
