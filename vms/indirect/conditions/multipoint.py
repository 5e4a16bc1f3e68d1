"""A problem's conditions as a shooting function, with an arc for each of the structure's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vms.indirect.conditions.boundary import Conditions
from vms.indirect.shooting.residuals import SegmentedArc, Shooter, Shot
from vms.integrate.switched import Steps
from vms.kernels.pointwise import Compiled

TOLERANCE = 1e-12
_MOST_STEPS = 50_000


class Boundary:
    """The conditions, compiled. After them come Φ and the signs."""

    def __init__(self, conditions: Conditions) -> None:
        subarcs = conditions.subarcs
        self.conditions = conditions
        self.unknowns = [*(subarc.duration for subarc in subarcs), *conditions.constants, *conditions.multipliers]
        self.ends = [[symbol for subarc in subarcs for symbol in subarc.ends[end].values()] for end in (0, 1)]
        self.inputs = [*self.ends[0], *self.ends[1], *self.unknowns, *conditions.parameters]
        outputs = [
            *(row for _, row in conditions.rows),
            conditions.potential,
            *(sign.expression for sign in conditions.signs),
        ]
        self.function = Compiled(outputs, self.inputs)


class MultipointShooter(Shooter):
    """z holds y at the start of each segment and then `boundary.unknowns`, all over their `sizes`.

    `cuts[subarc]` are the fractions of an arc at which its segments meet. `place` finds a constant in a shot's values.
    """

    # Conditions may repeat each other, as where a phase starts on a limit.
    redundant = True
    sizes: np.ndarray

    def __init__(
        self, boundary: Boundary, cuts: Sequence[np.ndarray], sizes: np.ndarray, tolerance: float = TOLERANCE
    ) -> None:
        conditions, constants = boundary.conditions, boundary.unknowns + boundary.conditions.parameters
        self.boundary, self.subarcs, arcs, count = boundary, conditions.subarcs, [], 0
        self.place = {symbol: k for k, symbol in enumerate(constants, start=len(sizes) - len(boundary.unknowns))}
        for subarc, fractions in zip(self.subarcs, cuts, strict=True):
            law, inputs = (
                subarc.law,
                np.array([self.place[symbol] for symbol in (subarc.duration, *subarc.law.terms.constants)]),
            )
            nodes = count + np.arange((len(fractions) - 1) * len(law.y)).reshape(-1, len(law.y))
            algebraic = law.consistency if law.implicit else None
            arcs.append(SegmentedArc(law.system, np.diff(fractions), nodes, inputs, law.shared, algebraic))
            count += nodes.size
        super().__init__(arcs, boundary.function, len(conditions.rows), tolerance, _MOST_STEPS)
        self.sizes, self.nodes = sizes, [arc.nodes for arc in arcs]

    def shoot(self, z: np.ndarray, parameters: np.ndarray) -> MultipointShot | None:
        return MultipointShot.of(self, z, parameters)


class MultipointShot(Shot):
    """`point` has the value of each of the conditions' symbols, and `potential_slopes` the slope of Φ in it."""

    shooter: MultipointShooter

    def __init__(self, shooter: Shooter, z: np.ndarray, parameters: np.ndarray, propagations: list[Steps]) -> None:
        super().__init__(shooter, z, parameters, propagations)
        # A trial that needs far more steps than the last one has diverged, and is not worth propagating to its end.
        shooter.max_steps = min(1000 + 10 * max(len(steps.widths) for steps in propagations), _MOST_STEPS)
        symbols, count = self.shooter.boundary.inputs, shooter.conditions
        self.point = dict(zip(symbols, self.ends.tolist(), strict=True))
        self.potential_slopes = dict(zip(symbols, self.slopes[count].tolist(), strict=True))
        self.signs = self.outputs[count + 1 :]
