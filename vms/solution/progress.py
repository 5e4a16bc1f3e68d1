"""What a solver tells whoever watches it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """One iteration. `violation` is the largest constraint error, relative to its scale."""

    stage: str
    iteration: int
    objective: float
    violation: float

    def __str__(self) -> str:
        objective = f", objective {self.objective:.9g}" * (not math.isnan(self.objective))
        violation = f", violation {self.violation:.1e}" * (not math.isnan(self.violation))
        return f"{self.stage}: iteration {self.iteration}{objective}{violation}"


Watcher = Callable[[Progress], None]
