"""The Δv of many transfers at once, by shaping or by Lambert's problem."""

from __future__ import annotations

import numpy as np

from vms._errors import choices, model_error
from vms.astro.lambert_arcs import lambert_arcs
from vms.astro.shaping import Shapes, mean_poles

_METHODS = "shaping", "lambert"


def estimate_transfers(
    starts: np.ndarray, ends: np.ndarray, flights_s: np.ndarray, mu: float, revolutions: int = 0,
    method: str = "shaping",
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Estimate a transfer for each row of states, as `spherical_shape` or `lambert` would for one.

    Args:
        starts: Rows of position in km and velocity in km/s.
        ends: The same.
        flights_s: The flight time of each row.
        mu: The centre's gravitational parameter, in km³/s².
        revolutions: The whole turns on the way.
        method: "shaping" for low thrust, or "lambert" for the cheaper branch of two impulses.

    Returns:
        The Δv in km/s, which is infinite where there is no transfer; and the greatest thrust acceleration in km/s²,
        which is NaN for impulses.

    Raises:
        ModelError: If the method is unknown, or the shapes do not match.

    Example:
        >>> starts, ends = np.array([[1.0, 0, 0, 0, 1, 0]]), np.array([[-1.5, 0, 0, 0, -0.8165, 0]])
        >>> astro.estimate_transfers(starts, ends, np.array([4.4]), mu=1)[0].round(2)
        array([0.33])
    """
    if method not in _METHODS:
        raise model_error(f"Unknown method {method!r}. {choices(method, _METHODS)}")
    if not np.shape(starts) == np.shape(ends) == (*np.shape(flights_s), 6) or np.ndim(flights_s) != 1:
        raise model_error("starts and ends must each have a row of six numbers for each flight time.")
    if method == "shaping":
        shapes = Shapes(starts, ends, flights_s, mu, revolutions)
        return shapes.delta_v_km_s, shapes.peak_km_s2
    first, last = lambert_arcs(starts[:, :3], ends[:, :3], flights_s, mu, revolutions, mean_poles(starts, ends))
    totals = np.linalg.norm(first - starts[:, 3:], axis=2) + np.linalg.norm(last - ends[:, 3:], axis=2)
    return np.fmin.reduce(totals, initial=np.inf), np.full(len(starts), np.nan)
