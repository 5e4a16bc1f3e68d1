"""Where bodies are: ERFA's series, and splines of them that a model can differentiate."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import erfa
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from vms._errors import ConvergenceError, ModelError, choices
from vms.astro.bodies import AU_KM, BODIES, DAY_S
from vms.astro.dates import JD_OF_MJD_ZERO, iso_date
from vms.astro.elements import three
from vms.astro.forces import third_body, two_body
from vms.astro.frames import into_frame_of
from vms.integrate.propagate import propagate
from vms.symbolic import is_symbolic
from vms.symbolic.tables import Piecewise, spline_cells
from vms.symbolic.types import Scalar, Vector

L2 = "earth-moon-l2"
NAMES = (*BODIES, L2)
# Centres that other people's files use.
SOLAR_SYSTEM, EARTH_MOON = "solar-system-barycenter", "earth-moon-barycenter"

# Places on the line from the Earth to the Moon, over the Moon's distance.
_TOWARDS_MOON = {"moon": 1.0, L2: 1.16783, EARTH_MOON: 1 / (1 + BODIES["earth"].mu_km3_s2 / BODIES["moon"].mu_km3_s2)}
_PLANET_NUMBERS = {"mercury": 1, "venus": 2, "mars": 4, "jupiter": 5, "saturn": 6, "uranus": 7, "neptune": 8}
# 1900 to 2100, where ERFA vouches for its Earth.
_FIRST_MJD, _LAST_MJD = 15020.0, 88069.0
# With daily samples this degree follows the Moon to well under a metre.
_DEGREE = 9
_SPLINE_ERROR_KM = 1e-2


def _known(name: str) -> str:
    if str(name).lower() not in NAMES:
        raise ModelError(f"Unknown body '{name}'. {choices(name, NAMES)}")
    return name.lower()


def _check_dates(dates: ArrayLike) -> None:
    if not np.all((np.asarray(dates) >= _FIRST_MJD) & (np.asarray(dates) <= _LAST_MJD)):
        span = f"MJD {np.min(dates):.1f}" + (f" to {np.max(dates):.1f}" if np.size(dates) > 1 else "")
        raise ModelError(f"{span} is outside the planetary ephemeris, which covers the years 1900 to 2100.")


def _series(name: str, dates: np.ndarray, geocentric: bool) -> np.ndarray:
    """Equatorial (position, velocity) in AU and days, about the Sun or, for the Earth's system, the Earth."""
    with warnings.catch_warnings():
        # A spline's margin may reach just past the years that were checked.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        if name in _PLANET_NUMBERS:
            parts = [erfa.plan94(JD_OF_MJD_ZERO, dates, _PLANET_NUMBERS[name])]
        elif name == SOLAR_SYSTEM:
            about_sun, about_barycenter = erfa.epv00(JD_OF_MJD_ZERO, dates)
            parts = [erfa.pvmpv(about_sun, about_barycenter)]
        else:
            parts = [] if name == "sun" or geocentric else [erfa.epv00(JD_OF_MJD_ZERO, dates)[0]]
    state = sum((np.stack([part["p"], part["v"]], axis=-2) for part in parts), np.zeros((*dates.shape, 2, 3)))
    if name in _TOWARDS_MOON:
        moon = erfa.moon98(JD_OF_MJD_ZERO, dates)
        state = state + np.stack([moon["p"], moon["v"]], axis=-2) * _TOWARDS_MOON[name]
    return state


def equatorial_states(name: str, center: str, dates: np.ndarray) -> np.ndarray:
    """Shape (*dates.shape, 6), in km and km/s."""
    if name == center:
        return np.zeros((*dates.shape, 6))
    geocentric = {name, center} <= {"earth", *_TOWARDS_MOON}
    state = (_series(name, dates, geocentric) - _series(center, dates, geocentric)) * [[AU_KM], [AU_KM / DAY_S]]
    return state.reshape(*dates.shape, 6)


def _states(name: str, center: str, dates: np.ndarray) -> np.ndarray:
    return into_frame_of(center, equatorial_states(name, center, dates))


def body_state(name: str, mjd_tdb: ArrayLike, center: str = "sun") -> tuple[np.ndarray, np.ndarray]:
    """Where a body is, from ERFA's series. For a date that is an expression, use `ephemeris`.

    Args:
        name: The Sun, a planet, the Moon or "earth-moon-l2".
        mjd_tdb: A date, or an array of dates.
        center: The origin, one of the same. Vectors are equatorial J2000 about the Earth or the Moon, and ecliptic
            J2000 about any other.

    Returns:
        The position in km and the velocity in km/s, each of shape `(*dates.shape, 3)`.

    Raises:
        ModelError: If a body is not known, or a date lies outside the years 1900 to 2100.

    Example:
        >>> position, velocity = astro.body_state("earth", astro.mjd("2028-01-01"))
        >>> print(f"{np.linalg.norm(position) / astro.AU_KM:.3f} au, {np.linalg.norm(velocity):.1f} km/s")
        0.983 au, 30.3 km/s
    """
    dates = np.array(mjd_tdb, dtype=float)
    _check_dates(dates)
    state = _states(_known(name), _known(center), dates)
    return state[..., :3], state[..., 3:]


class Ephemeris:
    """A body's motion over a span of dates, as a spline with eight continuous derivatives.

    Get one from `ephemeris` or `small_body`. A date is `mjd_tdb + days_after`, and either part may be an expression.
    Keeping the large part a number avoids the 0.6 µs rounding of a whole MJD. An expression, whose value is not yet
    known, is held at the edge a few days beyond the span. The examples of its methods go on from this one.

    Attributes:
        name: The body's name.
        start_mjd: The first date, in TDB.
        end_mjd: The last date.

    Example:
        >>> date = astro.mjd("2028-01-01")
        >>> moon = astro.ephemeris("moon", date, date + 30, center="earth")
        >>> moon
        <Ephemeris of moon, 2028-01-01 to 2028-01-31>
    """

    def __init__(
        self, name: str, span: tuple[float, float], origin_mjd: float, days: np.ndarray, states: np.ndarray
    ) -> None:
        self.name = name
        self.start_mjd, self.end_mjd = span
        self._origin_mjd, self._reach = origin_mjd, (days[0], days[-1])
        cells = spline_cells(make_interp_spline(days, states, k=_DEGREE), days)
        self._pieces = Piecewise(name, [days], cells)

    def __repr__(self) -> str:
        return f"<Ephemeris of {self.name}, {iso_date(self.start_mjd)} to {iso_date(self.end_mjd)}>"

    def _state(self, mjd_tdb: Any, days_after: Any) -> np.ndarray:
        if is_symbolic([mjd_tdb, days_after]):
            return self._pieces(np.clip(mjd_tdb - self._origin_mjd + days_after, *self._reach))
        dates = np.add(mjd_tdb, days_after)
        outside = ~((dates >= self.start_mjd - 1e-9) & (dates <= self.end_mjd + 1e-9))
        if outside.any():
            raise ModelError(
                f"MJD {np.extract(outside, dates)[0]:.3f} is outside {self!r}. Make one over a longer span."
            )
        return self._pieces(np.subtract(mjd_tdb, self._origin_mjd) + days_after)

    def position_km(self, mjd_tdb: Scalar, days_after: Scalar = 0.0) -> np.ndarray:
        """The position at a date.

        Args:
            mjd_tdb: A number, an array or an expression.
            days_after: The same. It is added to the date.

        Returns:
            Numbers or expressions, of shape `(*dates.shape, 3)`.

        Raises:
            ModelError: If a date is a number outside the span.

        Example:
            >>> coast = vms.Problem().phase("coast", start=0, end=30 * astro.DAY_S)
            >>> moon.position_km(date, coast.time / astro.DAY_S).shape
            (3,)
        """
        return self._state(mjd_tdb, days_after)[..., :3]

    def velocity_km_s(self, mjd_tdb: Scalar, days_after: Scalar = 0.0) -> np.ndarray:
        """The velocity at a date.

        Args:
            mjd_tdb: A number, an array or an expression.
            days_after: The same. It is added to the date.

        Returns:
            Numbers or expressions, of shape `(*dates.shape, 3)`.

        Raises:
            ModelError: If a date is a number outside the span.

        Example:
            >>> moon.velocity_km_s(date, np.arange(30)).shape
            (30, 3)
        """
        return self._state(mjd_tdb, days_after)[..., 3:]


def _padded_days(start_mjd: float, end_mjd: float) -> tuple[int, int]:
    _check_dates([start_mjd, end_mjd])
    if end_mjd < start_mjd:
        raise ModelError(f"An ephemeris cannot end (MJD {end_mjd}) before it starts (MJD {start_mjd}).")
    return math.floor(start_mjd) - _DEGREE, math.ceil(end_mjd) + _DEGREE


@functools.lru_cache(maxsize=64)
def _sampled(name: str, center: str, start_mjd: float, end_mjd: float) -> Ephemeris:
    first, last = _padded_days(start_mjd, end_mjd)
    days = np.arange(last - first + 1.0)
    return Ephemeris(name, (start_mjd, end_mjd), first, days, _states(name, center, first + days))


def ephemeris(name: str, start_mjd: float, end_mjd: float, center: str = "sun") -> Ephemeris:
    """A body's motion in a form that a model can use, and differentiate in time.

    Args:
        name: The Sun, a planet, the Moon or "earth-moon-l2".
        start_mjd: The first date needed, as an MJD in TDB.
        end_mjd: The last.
        center: The origin, one of the same. Vectors are equatorial J2000 about the Earth or the Moon, and ecliptic
            J2000 about any other.

    Returns:
        An `Ephemeris` through the values of `body_state`.

    Raises:
        ModelError: If a body is not known, or the span is reversed or reaches outside the years 1900 to 2100.

    Example:
        >>> mars = astro.ephemeris("mars", 61771, 62171)
        >>> np.allclose(mars.position_km(61800.5), astro.body_state("mars", 61800.5)[0])
        True
    """
    return _sampled(_known(name), _known(center), float(start_mjd), float(end_mjd))


def states_around(rates: Callable[[Any, Any], Any], state: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The states at rising `times`, on either side of the time 0 at which `state` holds."""
    result = np.empty((len(times), len(state)))
    for side in (np.flatnonzero(times >= 0), np.flatnonzero(times < 0)[::-1]):
        if len(side):
            result[side] = propagate(rates, state, 0, times[side], order=0, tolerance=1e-14).state
    return result


def small_body(
    position_km: Vector, velocity_km_s: Vector, epoch_mjd: float, start_mjd: float, end_mjd: float, *,
    name: str = "small body", keplerian: bool = False,
) -> Ephemeris:  # fmt: skip
    """Propagate an asteroid or a comet under the Sun, the planets and the Moon.

    Args:
        position_km: Heliocentric, in ecliptic J2000, of shape (3,).
        velocity_km_s: The same.
        epoch_mjd: The date of that state, in TDB. It may lie outside the span.
        start_mjd: The first date needed, as an MJD in TDB.
        end_mjd: The last.
        name: Its name in messages.
        keplerian: Whether to leave it the Sun alone.

    Returns:
        A heliocentric `Ephemeris`.

    Raises:
        ModelError: If a date lies outside the years 1900 to 2100, or the propagation fails, as at a collision.

    Example:
        >>> asteroid = astro.small_body([2e8, 0, 0], [0, 26, 1], 61771, 61771, 61871, keplerian=True)
        >>> round(np.linalg.norm(asteroid.position_km(61871)) / astro.AU_KM, 2).item()
        1.35
    """
    state = np.concatenate([three(position_km, "position"), three(velocity_km_s, "velocity")])
    return _integrated(tuple(state), float(epoch_mjd), float(start_mjd), float(end_mjd), name, keplerian)


@functools.lru_cache(maxsize=16)
def _integrated(
    given: tuple[float, ...], epoch_mjd: float, start_mjd: float, end_mjd: float, name: str, keplerian: bool
) -> Ephemeris:
    state, (first, last) = np.array(given), _padded_days(start_mjd, end_mjd)
    _check_dates(epoch_mjd)
    span = max(min(first, epoch_mjd), _FIRST_MJD), min(max(last, epoch_mjd), _LAST_MJD)
    planets = [] if keplerian else [(ephemeris(n, *span), b.mu_km3_s2) for n, b in BODIES.items() if n != "sun"]

    def rates(day: Scalar, x: np.ndarray) -> np.ndarray:
        pulls = [third_body(x[:3], planet.position_km(epoch_mjd, day), mu) for planet, mu in planets]
        return np.concatenate([x[3:], sum(pulls, two_body(x[:3], BODIES["sun"].mu_km3_s2))]) * DAY_S

    days = np.arange(first, last + 1.0) - epoch_mjd
    # A close approach needs closer samples: add the midpoints wherever the spline misses them.
    for _ in range(20):
        every = np.sort(np.concatenate([days, (days[:-1] + days[1:]) / 2]))
        try:
            states = states_around(rates, state, every)
        except ConvergenceError as error:
            raise ModelError(f"The motion of '{name}' cannot be integrated; it may hit a body. {error}") from None
        misses = make_interp_spline(days, states[::2, :3], k=_DEGREE)(every[1::2]) - states[1::2, :3]
        rough = np.convolve(np.linalg.norm(misses, axis=1) > _SPLINE_ERROR_KM, np.ones(_DEGREE), mode="same") > 0
        if not rough.any():
            break
        days = np.sort(np.concatenate([days, every[1::2][rough]]))
    return Ephemeris(name, (float(start_mjd), float(end_mjd)), epoch_mjd, every, states)
