"""The case of one arc over s in [0, 1], whose switches the integrator locates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vms.indirect.shooting.residuals import SegmentedArc, Shooter, Shot
from vms.integrate.switched import Steps, SwitchedSystem
from vms.kernels.pointwise import Compiled
from vms.symbolic import Expr, Symbol

_SMALLEST_COSTATES = 1e-3


class BoundaryProblem:
    """`conditions` = 0 on the ends of `system`, over (its states at the start, `finals`, `unknowns`, `parameters`).

    The system's inputs are the unknowns and then the first parameters. `monitors` are reported beside the
    conditions. States are of order 1, except the `costates`, which share one magnitude.
    """

    def __init__(
        self, system: SwitchedSystem, conditions: Sequence[Expr], monitors: Sequence[Expr], finals: Sequence[Symbol],
        unknowns: Sequence[Symbol], parameters: Sequence[Symbol], costates: slice,
    ) -> None:  # fmt: skip
        assert len(conditions) == len(finals) + len(unknowns)
        self.system, self.costates, self.size, self.unknowns = system, costates, len(finals), len(unknowns)
        self.boundary = Compiled([*conditions, *monitors], [*system.states, *finals, *unknowns, *parameters])


class TwoPointShooter(Shooter):
    """The problem cut at `knots`."""

    def __init__(self, problem: BoundaryProblem, knots: np.ndarray, tolerance: float, max_steps: int) -> None:
        nodes = np.arange((len(knots) - 1) * problem.size).reshape(-1, problem.size)
        inputs = nodes.size + np.arange(len(problem.system.inputs))
        arc = SegmentedArc(problem.system, np.diff(knots), nodes, inputs, problem.size)
        super().__init__([arc], problem.boundary, problem.size + problem.unknowns, tolerance, max_steps)
        self.knots, self.costates = knots, nodes[:, problem.costates].ravel()

    def scales(self, z: np.ndarray) -> np.ndarray:
        scales = np.ones(len(z))
        scales[self.costates] = max(abs(z[self.costates]).max(), _SMALLEST_COSTATES)
        return scales

    def shoot(self, z: np.ndarray, parameters: np.ndarray) -> TwoPointShot | None:
        return TwoPointShot.of(self, z, parameters)


class TwoPointShot(Shot):
    shooter: TwoPointShooter

    def __init__(self, shooter: Shooter, z: np.ndarray, parameters: np.ndarray, propagations: list[Steps]) -> None:
        super().__init__(shooter, z, parameters, propagations)
        (self.steps,), self.monitors = propagations, self.outputs[shooter.conditions :]
        self.initial, self.final = z[: self.steps.finals.shape[1]], self.steps.finals[-1]
