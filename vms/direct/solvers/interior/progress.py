"""When the built-in solver should leave a problem to IPOPT, which has a restoration phase and a watchdog."""

from __future__ import annotations

# So many steps in a row that together go less than this part of a full step.
_CREEPING = (5, 2e-3), (20, 0.2)
# Over so many iterations, the error must halve or the merit must move by this part of its size.
_PATIENCE, _STILL = 10, 1e-9


class Progress:
    """The record of one run."""

    def __init__(self) -> None:
        self._lengths: list[float] = []
        self._merits: list[float] = []
        self._least_error, self._idle = float("inf"), 0

    def has_stalled(self, length: float, error: float, merit: float) -> bool:
        """After a step of this `length`, as a part of the full one."""
        self._lengths.append(length)
        self._merits.append(merit)
        self._least_error, self._idle = (
            (error, 0) if error < self._least_error / 2 else (self._least_error, self._idle + 1)
        )
        if self._idle >= _PATIENCE:
            merits = self._merits[-_PATIENCE:]
            if max(merits) - min(merits) <= _STILL * max(1.0, abs(merit)):
                return True
        return any(length < way and len(self._lengths) >= n and sum(self._lengths[-n:]) < way for n, way in _CREEPING)
