"""NRLMSISE-00's density as a smooth formula, for a steady solar activity.

    ln ρ = c₀(altitude) + Σ cᵣ(altitude) × pᵣ(latitude, local solar time, season)

The cᵣ are cubic splines. The few patterns pᵣ are the principal components of the density's variation: each is a sum of
spherical harmonics times harmonics of the year, of which only those that matter are kept. A spline for each harmonic
would do as well, but its second derivatives take far longer to compile.

The density is the model's mean over the longitudes at one local time, all of which pass under an orbit each day.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import vms
from vms import Scalar

# WGS 84, on which the model's altitudes and latitudes stand.
_RADIUS_KM, _FLATTENING = 6378.137, 1 / 298.257223563
_J2000_MJD, _DECEMBER_SOLSTICE_MJD, _YEAR_DAYS = 51544.5, 51535.0, 365.2425
# The model reads only the day of the year. This year lies in the middle of the leap years' cycle.
_SAMPLED_YEAR_MJD = 61406

_ALTITUDES_KM = np.array([
    0, 10, 20, 35, 50, 65, 80, 90, 100, 108, 116, 124, 133, 145, 160, 180, 205, 240, 280, 330, 390, 450, 520, 600, 690,
    790, 890, 1000, 1200, 1500, 2000, 3000, 5000, 10000, 20000, 40000,
], dtype=float)  # fmt: skip
_DEGREE, _ORDER, _YEARLY_ORDER = 8, 4, 4
# A term is kept if it changes ln ρ by this much somewhere between these altitudes.
_LEAST_TERM, _FITTED_KM = 0.0025, (140, 2000)
# Far above the model's range its hydrogen never thins out, so the density is made to fade beyond this altitude.
_FADING_KM = 20000.0


class _Term(NamedTuple):
    """An order below zero stands for the sine of that multiple of the angle, and any other for the cosine."""

    degree: int
    order: int
    yearly_order: int


_Pattern = dict[_Term, float]


def _multiples(cos: Scalar, sin: Scalar, highest: int) -> dict[int, Scalar]:
    """The real part of (cos + i sin)ᵐ at m, and its imaginary part at −m."""
    parts = {0: 1.0, 1: cos, -1: sin}
    for m in range(1, highest):
        parts[m + 1], parts[-m - 1] = parts[m] * cos - parts[-m] * sin, parts[-m] * cos + parts[m] * sin
    return parts


def _harmonics(x: Scalar, y: Scalar, z: Scalar, mjd: Scalar) -> tuple[Callable[[int, int], Scalar], dict[int, Scalar]]:
    """The spherical harmonics, by degree and order, and those of the year.

    The unit vector's x is towards local noon. Unlike angles, its polynomials are smooth at the poles.
    """
    season = (mjd - _DECEMBER_SOLSTICE_MJD) * (2 * np.pi / _YEAR_DAYS)
    daily, yearly = _multiples(x, y, _ORDER), _multiples(np.cos(season), np.sin(season), _YEARLY_ORDER)

    @functools.cache
    def legendre(n: int, m: int) -> Scalar:
        """Pₙᵐ over the m-th power of the latitude's cosine, which `daily` holds, and without a constant factor."""
        if n <= m:
            return float(n == m)
        return z * legendre(n - 1, m) - ((n - 1) ** 2 - m**2) / (4 * (n - 1) ** 2 - 1) * legendre(n - 2, m)

    return functools.cache(lambda n, m: legendre(n, abs(m)) * daily[m]), yearly


def _values(patterns: Sequence[_Pattern], x: Scalar, y: Scalar, z: Scalar, mjd: Scalar) -> list[Scalar]:
    spherical, yearly = _harmonics(x, y, z, mjd)
    values = []
    for pattern in patterns:
        # Gathering by season leaves few products of two variables, which are what swell the derivatives.
        by_season: dict[int, Scalar] = {}
        for (n, m, k), weight in pattern.items():
            by_season[k] = by_season.get(k, 0.0) + weight * spherical(n, m)
        values.append(sum(yearly[k] * part for k, part in by_season.items()))
    return values


def _table_axis(altitude_km: Scalar) -> Scalar:
    """It rises with the altitude, and stays between 0 and 1, so the density is finite wherever an iterate goes."""
    positive_km = (altitude_km + np.sqrt(altitude_km**2 + 20.0**2)) / 2
    return positive_km / (positive_km + _RADIUS_KM)


def _msis(sine: np.ndarray, hour_rad: np.ndarray, day_mjd: np.ndarray, f107: float, ap: float) -> np.ndarray:
    """The mean density over the longitudes, of shape (points, altitudes). The hour angle is counted from noon."""
    try:
        import pymsis
    except ImportError:
        raise vms.ModelError('Drag needs pymsis, for the density of the air. Run: pip install "vms[drag]"') from None
    # At one local time the model is nearly a sine of the longitude, so three give the mean.
    longitude_deg, geocentric = np.array([[0.0], [120.0], [240.0]]), np.arcsin(sine)[:, None, None]
    latitude = geocentric + _FLATTENING * np.sin(2 * geocentric) * _RADIUS_KM / (_RADIUS_KM + _ALTITUDES_KM)
    mjd = day_mjd[:, None, None] + (hour_rad[:, None, None] / (2 * np.pi) + 0.5 - longitude_deg / 360) % 1
    dates = np.datetime64("1858-11-17") + (mjd * 86400).astype("timedelta64[s]")
    grid = np.broadcast_arrays(dates, longitude_deg, np.degrees(latitude), _ALTITUDES_KM)
    # Without all three indices, pymsis would download their history.
    fluxes, aps = np.full(grid[0].size, f107), np.full((grid[0].size, 7), ap)
    densities = pymsis.calculate(*(axis.ravel() for axis in grid), fluxes, fluxes, aps, version=0)[:, 0]
    if not np.all(np.isfinite(densities) & (densities > 0)):
        raise vms.ModelError(
            f"NRLMSISE-00 gives no density for f107 = {f107:g} and ap = {ap:g}. Use usual means, such as 150 and 15."
        )
    return densities.astype(float).reshape(grid[0].shape).mean(axis=1)


@functools.lru_cache(maxsize=16)
def _fitted(f107: float, ap: float) -> tuple[list[_Pattern], Callable[[Scalar], np.ndarray]]:
    """The patterns, and the table of their coefficients."""
    # On this grid the terms are nearly orthogonal, so each can be dropped without regard to the others.
    sines, weights = np.polynomial.legendre.leggauss(_DEGREE + 1)
    hours_rad = np.linspace(0, 2 * np.pi, 2 * _ORDER + 1, endpoint=False)
    days_mjd = _SAMPLED_YEAR_MJD + np.linspace(0, 365, 2 * _YEARLY_ORDER + 1, endpoint=False).round()
    sine, hour_rad, day_mjd = np.array(list(itertools.product(sines, hours_rad, days_mjd))).T
    repeats = len(sine) // len(sines)
    cosine, scale = np.sqrt(1 - sine**2), np.sqrt(weights / weights.sum() / repeats).repeat(repeats)
    logs = np.log(_msis(sine, hour_rad, day_mjd, f107, ap))

    orders = itertools.product(range(_DEGREE + 1), range(-_ORDER, _ORDER + 1), range(-_YEARLY_ORDER, _YEARLY_ORDER + 1))
    terms = [_Term(n, m, k) for n, m, k in orders if abs(m) <= n]
    points = cosine * np.cos(hour_rad), cosine * np.sin(hour_rad), sine, day_mjd + 0.5
    spherical, yearly = _harmonics(*points)
    basis = np.column_stack([scale * spherical(n, m) * yearly[k] for n, m, k in terms])
    norms = np.linalg.norm(basis, axis=0)
    fitted = logs[:, np.clip(_ALTITUDES_KM, *_FITTED_KM) == _ALTITUDES_KM]
    basis /= norms
    variations = np.linalg.solve(basis.T @ basis, basis.T @ ((fitted - scale**2 @ fitted) * scale[:, None]))
    peaks = abs(basis / scale[:, None]).max(axis=0)
    patterns = [{_Term(0, 0, 0): 1.0}]
    for profile in np.linalg.svd(variations, full_matrices=False)[2]:
        weights = variations @ profile
        kept = np.flatnonzero(abs(weights) * peaks * abs(profile).max() >= _LEAST_TERM)
        if len(kept):
            patterns.append({terms[k]: float(weights[k] / norms[k]) for k in kept})
    columns = np.column_stack([scale * value for value in _values(patterns, *points)])
    coefficients = np.linalg.lstsq(columns, logs * scale[:, None])[0]
    return patterns, vms.table(_table_axis(_ALTITUDES_KM), coefficients.T, name="air_density")


def air_density_kg_m3(position_km: np.ndarray, mjd: Scalar, f107: float, ap: float) -> Scalar:
    """At a geocentric, equatorial position. F10.7 serves as both the daily flux and its 81-day mean."""
    patterns, coefficients = _fitted(f107, ap)
    distance_km = np.linalg.norm(position_km)
    x, y, z = position_km / distance_km
    # The geodetic altitude, to second order in the flattening.
    altitude_km = distance_km - _RADIUS_KM * (1 - _FLATTENING * z**2 * (1 + 1.5 * _FLATTENING * (1 - z**2)))
    # The model's local time is mean solar time. The mean Sun is at the Earth's rotation angle less the time of day.
    sun_rad = 2 * np.pi * (0.7790572732640 + 0.00273781191135448 * (mjd - _J2000_MJD))
    cos, sin = np.cos(sun_rad), np.sin(sun_rad)
    values = vms.array(_values(patterns, x * cos + y * sin, y * cos - x * sin, z, mjd))
    return np.exp(coefficients(_table_axis(altitude_km)) @ values) / (1 + (altitude_km / _FADING_KM) ** 4)
