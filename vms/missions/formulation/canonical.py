"""A mission in the indirect method's units and variables, and back."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

import vms
from vms.astro.charts import chart_of
from vms.astro.element_sets import ElementSet
from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.smoothing import QUADRATIC
from vms.indirect.shooting.residuals import Shooter, Shot
from vms.missions.formulation.answers import NODES, Answer, cartesian_solution, in_time
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import settled_by
from vms.missions.physics.estimates import TURN
from vms.solution.outcome import Outcome
from vms.solution.pieces import gauss_legendre
from vms.symbolic.evaluate import evaluate

# Of one step, on the way and for the answer.
ROUGH, FINE = 1e-9, 1e-13
_STEPS_PER_TURN = 1000
_SEGMENTS_PER_TURN = 4
_FEWEST_SEGMENTS = 12


@dataclass(frozen=True, eq=False)
class Extremal:
    """A flight, and the problem that it is meant to solve."""

    form: lt.Form
    shot: Shot

    def within(self, fractions: np.ndarray) -> np.ndarray:
        """Shape (steps, fractions, 16): the state, and then the throttle."""
        own, shot = lt.extremals_of(self.form), self.shot
        points = own.system.within(shot.steps, fractions)
        values: dict[Any, Any] = dict(
            zip(own.system.states + own.system.flags, np.moveaxis(points, -1, 0), strict=True)
        )
        values.update(zip(own.parameters, shot.parameters, strict=True))
        return np.dstack([points[..., :15], evaluate([own.throttle], values.__getitem__, points.shape[:2])])

    def energy(self) -> float:
        """The integral of the throttle squared."""
        nodes, weights = gauss_legendre(5)
        values = self.within(nodes)
        slopes = np.polynomial.polynomial.polyder(np.polynomial.polynomial.polyfit(nodes, values[..., lt.TIME].T, 4))
        return float((np.polynomial.polynomial.polyval(nodes, slopes) * values[..., -1] ** 2).sum(axis=0) @ weights)

    def reformed(
        self,
        parameters: np.ndarray | None = None,
        z: np.ndarray | None = None,
        tolerance: float | None = None,
        **changes: Any,
    ) -> Extremal | None:
        """The same start, or `z`, flown under another form of the problem in the same variables."""
        form, shot = dataclasses.replace(self.form, **changes), self.shot
        shooter = dataclasses.replace(
            shot.shooter, problem=lt.boundary_problem(form), tolerance=tolerance or shot.shooter.tolerance
        )
        flown = shooter.shoot(shot.z if z is None else z, shot.parameters if parameters is None else parameters)
        return None if flown is None else Extremal(form, flown)


class Canonical:
    """Units of `length_km`, μ = 1 and the initial mass. The cost is the propellant, or time at the rated flow."""

    def __init__(self, scenario: Scenario, length_km: float | None = None) -> None:
        self.scenario, craft = scenario, scenario.mission.spacecraft
        length_km = length_km or float(np.sqrt(np.prod([scenario.elements_of(end)[0] for end in scenario.ends])))
        speed_km_s = np.sqrt(scenario.mu / length_km)
        self.time_s = time_s = length_km / speed_km_s
        self.state_units = np.repeat([length_km, speed_km_s], 3)
        self.element_units = np.array([length_km, 1, 1, 1, 1, 1])
        self.chases = scenario.free_time and scenario.mission.arrival.moves
        self.physics = lt.Physics(
            craft.thrust_n / 1000 / craft.mass_kg * time_s / speed_km_s,
            scenario.exhaust_km_s / speed_km_s,
            scenario.gauss,
            lambda t, r: scenario.perturbation(t * time_s, r * length_km) * (time_s / speed_km_s),
            (lambda t: scenario.target_elements(t * time_s) / self.element_units) if self.chases else None,
        )
        fuel = scenario.mission.objective == "fuel"
        # A solution minimises minus the final mass, or seconds, so its costates differ by a factor and a shift.
        cost = craft.mass_kg / (1 if fuel else scenario.flow_kg_s)
        self._costate_units, self._costate_shift = (
            cost / np.append(self.state_units, craft.mass_kg),
            np.eye(7)[6] * fuel,
        )

    def parameters(self, duration_s: float, departure: np.ndarray, arrival: np.ndarray) -> np.ndarray:
        """For the rated thrust, the widest smoothing and all the forces."""
        parameters = np.zeros(lt.PARAMETERS)
        parameters[[lt.CAP, lt.PERTURBATION, lt.DURATION]] = 1, 1, duration_s / self.time_s
        parameters[lt.DEPARTURE], parameters[lt.ARRIVAL] = departure, arrival
        return parameters

    def flown(
        self,
        form: lt.Form,
        z: np.ndarray,
        parameters: np.ndarray,
        turns: float,
        knots: Any = (0, 1),
        tolerance: float = ROUGH,
    ) -> Extremal | None:
        most = int(_STEPS_PER_TURN * (turns + 3)) + 10 * len(knots)
        shot = Shooter(lt.boundary_problem(form), np.array(knots, dtype=float), tolerance, most).shoot(z, parameters)
        return None if shot is None else Extremal(form, shot)

    def sweeping(self, scenario: Scenario, angle: float) -> tuple[lt.Form, np.ndarray]:
        """The energy problem between the scenario's ends, in equinoctial elements through `angle` of longitude."""
        start, end = (scenario.elements_of(state) / self.element_units for state in scenario.ends)
        end[5] = start[5] + angle
        return lt.Form(self.physics, scenario.gauss, QUADRATIC, True), self.parameters(scenario.duration_s, start, end)

    def chasing(self, extremal: Extremal) -> np.ndarray:
        """The parameters with which the moving target keeps the extremal's count of revolutions."""
        assert self.physics.target is not None
        parameters, final = extremal.shot.parameters.copy(), extremal.shot.final
        ahead = final[5] - self.physics.target(final[lt.TIME])[5]
        parameters[lt.ARRIVAL][5] = TURN * round(ahead / TURN)
        return parameters

    def answer(self, extremal: Extremal, outcome: Outcome) -> Answer:
        chart, values = chart_of(extremal.form.elements, 1.0), extremal.within(NODES)
        breaks, values = in_time(values[..., lt.TIME], values)
        flat = values.reshape(-1, values.shape[2])
        states = chart.cartesian(flat[:, lt.ELEMENTS])[0] * self.state_units
        costates = chart.costates_to_cartesian(flat[:, lt.ELEMENTS], flat[:, lt.COSTATES])
        direction = -costates[:, 3:] / np.maximum(np.linalg.norm(costates[:, 3:], axis=1, keepdims=True), 1e-300)
        rows = np.column_stack(
            [states, flat[:, lt.MASS] * self.scenario.mission.spacecraft.mass_kg, flat[:, -1], direction]
        )
        costates = np.column_stack([costates, flat[:, lt.MASS_COSTATE]]) * self._costate_units - self._costate_shift
        longitudes = (self.scenario.elements_of(state)[5] for state in states[[0, -1]])
        scenario = self.scenario.settled(breaks[-1] * self.time_s, *longitudes)
        shape = *values.shape[:2], -1
        return scenario, cartesian_solution(scenario, breaks, rows.reshape(shape), costates.reshape(shape), outcome)

    def seeded(
        self, solution: vms.Solution, elements: ElementSet, law: str, by_longitude: bool, segments: int | None
    ) -> Extremal | None:
        """Multiple shooting between the ends that a Cartesian solution chose, from its states and costates."""
        scenario, path = settled_by(self.scenario, solution)
        chart, names = chart_of(elements, 1.0), ("position_km", "velocity_km_s", "mass_kg")
        states = np.vstack([scenario.initial, path.rows[1:-1, :6], scenario.final]) / self.state_units
        x = chart.along(states)
        turns = (
            np.linalg.norm(
                np.diff(states[:, :3] / np.linalg.norm(states[:, :3], axis=1)[:, None], axis=0), axis=1
            ).sum()
            / TURN
        )
        count = segments or max(int(_SEGMENTS_PER_TURN * turns), _FEWEST_SEGMENTS)
        # The path's points are dense where the motion is quick, and so are the knots.
        places = np.unique(np.linspace(0, len(x) - 1, count + 1).round().astype(int))
        times = path.times_s / self.time_s
        clock = x[:, elements.longitude] if by_longitude else times
        own = places[:-1]
        then_s = path.times_s[own] * (solution.mesh()[-1] / scenario.duration_s)
        costates = (
            np.column_stack([solution.costate(name, then_s) for name in names]) + self._costate_shift
        ) / self._costate_units
        mass = path.rows[own, 6] / scenario.mission.spacecraft.mass_kg
        starts = np.column_stack(
            [x[own], mass, times[own], chart.costates_from_cartesian(x[own], costates[:, :6]), costates[:, 6]]
        )
        span, form = clock[-1] - clock[0], lt.Form(self.physics, elements, law, by_longitude)
        parameters = self.parameters(scenario.duration_s, x[0], x[-1])
        return self.flown(form, np.append(starts, span), parameters, turns, (clock[places] - clock[0]) / span)
