"""Marks an answer whose accuracy is not established, and an iterate that is no answer."""

from __future__ import annotations

import dataclasses

import vms

# In a solution's settings: more time may give a better answer, so a sweep does not keep this one.
OUT_OF_TIME_KEY = "out_of_time"


def mark_inaccurate(solution: vms.Solution, cause: str, *, out_of_time: bool = False) -> None:
    """A cause that the solution has already stays in its message."""
    earlier = [solution.message] * (solution.accurate is False)
    solution._outcome = solution._outcome.with_accuracy(" ".join([cause, *earlier]))
    if out_of_time:
        solution._outcome.settings[OUT_OF_TIME_KEY] = True


def as_iterate(solution: vms.Solution | None, message: str) -> vms.Solution | None:
    """A copy, since the solution may be the user's own guess."""
    if solution is None:
        return None
    return vms.Solution(solution._trajectory, dataclasses.replace(solution._outcome, converged=False, message=message))
