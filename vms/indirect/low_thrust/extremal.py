"""A propagation of the states and costates, with the problem that it is meant to solve."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.indirect.low_thrust.equations import TIME, ProblemForm, boundary_problem, equations_of
from vms.indirect.shooting.two_point import TwoPointShooter, TwoPointShot
from vms.solution.pieces import gauss_legendre
from vms.symbolic.evaluate import evaluate

# The tolerance of one step, during a homotopy and for the answer.
ROUGH, FINE = 1e-9, 1e-13


@dataclass(frozen=True, eq=False)
class Extremal:
    form: ProblemForm
    shot: TwoPointShot

    def within(self, fractions: np.ndarray, steps: slice = slice(None)) -> np.ndarray:
        """Shape (steps, fractions, 16): the state, and then the throttle."""
        equations, system = equations_of(self.form), equations_of(self.form).system
        points = system.within(self.shot.steps.only(steps), fractions)
        values = dict(zip(system.states + system.flags, np.moveaxis(points, -1, 0), strict=True))
        values.update(zip(equations.parameters, self.shot.parameters, strict=True))
        return np.dstack([points[..., :15], evaluate([equations.throttle], values.__getitem__, points.shape[:2])])

    def energy(self) -> float:
        """The integral of the throttle squared."""
        nodes, weights = gauss_legendre(5)
        values = self.within(nodes)
        slopes = np.polynomial.polynomial.polyder(np.polynomial.polynomial.polyfit(nodes, values[..., TIME].T, 4))
        return float((np.polynomial.polynomial.polyval(nodes, slopes) * values[..., -1] ** 2).sum(axis=0) @ weights)

    def repropagated(
        self, parameters: np.ndarray | None = None, z: np.ndarray | None = None, tolerance: float | None = None,
        **changes: Any,
    ) -> Extremal | None:  # fmt: skip
        """The same start, or `z`, propagated under another form of the problem in the same variables."""
        form, shot = dataclasses.replace(self.form, **changes), self.shot
        knots, max_steps = shot.shooter.knots, shot.shooter.max_steps
        shooter = TwoPointShooter(boundary_problem(form), knots, tolerance or shot.shooter.tolerance, max_steps)
        propagated = shooter.shoot(shot.z if z is None else z, shot.parameters if parameters is None else parameters)
        return None if propagated is None else Extremal(form, propagated)
