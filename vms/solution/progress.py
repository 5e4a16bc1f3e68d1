"""What a solver tells whoever watches it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """One iteration, as a `progress` function is given it.

    Args:
        stage: What the solver is doing, such as the mesh that it is on.
        iteration: The count so far.
        objective: Its present value, or NaN.
        violation: The largest constraint error, relative to its scale, or NaN.

    Example:
        >>> print(vms.Progress("mesh 1", 3, 12.5, 1e-4))
        mesh 1: iteration 3, objective 12.5, violation 1.0e-04
    """

    stage: str
    iteration: int
    objective: float
    violation: float

    def __str__(self) -> str:
        objective = f", objective {self.objective:.9g}" * (not math.isnan(self.objective))
        violation = f", violation {self.violation:.1e}" * (not math.isnan(self.violation))
        return f"{self.stage}: iteration {self.iteration}{objective}{violation}"


Watcher = Callable[[Progress], None]
