"""A first guess of the averaged problem: a straight line between the orbits, on axes that precess with them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from vms.averaging.ends import mean_target, orbit_residuals
from vms.averaging.mean_rates import TURN, MeanRates
from vms.averaging.steering import FACTOR, MASS, TIME, WEIGHTS, gauss_matrix
from vms.indirect.low_thrust.units import CanonicalUnits
from vms.kernels.function import Function

_POINTS, _PASSES, _MOST_PASSES = 49, 4, 200
_FEWEST_INTERVALS, _MOST_INTERVALS = 24, 600
# In one interval: how far the node or the periapsis may turn, and for how long the Sun may move.
_PRECESSION_RAD, _SEASON_S = 0.5, 8 * 86400
# Vectors (f, g) or (h, k) that are shorter have no direction to speak of.
_DIRECTED = 0.05


@dataclass(frozen=True, eq=False)
class Guess:
    """`points` are those of `MeanRates`, at `fractions` of the revolutions: the ends and middles of intervals.

    `size` is the Δv over the circular speed, which is how much the elements have to change.
    """

    fractions: np.ndarray
    points: np.ndarray
    revolutions: float
    size: float


def _blend(first: complex, last: complex, along: np.ndarray) -> np.ndarray:
    if min(abs(first), abs(last)) < _DIRECTED:
        return first + along * (last - first)
    return first * (1 + along * (abs(last / first) - 1)) * np.exp(1j * along * np.angle(last / first))


def _pairs(slow: np.ndarray) -> np.ndarray:
    """f + i g, and h + i k."""
    return slow[..., 1:5:2] + 1j * slow[..., 2:5:2]


def _slow(p: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return np.stack([p, pairs[..., 0].real, pairs[..., 0].imag, pairs[..., 1].real, pairs[..., 1].imag], axis=-1)


def _line(
    units: CanonicalUnits, along: np.ndarray, turned: np.ndarray, duration: float, drifts: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The slow elements, given how far each pair has precessed; and whether each pair's last direction is given.

    A free node or periapsis ends where it precesses to, and if the line `drifts`, so do those that are given.
    """
    ends = np.array([units.ends[0], mean_target(units)(duration) if units.physics.target else units.ends[1]])
    (p_first, p_last), (first, last) = ends[:, 0], _pairs(ends)
    drifted = abs(last) * np.exp(1j * (np.angle(first) + turned[-1]))
    both = last * np.exp(1j * np.angle(drifted[1] * last[1].conjugate()))
    for candidate in np.array([drifted, [last[0], drifted[1]], both, [drifted[0], last[1]], last]):
        if drifts or abs(orbit_residuals(units, 1, _slow(p_last, candidate))).max() < 1e-9:
            break
    unturned = zip(first, candidate * np.exp(-1j * turned[-1]), strict=True)
    pairs = np.column_stack([_blend(*pair, along) for pair in unturned]) * np.exp(1j * turned)
    p = (p_first**-0.5 + along * (p_last**-0.5 - p_first**-0.5)) ** -2
    return _slow(p, pairs), abs(candidate - drifted) > 1e-9


def _precession(rates: MeanRates, points: np.ndarray) -> np.ndarray:
    """The angle through which each pair turns in a revolution of coasting."""
    coasting, pairs = points.copy(), _pairs(points)
    pairs = np.maximum(abs(pairs), _DIRECTED) * np.exp(1j * np.angle(pairs))
    # On a larger orbit, the nudged periapsis is no lower than the true one.
    coasting[:, :5], coasting[:, -1] = (
        _slow(points[:, 0] * (1 + abs(pairs[:, 0])) / (1 + abs(_pairs(points)[:, 0])), pairs),
        0,
    )
    growth = (coasting[:, :1] / points[:, :1]) ** 2
    return (_pairs(rates.first_order(coasting)[0]) / pairs).imag * growth


def first_guess(units: CanonicalUnits, rates: MeanRates, duration: float | None) -> Guess:
    """For a given duration, or else at full thrust. The steering is that of the least energy along the line."""
    physics, along = units.physics, np.linspace(0, 1, _POINTS)
    matrix = Function(lambda x: gauss_matrix(physics, x[:5], x[5]), 6)
    longitudes, turned = TURN * np.arange(32) / 32, np.zeros((_POINTS, 2))
    points = np.zeros((_POINTS, FACTOR + 1))
    points[:, MASS] = points[:, WEIGHTS.start] = points[:, -1] = 1
    per_share, lasts, left = np.zeros(_POINTS), duration or 0.0, _PASSES
    for number in range(_MOST_PASSES):
        slow, is_given = _line(units, along, turned, lasts, duration is None and number < 2)
        points[:, :5] = slow
        p, pairs = slow[:, 0], _pairs(slow)
        steered = np.gradient(pairs * np.exp(-1j * turned), along, axis=0) * np.exp(1j * turned)
        coast = rates.first_order(points * np.append(np.ones(FACTOR), 0))[0]
        wanted = _slow((np.gradient(p, along) - coast[:, 0] * per_share) / p + 1e-6, steered)

        grid = np.dstack([slow[:, None].repeat(len(longitudes), 1), np.tile(longitudes, (_POINTS, 1))])
        gauss = matrix(grid).reshape(*grid.shape[:2], 5, 3)
        dwell = (1 + (pairs[:, :1] * np.exp(-1j * longitudes)).real) ** -2
        dwell /= dwell.sum(axis=1, keepdims=True)
        weights = np.linalg.solve(np.einsum("nl,nlia,nlja->nij", dwell, gauss, gauss), wanted[..., None])[..., 0]
        primers = (dwell * np.linalg.norm(np.einsum("ni,nlia->nla", weights, gauss), axis=2)).sum(axis=1)
        points[:, WEIGHTS] = weights / primers[:, None]

        delta_v = cumulative_trapezoid(primers / np.sqrt(p), along, initial=0)
        points[:, MASS] = np.maximum(np.exp(-delta_v / physics.exhaust), 0.05)
        available = np.maximum(rates.availability(points), 0.05)
        burning = primers / np.sqrt(p) * points[:, MASS] / physics.thrust / available
        needed, left = np.trapezoid(burning + 1e-9, along), left - 1
        if duration is None and (not lasts or not is_given.any()):
            lasts = needed
        elif duration is None and needed > 1.05 * lasts:
            # The flight is lengthened by steps, so that it ends when precession first brings the orbit within reach.
            step = _PRECESSION_RAD / 2 / max(abs(turned[-1, is_given]).max(), 1e-9)
            lasts, left = min(needed, lasts * (1 + step)), 2
        durations = (burning + 1e-9) * lasts / needed
        per_share = durations / coast[:, TIME]
        points[:, TIME] = cumulative_trapezoid(durations, along, initial=0)
        turned = cumulative_trapezoid(_precession(rates, points) * per_share[:, None], along, axis=0, initial=0)
        if not left:
            break

    revolutions = cumulative_trapezoid(per_share, along, initial=0)
    seasons = points[:, TIME] * units.time_s / _SEASON_S * bool(physics.sunlight)
    spins = np.append(0, np.cumsum(abs(np.diff(turned, axis=0)).max(axis=1))) / _PRECESSION_RAD
    measure = _FEWEST_INTERVALS * (along + revolutions / revolutions[-1]) / 2 + np.maximum(spins, seasons)
    count = int(min(measure[-1], _MOST_INTERVALS))
    knots = np.interp(np.linspace(0, measure[-1], count + 1), measure, revolutions)
    places = np.interp(np.arange(2 * count + 1) / 2, np.arange(count + 1), knots)

    def resampled(columns: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(places, revolutions, column) for column in columns.T])

    # The line's own points may be too few to follow the precession, so it is taken out while they are interpolated.
    unturned = _slow(points[:, WEIGHTS.start], _pairs(points[:, WEIGHTS]) * np.exp(-1j * turned))
    found, (shares, *angles), weights = (
        resampled(points),
        resampled(np.column_stack([along, turned])).T,
        resampled(unturned),
    )
    found[:, :5] = _line(units, shares, np.transpose(angles), lasts, False)[0]
    found[:, WEIGHTS] = _slow(weights[:, 0], _pairs(weights) * np.exp(1j * np.transpose(angles)))
    found[:, WEIGHTS] *= min(needed / lasts, 1)
    return Guess(places / places[-1], found, float(revolutions[-1]), max(float(np.trapezoid(primers, along)), 1e-3))
