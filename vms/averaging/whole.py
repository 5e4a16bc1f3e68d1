"""Every revolution, propagated under the steering of an averaged optimum, with the shadow's edges located.

The primer vector is taken on the averaged orbit. The thrust then depends on the longitude alone, so that errors
are not fed back through the throttle's steep law.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.interpolate import CubicSpline

from vms._errors import ConvergenceError
from vms.averaging.nlp import AveragedNlp
from vms.averaging.optimum import Optimum
from vms.averaging.steering import (
    FACTOR,
    FULL,
    MASS,
    PROPORTIONAL,
    SLOW,
    STATES,
    TIME,
    WEIGHTS,
    gauss_matrix,
    rates_per_radian,
    steering,
)
from vms.indirect.low_thrust.equations import SHADOW_MARGIN_RAD
from vms.indirect.low_thrust.statement import Samples
from vms.indirect.low_thrust.units import BATCH_STEPS, NODES
from vms.integrate.switched import Steps, SwitchedSystem, with_flags
from vms.kernels.machine import compiling
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.evaluate import evaluate
from vms.symbolic.tables import Piecewise

_ROUNDING = 1e-5
_MOST_STEPS_PER_TURN = 2000
_LONGEST_STEP_RAD = 0.7


class WholeTrajectory:
    """The state is that of the averaged problem, and then the longitude."""

    def __init__(self, nlp: AveragedNlp, optimum: Optimum, departure: np.ndarray, tolerance: float) -> None:
        """From the osculating elements `departure`. `tolerance` is that of one step."""
        self._nlp, self.optimum, physics, law, n = nlp, optimum, nlp.units.physics, nlp.rates.law, STATES
        spline = CubicSpline(nlp.fractions, np.hstack([optimum.points[:, SLOW], optimum.points[:, WEIGHTS]]))
        table = Piecewise("steering", [nlp.fractions], np.moveaxis(spline.c[::-1], 0, -1))
        states, inputs = [Symbol("y") for _ in range(n + 1)], [Symbol("input") for _ in range(4)]
        (span, first_longitude, factor, width), y, longitude = vector(inputs), vector(states[:n]), states[n]
        with compiling():
            mean, weights = np.split(table((longitude - first_longitude) / span), 2)
            throttle, direction, *_ = chosen = steering(
                law, weights @ gauss_matrix(physics, mean, longitude), width, _ROUNDING
            )
            x = vector([*y[SLOW], longitude])
            if physics.sunlight:
                lit = physics.sunlight(y[TIME], physics.equinoctial.cartesian(x, 1.0)[:3]) > SHADOW_MARGIN_RAD
                factor = factor * np.where(lit, 1, 0)
            rates = rates_per_radian(physics, y, longitude, chosen, factor)
            controls = [factor * throttle, *direction @ physics.equinoctial.rotation(x, 1.0)]
            self._outputs, flags, switching = with_flags(flatten([*controls, *weights, *rates]))
            scaled = [span * rate for rate in self._outputs[9:]]
            self._system = SwitchedSystem([*scaled, span], switching, states, flags, inputs)
        first = np.concatenate([departure[:5], np.eye(n)[MASS, 5:], departure[5:]])
        given = np.array(
            [
                optimum.last_longitude - departure[5],
                departure[5],
                min(optimum.points[0, FACTOR], 1),
                nlp.rates.width * (law != FULL),
            ]
        )
        most = int(_MOST_STEPS_PER_TURN * (optimum.revolutions + 1))
        steps = self._system.propagate(first[None], np.ones(1), given, np.full(n + 1, tolerance), most)
        if steps is None:
            raise ConvergenceError(
                "The osculating trajectory cannot be integrated under the averaged problem's steering."
            )
        self._whole_steps, self.final = steps, steps.finals[0]

    @functools.cached_property
    def _steps(self) -> Steps:
        """The elements may allow steps over which no polynomial can follow the position."""
        return self._system.subdivided(self._whole_steps, _LONGEST_STEP_RAD / self._whole_steps.inputs[0])

    def lowest_radii(self) -> np.ndarray:
        """For each point of the NLP, the least distance from the centre between its neighbours."""
        steps = self._steps
        p, f, g, *_, longitude = steps.points[:, : len(self._system.states)].T
        sines = f * np.sin(longitude) - g * np.cos(longitude)
        # A step that holds a periapsis is searched. The others have their least radius at an end.
        rows = np.flatnonzero(np.append((sines[:-1] < 0) & (sines[1:] >= 0), True))
        inside = self._system.within(steps.only(rows), np.linspace(0, 1, 33)).T
        radii = p / (1 + f * np.cos(longitude) + g * np.sin(longitude))
        angle = inside[len(self._system.states) - 1]
        radii[rows] = (inside[0] / (1 + inside[1] * np.cos(angle) + inside[2] * np.sin(angle))).min(
            axis=0, initial=np.inf
        )
        fractions, lowest = self._nlp.fractions, np.full(len(self._nlp.fractions), np.inf)
        after = np.clip(np.searchsorted(fractions, (longitude - longitude[0]) / steps.inputs[0]), 1, len(fractions) - 1)
        for side in (after - 1, after):
            np.minimum.at(lowest, side, radii)
        return lowest

    def samples(self) -> Samples:
        """The costates are the averaged ones, and the longitude's makes H vanish."""
        nlp, system, n = self._nlp, self._system, STATES
        optimum, steps = self.optimum, self._steps
        units, middles = nlp.units, optimum.points[1::2]
        # The weights are the costates up to a factor, and agree better with the thrust than the multipliers do.
        by_logarithm = optimum.costates[:, SLOW] * np.where(np.arange(5), 1, middles[:, :1])
        factors = (by_logarithm * middles[:, WEIGHTS]).sum(axis=1) / (middles[:, WEIGHTS] ** 2).sum(axis=1)
        mean_costates = CubicSpline(nlp.fractions[1::2], np.column_stack([factors, optimum.costates[:, 5:]]))
        is_fuel = units.transfer.objective == "fuel"
        # The indirect method's cost is the propellant, or else is counted at the rated flow.
        rated_flow = units.physics.thrust / units.physics.exhaust
        unit = {"fuel": self.final[MASS], "energy": 1, "time": rated_flow}[units.transfer.objective]
        times, rows = np.empty((len(steps.widths), len(NODES))), np.empty((len(steps.widths), len(NODES), 18))
        for first in range(0, len(times), BATCH_STEPS):
            part = slice(first, first + BATCH_STEPS)
            points = system.within(steps.only(part), NODES).reshape(-1, steps.points.shape[1])
            values = dict(zip([*system.states, *system.flags, *system.inputs], [*points.T, *steps.inputs], strict=True))
            controls, weights, rates = np.split(
                evaluate(self._outputs, values.__getitem__, (len(points),)), [4, 9], axis=1
            )
            factor, others = np.split(
                unit * mean_costates((points[:, n] - steps.inputs[1]) / steps.inputs[0]), [1], axis=1
            )
            slow = factor * weights / np.where(np.arange(5), 1, points[:, :1])
            by_mass = others[:, 0] - others[:, 2] / points[:, MASS] * (nlp.rates.law != PROPORTIONAL) + is_fuel
            costates = np.column_stack([slow, -(np.hstack([slow, others]) * rates).sum(axis=1), by_mass])
            x = np.column_stack([points[:, SLOW], points[:, n]])
            states, costates = units.to_cartesian(units.physics.equinoctial, x, points[:, MASS], costates)
            times[part] = points[:, TIME].reshape(-1, len(NODES)) * units.time_s
            rows[part] = np.hstack([states, controls, costates]).reshape(-1, len(NODES), 18)
        return Samples(times, rows[..., :7], rows[..., 7:11], rows[..., 11:])
