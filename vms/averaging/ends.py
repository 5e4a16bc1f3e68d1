"""The conditions on the arrival, in the state of the averaged problem."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from vms.averaging.mean_rates import TURN
from vms.averaging.steering import SLOW, TIME
from vms.indirect.low_thrust.units import CanonicalUnits
from vms.symbolic import vector
from vms.symbolic.tables import table
from vms.symbolic.types import Scalar

# A moving target's elements are averaged under a Hann window of so many revolutions, and samples.
_WINDOW_TURNS, _WINDOW_SAMPLES = 4, 41
_MOST_KNOTS = 3000


@functools.lru_cache(maxsize=4)
def mean_target(units: CanonicalUnits) -> Callable[[Scalar], np.ndarray]:
    """A moving target's mean elements, by the time."""
    target, (p, f, g) = units.physics.target, units.ends[1, :3]
    assert target is not None
    window = min(_WINDOW_TURNS * TURN * (p / (1 - f * f - g * g)) ** 1.5, units.durations[1] / 2)
    count = int(np.clip(units.durations[1] / window, 2, _MOST_KNOTS))
    times = np.linspace(window / 2, units.durations[1] - window / 2, count)
    samples = target(times[:, None] + window * np.linspace(-0.5, 0.5, _WINDOW_SAMPLES))
    return table(times, np.average(samples, axis=1, weights=np.hanning(_WINDOW_SAMPLES)), name="mean target")


def orbit_residuals(units: CanonicalUnits, end: int, slow: np.ndarray) -> np.ndarray:
    """They vanish where the slow elements are those of the departure, 0, or of an arrival that stays put, 1."""
    if not (conditions := units.physics.conditions[end]):
        return slow - units.ends[end, :5]
    residuals = vector(conditions(vector([*slow, 0])))
    return residuals if units.transfer.on_orbit[end] else residuals[:-1]


def arrival_residuals(units: CanonicalUnits, y: np.ndarray, longitude: Scalar, is_mean: bool = False) -> np.ndarray:
    """Those of the orbit; and last, for a fixed flight time or a moving target, that of the time or of the phase.

    If the state `is_mean`, a moving target's elements are mean ones too.
    """
    target, (shortest, longest) = units.physics.target, units.durations
    if target:
        return vector([*y[SLOW], longitude]) - (mean_target(units) if is_mean else target)(y[TIME])
    return vector([*orbit_residuals(units, 1, y[SLOW]), *[y[TIME] - longest] * bool(shortest == longest)])
