"""Refuses assignments to a problem or a phase that would do nothing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from vms._errors import model_error

_WHERE_DECLARED = "Give it where the state, control or variable is declared."
_ADVICE = {
    **dict.fromkeys(("objective", "cost"), "Call problem.minimize(...) or problem.maximize(...)."),
    **dict.fromkeys(("constraint", "constraints", "paths"), "Call problem.constrain(...) or phase.path(...)."),
    **dict.fromkeys(("bounds", "guess", "initial", "final", "scale"), _WHERE_DECLARED),
    **dict.fromkeys(("start", "end", "duration", "time"), "Give the times to problem.phase(name, start, end)."),
    **dict.fromkeys(("rates", "equations"), "Call phase.dynamics(...)."),
    **dict.fromkeys(("segments", "accuracy", "tolerance", "integrator"), "Pass vms.Shooting(...) to vms.solve."),
}


class Declaration:
    """Users may keep their own things on it, but not under a name that reads as a setting."""

    _FIXED: ClassVar[Mapping[str, str]] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        kind = type(self).__name__.lower()
        advice = self._FIXED.get(name) or _ADVICE.get(name)
        if not name.startswith("_") and callable(getattr(type(self), name, None)):
            advice = f"Call it: {kind}.{name}(...)."
        if advice:
            raise model_error(f"Assigning to {kind}.{name} would not change the problem. {advice}")
        super().__setattr__(name, value)
