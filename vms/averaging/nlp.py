"""The averaged problem as an NLP, by Hermite-Simpson collocation in its separated form.

The independent variable is the count of revolutions. The variables are the state and the steering weights at each
point, and then the count and two parts of the throttle's factor: one up to 1, and an excess. The excess has a high
price, so it is used only where the thrust does not suffice, and the NLP is never infeasible for want of it.

The constraints are the defects, the height of the periapsis at each point, and the residuals of the two ends.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from vms._deadline import check_deadline
from vms.averaging.ends import arrival_residuals, orbit_residuals
from vms.averaging.guess import Guess
from vms.averaging.ipopt import Block, SparseMatrix, run_ipopt
from vms.averaging.mean_rates import TURN, UNLIMITED, MeanRates
from vms.averaging.optimum import Optimum, Settings
from vms.averaging.penalty import WeightPenalty
from vms.averaging.steering import COST, FACTOR, FULL, MASS, SLOW, STATES, TIME, WEIGHTS
from vms.direct.solvers.runs import Iterate
from vms.indirect.low_thrust.units import CanonicalUnits
from vms.kernels.pointwise import Compiled
from vms.symbolic import Symbol, flatten, vector

_EXCESS_PRICE, _LEAST_DAMPING = 20.0, 1e-3
_LEAST_MASS, _LEAST_FACTOR = 0.01, 0.2
# Added to the eccentricity's square, so that a circular orbit is no corner.
_ROUNDING = 1e-9


def _collocation(fractions: np.ndarray) -> tuple[sparse.coo_array, sparse.coo_array]:
    """A and W, where the defects of the states y with the changes F in a revolution are A y − revolutions × W F."""
    differences, weights = np.array([[[-1, 0, 1], [-0.5, 1, -0.5]], [[1 / 6, 4 / 6, 1 / 6], [1 / 8, 0, -1 / 8]]])
    rows, within = np.divmod(np.arange(3 * (len(fractions) - 1)), 3)
    places, steps = (rows, rows // 2 * 2 + within), np.diff(fractions[::2])
    return (
        sparse.coo_array((np.tile(np.ravel(differences), len(steps)), places)),
        sparse.coo_array((np.outer(steps, weights).ravel(), places)),
    )


class AveragedNlp:
    """The functions that IPOPT calls take scaled variables. `watch` is given the last point and the violation."""

    def __init__(
        self, units: CanonicalUnits, rates: MeanRates, guess: Guess, watch: Callable[[np.ndarray, float], None]
    ) -> None:
        self.units, self.rates, self.fractions, self._watch = units, rates, guess.fractions, watch
        count, duration, spent = len(guess.points), guess.points[-1, TIME], max(1 - guess.points[-1, MASS], 1e-5)
        self._differences, self._quadrature = _collocation(guess.fractions)

        # The places of the variables. Those of a point end with the factor, to which the excess is added.
        self._turns, self._factor, self._excess = count * FACTOR + np.arange(3)
        self._places = np.column_stack([np.arange(count * FACTOR).reshape(count, -1), np.full(count, self._factor)])
        self._state_scales = np.array([*[guess.size] * 5, spent, duration, spent])
        self._scales = np.append(np.tile([*self._state_scales, *np.ones(5)], count), [guess.revolutions, 1, 1])
        self.size = len(self._scales)

        inputs = [Symbol("end") for _ in range(14)]
        first, last, (turns, first_longitude) = np.split(vector(inputs), [5, 12])
        arrival = flatten(arrival_residuals(units, last, first_longitude + TURN * turns, is_mean=True))
        residuals = [*arrival, *flatten(orbit_residuals(units, 0, first))]
        self._ends, self.arrivals = Compiled(residuals, inputs), len(arrival)
        self._end_places = np.hstack([self._places[0, SLOW], self._places[-1, :COST], self._turns])
        self.end_scales = np.full(len(residuals), guess.size)
        if units.physics.target or units.durations[0] == units.durations[1]:
            self.end_scales[self.arrivals - 1] = guess.revolutions if units.physics.target else duration

        self._row_scales = np.hstack([*[self._state_scales] * (count - 1), [guess.size] * count, self.end_scales])
        rows = np.split(np.arange(len(self._row_scales)), np.cumsum([(count - 1) * STATES, count]))
        self._defect_rows, self._height_rows, self._end_rows = rows[0].reshape(-1, STATES), rows[1], rows[2]
        self._matrices: tuple[SparseMatrix, SparseMatrix] | None = None
        self._evaluated_at = b""

    def _evaluate(self, x: np.ndarray) -> None:
        if x.tobytes() != self._evaluated_at:
            self._evaluated_at, values = x.tobytes(), x * self._scales
            self._points, self._revolutions = values[self._places], values[self._turns]
            self._points[:, FACTOR] += values[self._excess]
            self._changes, self._slopes = self.rates.first_order(self._points)
            self._eccentricities = np.sqrt((self._points[:, 1:3] ** 2).sum(axis=1) + _ROUNDING)
            self._end_values = np.append(values[self._end_places], self._settings.first_longitude)
            self._factor_moved = self._points[0, FACTOR] - self._first_factor

    def functions(self, x: np.ndarray) -> np.ndarray:
        """The objective, and then the constraints."""
        self._evaluate(x)
        points = self._points
        penalty = self._penalty.value(points[:, WEIGHTS]) + self._factor_damping * self._factor_moved**2 / 2
        defects = self._differences @ points[:, :STATES] - self._revolutions * (self._quadrature @ self._changes)
        heights = points[:, 0] - self._settings.periapses * (1 + self._eccentricities)
        constraints = np.concatenate([defects.ravel(), heights, self._ends(self._end_values[None])[0][0]])
        return np.append(self._prices @ x + penalty, constraints / self._row_scales)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        gradient = self._prices.copy()
        gradient[self._places[:, WEIGHTS]] = self._penalty.gradient(self._points[:, WEIGHTS])
        gradient[[self._factor, self._excess]] += self._factor_damping * self._factor_moved
        return gradient

    def _jacobian_blocks(self) -> list[Block]:
        differences, quadrature, places, defects = self._differences, self._quadrature, self._places, self._defect_rows
        outputs, inputs = self.rates.jacobian_entries.T
        rows, of_factor = defects[quadrature.row][:, outputs], inputs == FACTOR
        by_rates = -self._revolutions * quadrature.data[:, None] * self._slopes[quadrature.col]
        by_shape = -self._points[:, 1:3] * (self._settings.periapses / self._eccentricities)[:, None]
        return [
            (defects[differences.row], places[differences.col, :STATES], differences.data[:, None]),
            (rows, places[quadrature.col][:, inputs], by_rates),
            (rows[:, of_factor], self._excess, by_rates[:, of_factor]),
            (defects, self._turns, -(quadrature @ self._changes)),
            (self._height_rows, places[:, 0], 1.0),
            (self._height_rows[:, None], places[:, 1:3], by_shape),
            (self._end_rows[:, None], self._end_places, self._ends(self._end_values[None])[1][0, :, :-1]),
        ]

    def _hessian_blocks(self, multipliers: np.ndarray, objective_factor: float) -> list[Block]:
        points, places, multipliers = self._points, self._places, multipliers / self._row_scales
        of_changes = -(self._quadrature.T @ multipliers[self._defect_rows])
        of_rates = self.rates.second_order(points, of_changes * self._revolutions)
        first, second = np.sort(self.rates.hessian_entries, axis=1).T
        outputs, inputs = self.rates.jacobian_entries.T
        by_turns = (of_changes[:, outputs] * self._slopes) @ np.eye(FACTOR + 1)[inputs]
        (f, g), e = points[:, 1:3].T, self._eccentricities
        of_heights = np.array([f * f - e * e, f * g, g * g - e * e]) * self._settings.periapses / e**3
        i, j = np.tril_indices(len(self._end_places))
        parts = [self._factor, self._excess, self._excess], [self._factor, self._factor, self._excess]
        return [
            (places[:, first], places[:, second], of_rates),
            (places[:, first[second == FACTOR]], self._excess, of_rates[:, second == FACTOR]),
            (self._excess, self._excess, of_rates[:, first == FACTOR]),
            (places, self._turns, by_turns),
            (self._excess, self._turns, by_turns[:, FACTOR]),
            (places[:, [1, 1, 2]], places[:, [1, 2, 2]], (multipliers[self._height_rows] * of_heights).T),
            (
                self._end_places[i],
                self._end_places[j],
                self._ends.hessian(self._end_values, multipliers[self._end_rows])[i, j],
            ),
            (*parts, objective_factor * self._factor_damping),
            *self._penalty.hessian(points[:, WEIGHTS], places[:, WEIGHTS], objective_factor),
        ]

    def _sparse(self, x: np.ndarray) -> tuple[SparseMatrix, SparseMatrix]:
        """The Jacobian and the Hessian, ready for their entries at x."""
        self._evaluate(x)
        scales, ones = self._scales, np.ones(len(self._row_scales))
        self._matrices = self._matrices or (
            SparseMatrix(self._jacobian_blocks(), lambda i, j: scales[j] / self._row_scales[i], is_symmetric=False),
            SparseMatrix(self._hessian_blocks(ones, 1.0), lambda i, j: scales[i] * scales[j], is_symmetric=True),
        )
        return self._matrices

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._sparse(x)[0].entries(self._jacobian_blocks())

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        return self._sparse(x)[1].entries(self._hessian_blocks(multipliers, objective_factor))

    def _set_objective(self, settings: Settings, origin: np.ndarray, damping: float) -> None:
        self._prices, self._factor_damping = np.zeros(self.size), 0.0
        if settings.nearest_to is None:
            self._prices[[self._places[-1, settings.minimises], self._factor]] = 1, settings.factor_price
        else:
            origin, damping, self._factor_damping = settings.nearest_to.points, 1.0, 1.0
        self._prices[self._excess], self._first_factor = _EXCESS_PRICE, origin[0, FACTOR]
        self._penalty = WeightPenalty(origin[:, WEIGHTS], damping, holds_length=self.rates.law == FULL)

    def _set_bounds(self, settings: Settings) -> None:
        places, bounds = self._places, np.tile([-np.inf, np.inf], (self.size, 1))
        bounds[places[:, 0], 0], bounds[places[:, MASS], 0] = 0.02 * self.units.ends[:, 0].min(), _LEAST_MASS
        bounds[places[-1, COST], 1], bounds[places[-1, TIME]] = settings.most_cost, settings.durations
        bounds[places[0, [MASS, TIME, COST]]] = [[1], [0], [0]]
        if settings.start is not None:
            bounds[places[0, :STATES]] = settings.start[:, None]
        bounds[self._turns] = settings.revolutions
        bounds[self._factor] = (_LEAST_FACTOR, settings.greatest_factor) if self.rates.law == FULL else (1, 1)
        # An unlimited throttle needs no excess, which would only make a unit of energy go further.
        bounds[self._excess] = 0, 0 if self.rates.width == UNLIMITED else np.inf
        self.x_lower, self.x_upper = bounds.T / self._scales

        wanted = np.zeros(len(self._row_scales))
        wanted[self._end_rows] = 0 if settings.start is None else np.nan
        wanted[self._end_rows[: self.arrivals]] = -settings.shift
        wanted[self._height_rows[[0, -1]]] = np.nan
        self.lower, self.upper = (
            np.where(np.isnan(wanted), side, wanted / self._row_scales) for side in (-np.inf, np.inf)
        )
        self.upper[self._height_rows] = np.inf

    def _monitor(self, iteration: int, objective: float, violation: float) -> bool:
        check_deadline()
        self._watch(self._points[-1], violation)
        return True

    def solve(
        self, settings: Settings, start: Optimum | Guess, warm: bool = False, damping: float = _LEAST_DAMPING
    ) -> Optimum | None:
        """None if IPOPT fails. A `warm` start keeps the multipliers of an optimum nearby."""
        self._settings, self._evaluated_at, factor = settings, b"", start.points[0, FACTOR]
        self._set_objective(settings, start.points, damping)
        self._set_bounds(settings)
        x = np.append(start.points[:, :FACTOR], [start.revolutions, min(factor, 1), max(factor - 1, 0)]) / self._scales
        self.jacobian_structure, self.hessian_structure = (matrix.structure for matrix in self._sparse(x))
        iterate = Iterate(x, np.zeros(len(self.lower)), *np.zeros((2, self.size)))
        if warm and isinstance(start, Optimum):
            iterate = Iterate(*(part.copy() for part in vars(start.iterate).values()))
        if not run_ipopt(self, iterate, warm, self._monitor):
            return None
        self._evaluate(iterate.x)
        # Of an interval's two defects, the first spans it.
        costates = (
            -(iterate.multipliers / self._row_scales)[self._defect_rows[::2]] * self._state_scales[settings.minimises]
        )
        return Optimum(
            settings,
            self._points,
            float(self._revolutions),
            merit=float(iterate.x[self._places[-1, settings.minimises]] + _EXCESS_PRICE * iterate.x[self._excess]),
            costates=settings.nearest_to.costates if settings.nearest_to else costates,
            thrust_worth=float(iterate.upper_multipliers[self._factor]),
            iterate=iterate,
        )
