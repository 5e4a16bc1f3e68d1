"""The conditions on the arrival, in the state of the averaged problem."""

from __future__ import annotations

import numpy as np

from vms.averaging.mean_rates import TURN
from vms.averaging.steering import SLOW, TIME
from vms.indirect.low_thrust.units import CanonicalUnits
from vms.symbolic import vector
from vms.symbolic.types import Scalar

_TARGET_SAMPLES = 8


def orbit_residuals(units: CanonicalUnits, end: int, slow: np.ndarray) -> np.ndarray:
    """They vanish where the slow elements are those of the departure, 0, or of an arrival that stays put, 1."""
    if not (conditions := units.physics.conditions[end]):
        return slow - units.ends[end, :5]
    residuals = vector(conditions(vector([*slow, 0])))
    return residuals if units.transfer.on_orbit[end] else residuals[:-1]


def arrival_residuals(units: CanonicalUnits, y: np.ndarray, longitude: Scalar, is_mean: bool = False) -> np.ndarray:
    """Those of the orbit; and last, for a fixed flight time or a moving target, that of the time or of the phase.

    If the state `is_mean`, a moving target's elements are averaged over a revolution too.
    """
    target, (shortest, longest) = units.physics.target, units.durations
    if target:
        period = TURN * (units.ends[1, 0] / (1 - units.ends[1, 1:3] @ units.ends[1, 1:3])) ** 1.5
        offsets = period * ((np.arange(_TARGET_SAMPLES) + 0.5) / _TARGET_SAMPLES - 0.5) if is_mean else np.zeros(1)
        return vector([*y[SLOW], longitude]) - sum(target(y[TIME] + offset) for offset in offsets) / len(offsets)
    return vector([*orbit_residuals(units, 1, y[SLOW]), *[y[TIME] - longest] * bool(shortest == longest)])
