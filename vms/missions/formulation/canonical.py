"""A mission in the indirect method's units and variables, and back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import vms
from vms import astro
from vms.astro.charts import chart_of
from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.extremal import ROUGH, Extremal
from vms.indirect.options import QUADRATIC
from vms.indirect.shooting.two_point import TwoPointShooter
from vms.missions.formulation.cartesian_solution import NODES, cartesian_solution, in_time
from vms.missions.formulation.path import ends_and_path_of
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.estimates import TURN
from vms.missions.physics.forces import State
from vms.solution.outcome import Outcome
from vms.symbolic.types import Scalar

_STEPS_PER_TURN = 1000
_SEGMENTS_PER_TURN = 4
_FEWEST_SEGMENTS = 12


class CanonicalUnits:
    """Units of `length_km`, μ = 1 and the initial mass. The cost is the propellant, or time at the rated flow."""

    def __init__(self, scenario: Scenario, length_km: float | None = None) -> None:
        self.scenario, craft = scenario, scenario.mission.spacecraft
        length_km = length_km or float(np.sqrt(np.prod([scenario.elements_of(end)[0] for end in scenario.ends])))
        speed_km_s = np.sqrt(scenario.mu / length_km)
        self.time_s = time_s = length_km / speed_km_s
        self.state_units = np.repeat([length_km, speed_km_s], 3)
        self.element_units = np.array([length_km, 1, 1, 1, 1, 1])
        self.moving_target = scenario.free_time and scenario.mission.arrival.moves
        motion, fuel = scenario.motion, scenario.mission.objective == "fuel"

        def state_of(time: Scalar, cartesian: np.ndarray, mass: Scalar) -> State:
            return State(time * time_s, cartesian[:3] * length_km, cartesian[3:] * speed_km_s, mass * craft.mass_kg)

        def thruster(time: Scalar, cartesian: np.ndarray, mass: Scalar) -> tuple[Scalar, Scalar]:
            thrust_n, exhaust_m_s = motion.thruster.output(motion.environment, state_of(time, cartesian, mass))
            return thrust_n / 1000 / craft.mass_kg * time_s / speed_km_s, exhaust_m_s / 1000 / speed_km_s

        self.physics = lt.Physics(
            thrust=scenario.thrust_n / 1000 / craft.mass_kg * time_s / speed_km_s,
            exhaust=scenario.exhaust_km_s / speed_km_s,
            equinoctial=scenario.equinoctial,
            perturbation=lambda *state: motion.perturbation_km_s2(state_of(*state)) * (time_s / speed_km_s),
            thruster=thruster,
            costs_propellant=fuel,
            target=(lambda t: scenario.target_elements(t * time_s) / self.element_units)
            if self.moving_target
            else None,
        )
        # A solution minimises minus the final mass, or seconds, so its costates differ by a factor and a shift.
        cost = craft.mass_kg / (1 if fuel else scenario.flow_kg_s)
        self._costate_units = cost / np.append(self.state_units, craft.mass_kg)
        self._costate_shift = np.eye(7)[6] * fuel

    def parameters(self, duration_s: float, departure: np.ndarray, arrival: np.ndarray) -> np.ndarray:
        """For the rated thrust, the widest smoothing and all the forces."""
        parameters = np.zeros(lt.PARAMETERS)
        parameters[[lt.MAX_THROTTLE, lt.PERTURBATION, lt.DURATION]] = 1, 1, duration_s / self.time_s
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

    def energy_problem(self, scenario: Scenario, angle: float) -> tuple[lt.ProblemForm, np.ndarray]:
        """The energy problem between the scenario's ends, in equinoctial elements through `angle` of longitude."""
        start, end = (scenario.elements_of(state) / self.element_units for state in scenario.ends)
        end[5] = start[5] + angle
        return lt.ProblemForm(self.physics, scenario.equinoctial, QUADRATIC, True), self.parameters(
            scenario.duration_s, start, end
        )

    def aimed_at_target(self, extremal: Extremal) -> np.ndarray:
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
        scenario = self.scenario.with_ends(breaks[-1] * self.time_s, *longitudes)
        shape = *values.shape[:2], -1
        return scenario, cartesian_solution(scenario, breaks, rows.reshape(shape), costates.reshape(shape), outcome)

    def from_solution(
        self, solution: vms.Solution, elements: astro.ElementSet, law: str, by_longitude: bool, segments: int | None
    ) -> Extremal | None:
        """Multiple shooting between the ends that a Cartesian solution chose, from its states and costates."""
        scenario, path = ends_and_path_of(self.scenario, solution)
        chart, names = chart_of(elements, 1.0), ("position_km", "velocity_km_s", "mass_kg")
        states = np.vstack([scenario.initial, path.rows[1:-1, :6], scenario.final]) / self.state_units
        x = chart.along(states)
        headings = states[:, :3] / np.linalg.norm(states[:, :3], axis=1)[:, None]
        turns = np.linalg.norm(np.diff(headings, axis=0), axis=1).sum() / TURN
        count = segments or max(int(_SEGMENTS_PER_TURN * turns), _FEWEST_SEGMENTS)
        # The path's points are dense where the motion is quick, and so are the knots.
        places = np.unique(np.linspace(0, len(x) - 1, count + 1).round().astype(int))
        times = path.times_s / self.time_s
        clock = x[:, elements.longitude] if by_longitude else times
        firsts = places[:-1]
        then_s = path.times_s[firsts] * (solution.mesh()[-1] / scenario.duration_s)
        costates = (
            np.column_stack([solution.costate(name, then_s) for name in names]) + self._costate_shift
        ) / self._costate_units
        mass = path.rows[firsts, 6] / scenario.mission.spacecraft.mass_kg
        starts = np.column_stack(
            [x[firsts], mass, times[firsts], chart.costates_from_cartesian(x[firsts], costates[:, :6]), costates[:, 6]]
        )
        span, form = clock[-1] - clock[0], lt.ProblemForm(self.physics, elements, law, by_longitude)
        parameters = self.parameters(scenario.duration_s, x[0], x[-1])
        return self.propagated(form, np.append(starts, span), parameters, turns, (clock[places] - clock[0]) / span)
