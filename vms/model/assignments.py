"""Refuses assignments to a problem or a phase that would do nothing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from vms.symbolic.misuse import DECLARATION_ADVICE, assignment_error

_ADVICE = {
    **dict.fromkeys(("objective", "cost"), "Call problem.minimize(...) or problem.maximize(...)."),
    **dict.fromkeys(("constraint", "constraints", "paths"), "Call problem.constrain(...) or phase.path(...)."),
    **dict.fromkeys(("bounds", "guess", "initial", "final", "scale"), DECLARATION_ADVICE),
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
            raise assignment_error(f"{kind}.{name}", advice)
        super().__setattr__(name, value)
