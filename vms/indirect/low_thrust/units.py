"""A transfer in the indirect method's units and variables, and back."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from vms import astro
from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.extremal import ROUGH, Extremal
from vms.indirect.low_thrust.statement import Conditions, Samples, Statement
from vms.indirect.options import QUADRATIC
from vms.indirect.shooting.two_point import TwoPointShooter
from vms.kernels.function import Function
from vms.solution.pieces import chebyshev_nodes
from vms.symbolic import vector
from vms.symbolic.types import Scalar

TURN = 2 * np.pi
NODES = chebyshev_nodes(9)
# Steps that are sampled at a time, which bounds the memory.
BATCH_STEPS = 2000
_WIDEST_SHADOW_EDGE_RAD = 0.05
_STEPS_PER_TURN = 1000
_SEGMENTS_PER_TURN = 4
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 12, 120


class CanonicalUnits:
    """Units of `length_km`, μ = 1 and the initial mass. The cost is the propellant, or time at the rated flow."""

    def __init__(self, transfer: Statement, length_km: float | None = None) -> None:
        self.transfer, mass_kg, fuel = transfer, transfer.mass_kg, transfer.objective == "fuel"
        ends = astro.chart(transfer.equinoctial, transfer.mu).along(np.array([transfer.departure, transfer.arrival]))
        length_km = length_km or float(np.sqrt(ends[:, 0].prod()))
        speed_km_s = np.sqrt(transfer.mu / length_km)
        self.time_s = time_s = length_km / speed_km_s
        self.state_units = np.repeat([length_km, speed_km_s], 3)
        self.element_units = np.array([length_km, 1, 1, 1, 1, 1])
        self.ends = ends / self.element_units
        shortest_s, longest_s = transfer.flight_range_s or (transfer.flight_s, transfer.flight_s)
        self.durations = shortest_s / time_s, longest_s / time_s
        ratings = transfer.thrust_n, transfer.isp_s * astro.G0_M_S2

        def state_of(time: Scalar, x: np.ndarray, mass: Scalar) -> tuple[Scalar, np.ndarray, np.ndarray, Scalar]:
            return time * time_s, x[:3] * length_km, x[3:] * speed_km_s, mass * mass_kg

        def scaled(thrust_n: Scalar, exhaust_m_s: Scalar) -> tuple[Any, Any]:
            return thrust_n / 1000 / mass_kg * time_s / speed_km_s, exhaust_m_s / 1000 / speed_km_s

        def scaled_conditions(conditions: Conditions, x: np.ndarray) -> np.ndarray:
            return vector(conditions(x * self.element_units))

        sunlight = transfer.sunlight
        perturbation = transfer.perturbation or (lambda *state: np.zeros(3))
        thruster, target = transfer.thruster or (lambda *state: ratings), transfer.target
        self.physics = lt.Physics(
            *scaled(*ratings),
            equinoctial=transfer.equinoctial,
            perturbation=lambda *state: perturbation(*state_of(*state)) * (time_s / speed_km_s),
            thruster=lambda *state: scaled(*thruster(*state_of(*state))),
            costs_propellant=fuel,
            target=target and (lambda time: target(time * time_s) / self.element_units),
            sunlight=sunlight and (lambda time, position: sunlight(time * time_s, position * length_km)),
            conditions=tuple(given and functools.partial(scaled_conditions, given) for given in transfer.conditions),
        )
        # A solution minimises minus the final mass, or seconds, so its costates differ by a factor and a shift.
        cost = mass_kg / (1 if fuel else ratings[0] / ratings[1])
        self._costate_units = cost / np.append(self.state_units, mass_kg)
        self._costate_shift = np.eye(7)[6] * fuel

    def parameters(self, duration_s: float, departure: np.ndarray, arrival: np.ndarray) -> np.ndarray:
        """For the rated thrust, the widest smoothing and all the forces."""
        parameters = np.zeros(lt.PARAMETERS)
        parameters[[lt.MAX_THROTTLE, lt.PERTURBATION, lt.DURATION]] = 1, 1, duration_s / self.time_s
        parameters[lt.LOG_SHADOW_EDGE] = np.log(_WIDEST_SHADOW_EDGE_RAD)
        parameters[lt.DEPARTURE], parameters[lt.ARRIVAL] = departure, arrival
        return parameters

    def propagated(
        self,
        form: lt.ProblemForm,
        z: np.ndarray,
        parameters: np.ndarray,
        turns: float,
        knots: Sequence[float] | np.ndarray = (0, 1),
        tolerance: float = ROUGH,
    ) -> Extremal | None:
        most = int(_STEPS_PER_TURN * (turns + 3)) + 10 * len(knots)
        shot = TwoPointShooter(lt.boundary_problem(form), np.array(knots, dtype=float), tolerance, most).shoot(
            z, parameters
        )
        return None if shot is None else Extremal(form, shot)

    def energy_problem(self, angle: float, flight_s: float) -> tuple[lt.ProblemForm, np.ndarray]:
        """The energy problem between the ends, in equinoctial elements through `angle` of longitude."""
        start, end = self.ends[0], np.append(self.ends[1, :5], self.ends[0, 5] + angle)
        form = lt.ProblemForm(self.physics, self.physics.equinoctial, QUADRATIC, True)
        return form, self.parameters(flight_s, start, end)

    def aimed_at_target(self, extremal: Extremal) -> np.ndarray:
        """The parameters with which the moving target keeps the extremal's count of revolutions."""
        assert self.physics.target is not None
        parameters, final = extremal.shot.parameters.copy(), extremal.shot.final
        ahead = final[5] - self.physics.target(final[lt.TIME])[5]
        parameters[lt.ARRIVAL][5] = TURN * round(ahead / TURN)
        return parameters

    def samples(self, extremal: Extremal) -> Samples:
        count = len(extremal.shot.steps.widths)
        times, rows = np.empty((count, len(NODES))), np.empty((count, len(NODES), 18))
        for part in (slice(first, first + BATCH_STEPS) for first in range(0, count, BATCH_STEPS)):
            flat = extremal.within(NODES, part).reshape(-1, 16)
            given = flat[:, lt.ELEMENTS], flat[:, lt.MASS], flat[:, lt.ALL_COSTATES]
            states, costates = self.to_cartesian(extremal.form.elements, *given)
            primer = -costates[:, 3:6] / np.maximum(np.linalg.norm(costates[:, 3:6], axis=1, keepdims=True), 1e-300)
            times[part] = flat[:, lt.TIME].reshape(-1, len(NODES)) * self.time_s
            rows[part] = np.column_stack([states, flat[:, -1], primer, costates]).reshape(-1, len(NODES), 18)
        return Samples(times, rows[..., :7], rows[..., 7:11], rows[..., 11:])

    def to_cartesian(
        self, elements: astro.ElementSet, x: np.ndarray, mass: np.ndarray, costates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the seven states and of their costates, in the transfer's units."""
        chart = astro.chart(elements, 1.0)
        states = np.column_stack([chart.cartesian(x)[0] * self.state_units, mass * self.transfer.mass_kg])
        costates = np.column_stack([chart.costates_to_cartesian(x, costates[:, :6]), costates[:, 6]])
        return states, costates * self._costate_units - self._costate_shift

    def nearest_on_end(self, end: int, x: np.ndarray) -> np.ndarray:
        """The equinoctial elements nearest to x that are on the departure, 0, or on the arrival, 1."""
        if not (conditions := self.physics.conditions[end]):
            return np.append(self.ends[end, :5], x[5] if self.transfer.on_orbit[end] else self.ends[end, 5])
        function, slow = Function(conditions, 6), np.diag([1, 1, 1, 1, 1, 1e4])
        for _ in range(8):
            residuals, slopes = function.linearised(x)
            # An anomaly is met by moving along the orbit.
            x = x - slow @ np.linalg.lstsq(slopes @ slow, residuals)[0]
        return x

    def _ends_near(self, states: np.ndarray, duration: float) -> np.ndarray:
        """The transfer's two Cartesian ends. Where it leaves one free, that is the nearest to one of `states`."""
        chart = astro.chart(self.physics.equinoctial, 1.0)
        ends = np.array([self.nearest_on_end(end, x) for end, x in enumerate(chart.along(states))])
        if self.physics.target:
            ends[1] = self.physics.target(duration)
        return chart.cartesian(ends)[0]

    def from_guess(
        self, guess: Sequence[np.ndarray], elements: astro.ElementSet, law: str, by_longitude: bool,
        segments: int | None,
    ) -> Extremal | None:  # fmt: skip
        """Multiple shooting from rising times in seconds, and rows of states and of costates."""
        times, rows, costates = guess
        duration, chart = np.clip(times[-1] / self.time_s, *self.durations), astro.chart(elements, 1.0)
        times, states = times * (duration / times[-1]), rows[:, :6] / self.state_units
        states[[0, -1]] = self._ends_near(states[[0, -1]], duration)
        x = chart.along(states)
        headings = states[:, :3] / np.linalg.norm(states[:, :3], axis=1)[:, None]
        turns = np.linalg.norm(np.diff(headings, axis=0), axis=1).sum() / TURN
        count = segments or int(np.clip(_SEGMENTS_PER_TURN * turns, _FEWEST_SEGMENTS, _MOST_SEGMENTS))
        # The path's points are dense where the motion is quick, and so are the knots.
        places = np.unique(np.linspace(0, len(x) - 1, count + 1).round().astype(int))
        clock, firsts = x[:, elements.longitude] if by_longitude else times, places[:-1]
        costates = (costates[firsts] + self._costate_shift) / self._costate_units
        costates[:, :6] = chart.costates_from_cartesian(x[firsts], costates[:, :6])
        starts = np.column_stack([x[firsts], rows[firsts, 6] / self.transfer.mass_kg, times[firsts], costates])
        span, form = clock[-1] - clock[0], lt.ProblemForm(self.physics, elements, law, by_longitude)
        parameters = self.parameters(duration * self.time_s, x[0], x[-1])
        return self.propagated(form, np.append(starts, span), parameters, turns, (clock[places] - clock[0]) / span)
