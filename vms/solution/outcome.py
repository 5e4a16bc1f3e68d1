"""How a solve ended."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any


@dataclass
class Outcome:
    """What a solver reports beside the trajectory. `settings` lets the same method resume on its own mesh."""

    objective: float
    converged: bool
    message: str
    accuracy: float
    iterations: int = 0
    timings: dict[str, float] = field(default_factory=dict)
    sensitivities: dict[str, float] = field(default_factory=dict)
    second_order: bool | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def accurate(self) -> bool | None:
        """See `Solution.accurate`. It is kept in `settings`, which every format version has."""
        # In a file from before the flag, any message but "solved" tells of a shortfall.
        return self.settings.get("accurate", None if self.message == "solved" else False) if self.converged else False

    def with_accuracy(self, shortfall: str | None) -> Outcome:
        """Marked as accurate, or else as not, with the reason as its message."""
        return replace(self, message=shortfall or "solved", settings={**self.settings, "accurate": not shortfall})
