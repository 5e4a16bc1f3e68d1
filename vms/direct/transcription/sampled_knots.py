"""The knots at which `x.at(times)` reads the states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vms._errors import model_error
from vms.model.records import PhaseModel, once_per_phase
from vms.symbolic import Symbol

# Times this near, as a part of their range or that of the phase, share a knot.
_COINCIDENT = 1e-12


class SampledKnots(NamedTuple):
    """The rising `times` of the knots. `numbers` give each sample's, among the start, these and the end."""

    times: np.ndarray
    numbers: np.ndarray


def has_fixed_times(phase: PhaseModel) -> bool:
    return all(limit.lower[0] == limit.upper[0] for limit in (phase.start, phase.end))


@once_per_phase
def sampled_knots(phase: PhaseModel) -> SampledKnots:
    """A sample at the earliest start or the latest end can only be at that end."""
    earliest, latest, times = phase.start.lower[0], phase.end.upper[0], phase.sample_times
    known = np.array([time for time in (earliest, latest, *times) if np.isfinite(time)])
    nearest = _COINCIDENT * np.ptp(known) + 4 * np.spacing(abs(known + phase.origin).max())
    inner = np.unique(times[(times > earliest + nearest) & (times < latest - nearest)])
    inner = inner[np.diff(inner, prepend=-np.inf) > nearest]
    return SampledKnots(inner, np.where(times < latest - nearest, inner.searchsorted(times, "right"), len(inner) + 1))


def sampled_fractions(phase: PhaseModel, point: Mapping[Symbol, float]) -> np.ndarray:
    """Where the knots lie in the phase, as it is guessed in `point`."""
    if not phase.samples:
        return np.empty(0)
    times, (start, end) = sampled_knots(phase).times, (point[limit] for limit in phase.limits)
    # A guess that ends right at a sample is moved just clear of it.
    margin = 1e-3 * (end - start)
    for time in times[(times < start - margin) | (times > end + margin)]:
        raise model_error(
            f"Phase '{phase.name}' is guessed to run from {start + phase.origin:.12g} to {end + phase.origin:.12g}, "
            f"but .at() asks for time {time + phase.origin:.12g}. Guess a start and an end that enclose it.",
            phase.end.line,
        )
    if len(times):
        start, end = (
            (times[0] - margin if times[0] <= start else start),
            (times[-1] + margin if times[-1] >= end else end),
        )
    return (times - start) / (end - start)
