"""Sweeps with implicit steps, and the choice between those and explicit ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from vms.integrate import implicit_loops
from vms.integrate.collocation import Collocation
from vms.integrate.plan import Plan
from vms.integrate.stage_equations import StageEquations
from vms.integrate.sweep import Sweep
from vms.integrate.system import Equations
from vms.integrate.tableau import Method


class ImplicitSweep(Sweep):
    """Newton's method measures changes against floors[segment, state] + |state|. Where it fails, results are NaN."""

    def __init__(
        self, equations: Equations, method: Collocation, plan: Plan, columns: Sequence[int], floors: np.ndarray
    ) -> None:
        self._method, self._floors = method, floors
        # The programs hold only the addresses of their arrays.
        self._stage_equations: list[StageEquations] = []
        super().__init__(equations, method, plan, columns)
        self._loops = implicit_loops

    def _new_scratch(self, direction: str) -> tuple[Any, ...]:
        _, clock, inputs, data, *rest = super()._new_scratch(direction)
        stages = StageEquations(self.equations.system, self._method, len(self.columns), inputs, data)
        self._stage_equations.append(stages)
        if direction == "forward":
            programs: Any = stages.newton, stages.tangents, stages.clocks, stages.floors, self._floors
        else:
            programs = stages.factoring, stages.adjoints(*rest[-2:]), stages.clocks, stages.stages, stages.multipliers
        return programs, clock, inputs, data, *rest

    def _compiled(self, direction: str) -> tuple[int, ...]:
        return super()._compiled(direction)[1:]


def sweep_of(
    equations: Equations, method: Method, plan: Plan, columns: Sequence[int], floors: np.ndarray, repeated: bool = False
) -> Sweep:
    """See `Sweep`. Only implicit steps need the `floors`."""
    if isinstance(method, Collocation):
        return ImplicitSweep(equations, method, plan, columns, floors)
    return Sweep(equations, method, plan, columns, repeated)
