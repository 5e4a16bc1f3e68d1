"""Lambert's problem with any number of revolutions, in Lancaster and Blanchard's variables x and λ."""

from __future__ import annotations

import math
import numbers

import numpy as np

from vms._errors import model_error
from vms.astro.elements import three
from vms.kernels.jit import helper, loop
from vms.symbolic.types import Vector

# Below this sine of the transfer angle, the two positions define no plane.
_COLLINEAR = 1e-11


@helper
def _time(x: float, lam: float, turns: int) -> tuple[float, float]:
    """The flight time in units of √(s³/2μ), and its slope in x."""
    gap = 1 - x * x
    y = math.sqrt(1 - lam * lam * gap)
    eta = y - lam * x
    if turns == 0 and abs(x - 1) < 0.1:
        # Battin's hypergeometric series, since the closed form cancels near the parabola.
        z, term, total = (1 - lam - x * eta) / 2, 1.0, 1.0
        for k in range(60):
            term *= (3 + k) / (2.5 + k) * z
            total += term
        time = eta**3 * total * 2 / 3 + 2 * lam * eta
    else:
        root = math.sqrt(abs(gap))
        psi = math.atan2(eta * root, x * y + lam * gap) if gap > 0 else math.asinh(eta * root)
        time = ((psi + turns * math.pi) / root - x + lam * y) / gap
    return time, (3 * time * x - 2 + 2 * lam**3 * x / y) / gap


@helper
def _root(lam: float, turns: int, time: float, slow: float, fast: float) -> float:
    """Newton's method, kept between an x that takes too long and one that takes too little."""
    x = (slow + fast) / 2
    for _ in range(200):
        value, slope = _time(x, lam, turns)
        slow, fast = (x, fast) if value > time else (slow, x)
        new = x - math.log(value / time) * value / slope
        if abs(new - x) < 1e-15 * max(abs(x), 1) and abs(value / time - 1) < 1e-9:
            break
        x = new if (new - slow) * (new - fast) < 0 else (slow + fast) / 2
    return x


@loop
def _roots(lams: np.ndarray, times: np.ndarray, turns: int, found: np.ndarray) -> None:
    for k in range(len(lams)):
        lam, time, low, high = lams[k], times[k], -1.0, 1.0
        if turns == 0:
            while high < 1e12 and _time(high, lam, 0)[0] > time:
                high *= 2
            found[0, k] = _root(lam, 0, time, low, high)
            continue
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if _time(middle, lam, turns)[1] < 0 else (low, middle)
        if _time(low, lam, turns)[0] <= time:
            found[0, k], found[1, k] = _root(lam, turns, time, -1.0, low), _root(lam, turns, time, 1.0, low)


def lambert_arcs(
    first: np.ndarray, last: np.ndarray, times: np.ndarray, mu: float, turns: int, poles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For rows of positions: the velocities [branch, row] at the two ends, NaN where there is no arc.

    Motion is anticlockwise about `poles`, which also give the plane where the positions are opposite.
    """
    r1, r2, chord = (np.linalg.norm(vectors, axis=1) for vectors in (first, last, last - first))
    out1, out2, half = first / r1[:, None], last / r2[:, None], (r1 + r2 + chord) / 2
    normal = np.cross(out1, out2)
    sine, sense = np.linalg.norm(normal, axis=1), np.where((normal * poles).sum(axis=1) < 0, -1, 1)
    normal = np.where(sine[:, None] > _COLLINEAR, normal * sense[:, None], np.cross(out1, np.cross(poles, out1)))
    with np.errstate(all="ignore"):
        normal /= np.linalg.norm(normal, axis=1)[:, None]
        lam = sense * np.sqrt(r1 * r2) * np.linalg.norm(out1 + out2, axis=1) / (2 * half)
        x = np.full((2, len(lam)), np.nan)
        _roots(lam, times * np.sqrt(2 * mu / half**3), int(turns), x)
        x[:, (sine <= _COLLINEAR) & ((out1 * out2).sum(axis=1) > 0)] = np.nan
        y, gamma, rho = np.sqrt(1 - lam**2 * (1 - x**2)), np.sqrt(mu * half / 2), (r1 - r2) / chord
        momentum = gamma * np.sqrt(r1 * r2) * np.linalg.norm(out1 - out2, axis=1) / chord * (y + lam * x)
        minus, plus = gamma * (lam * y - x), gamma * rho * (lam * y + x)
        start, end = (
            (radial[..., None] * out + momentum[..., None] * np.cross(normal, out)) / r[:, None]
            for radial, out, r in ((minus - plus, out1, r1), (-minus - plus, out2, r2))
        )
    return start, end


def check_flight(flight_s: object, mu: object, revolutions: object) -> None:
    for name, value in (("flight_s", flight_s), ("mu", mu)):
        if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            raise model_error(f"{name} must be a positive number; got {value!r}.")
    if not (isinstance(revolutions, numbers.Integral) and int(revolutions) >= 0):
        raise model_error(f"revolutions must be a whole number, 0 or more; got {revolutions!r}.")


def lambert(
    departure_km: Vector,
    arrival_km: Vector,
    flight_s: float,
    mu: float,
    revolutions: int = 0,
    *,
    pole: Vector = (0, 0, 1),
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Solve Lambert's problem: the Keplerian arcs that join two positions in a given time.

    Args:
        departure_km: The first position, of shape (3,), as numbers.
        arrival_km: The second.
        flight_s: The time between them.
        mu: The centre's gravitational parameter, in km³/s².
        revolutions: The whole turns on the way.
        pole: Motion is anticlockwise about it. It also gives the plane of a transfer through 180°.

    Returns:
        For each arc, the velocities at its two ends, in km/s. With no whole revolution there is one arc. With some
        there are two, or none if the time is too short.

    Raises:
        ModelError: If an argument is out of range, or the two positions define no arc.

    Example:
        >>> ((leaving, arriving),) = astro.lambert([1, 0, 0], [0, 1, 0], flight_s=np.pi / 2, mu=1)
        >>> np.allclose([leaving, arriving], [[0, 1, 0], [-1, 0, 0]])  # a quarter of a circle
        True
    """
    check_flight(flight_s, mu, revolutions)
    given = {"departure position": departure_km, "arrival position": arrival_km, "pole": pole}
    first, last, axis = vectors = np.array([three(value, what) for what, value in given.items()], dtype=float)
    for what, size in zip(given, np.linalg.norm(vectors, axis=1), strict=True):
        if not 0 < size < math.inf:
            raise model_error(f"The {what} must be finite and not zero.")
    collinear = np.linalg.norm(np.cross(first, last)) <= _COLLINEAR * np.linalg.norm(first) * np.linalg.norm(last)
    if collinear and (first @ last > 0 or not np.cross(first, axis).any()):
        raise model_error("The two positions lie on one ray, or on the pole's line, so they define no arc. Move one.")
    start, end = lambert_arcs(first[None], last[None], np.array([flight_s], dtype=float), mu, revolutions, axis[None])
    return [(v1, v2) for v1, v2 in zip(start[:, 0], end[:, 0], strict=True) if np.isfinite(v1).all()]
