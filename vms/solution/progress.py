"""What a solver tells whoever watches it."""

from __future__ import annotations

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
        return (
            f"{self.stage}: iteration {self.iteration}, objective {self.objective:.9g}, violation {self.violation:.1e}"
        )


Watcher = Callable[[Progress], None]
