"""A moving end as a smooth function of time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

import vms
from vms import Scalar

_DEGREE = 7
_SAMPLES_PER_TURN = 200
_ERROR, _WORST_ERROR = 1e-11, 1e-5
_MOST_SAMPLES = 400_000


# A body's position and velocity at times that are numbers or symbols.
Ephemeris = Callable[[Scalar], np.ndarray]


def spline_of(
    elements: Callable[[np.ndarray], np.ndarray], first_s: float, last_s: float, period_s: float
) -> Callable[[Scalar], np.ndarray]:
    """A spline of `elements`, which are of order 1 or more, with samples added wherever it misses the midpoints."""
    count = int(np.clip(_SAMPLES_PER_TURN * (last_s - first_s) / period_s, 50, _MOST_SAMPLES / 2))
    times = np.linspace(first_s, last_s, count)
    for _ in range(8):
        every = np.sort(np.concatenate([times, (times[:-1] + times[1:]) / 2]))
        values = elements(every)
        misses = abs(make_interp_spline(times, values[::2], k=_DEGREE)(every[1::2]) - values[1::2])
        rough = (misses > _ERROR * np.maximum(abs(values).max(axis=0), 1)).any(axis=1)
        if not rough.any() or len(every) > _MOST_SAMPLES:
            break
        times = np.sort(np.concatenate([times, every[1::2][np.convolve(rough, np.ones(_DEGREE), mode="same") > 0]]))
    if (misses > _WORST_ERROR * np.maximum(abs(values).max(axis=0), 1)).any():
        raise vms.ModelError(
            f"its motion cannot be followed over {(last_s - first_s) / period_s:,.0f} revolutions. "
            "Set or shorten arrival.flight_days."
        )
    pieces = vms.table(every, values, name="target", degree=_DEGREE)
    return lambda time_s: pieces(np.clip(time_s, first_s, last_s))  # type: ignore[type-var]
