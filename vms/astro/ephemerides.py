"""Where bodies are: from ERFA's series or one of JPL's kernels, and as splines that a model can differentiate."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from vms._errors import ConvergenceError, ModelError, choices
from vms.astro.bodies import BODIES, DAY_S
from vms.astro.dates import iso_date
from vms.astro.elements import three
from vms.astro.forces import third_body, two_body
from vms.astro.frames import into_frame_of
from vms.astro.planetary_kernel import DE440, PlanetaryKernel
from vms.astro.series import EARTH_MOON as EARTH_MOON
from vms.astro.series import ERRORS_KM, L2, Series
from vms.astro.series import SOLAR_SYSTEM as SOLAR_SYSTEM
from vms.integrate.propagate import propagate
from vms.symbolic import is_symbolic
from vms.symbolic.tables import Piecewise, spline_cells
from vms.symbolic.types import Scalar, Vector

NAMES = (*BODIES, L2)

Source = Series | PlanetaryKernel

# With daily samples this degree follows the Moon to well under a metre.
_DEGREE = 9
_SPLINE_ERROR_KM = 1e-2
# The most by which those splines miss any body of DE440, rounded up.
_KERNEL_SPLINE_ERROR_M = 1


def _known(name: str) -> str:
    if str(name).lower() not in NAMES:
        raise ModelError(f"Unknown body '{name}'. {choices(name, NAMES)}")
    return name.lower()


def _source(source: str | None) -> Source:
    if source is None:
        return Series()
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f'An ephemeris\'s source is None, "{DE440}" or the path of an SPK kernel; got {source!r}.')
    return PlanetaryKernel.named(os.fspath(source))


def equatorial_states(name: str, center: str, dates: np.ndarray, source: str | None = None) -> np.ndarray:
    """Shape (*dates.shape, 6), in km and km/s. Dates outside the source are refused."""
    if name == center:
        return np.zeros((*dates.shape, 6))
    planets = _source(source)
    planets.reach(name, center, dates)
    return planets.states(name, center, dates)


def body_state(
    name: str, mjd_tdb: ArrayLike, center: str = "sun", *, source: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Where a body is. For a date that is an expression, use `ephemeris`.

    Args:
        name: The Sun, a planet, the Moon or "earth-moon-l2".
        mjd_tdb: A date, or an array of dates.
        center: The origin, one of the same. Vectors are equatorial J2000 about the Earth or the Moon, and ecliptic
            J2000 about any other.
        source: None for ERFA's built-in series, which cover 1900 to 2100; "de440" for JPL's, which covers 1550 to 2650
            and needs the extra of that name; or the path of a planetary SPK kernel.

    Returns:
        The position in km and the velocity in km/s, each of shape `(*dates.shape, 3)`.

    Raises:
        ModelError: If the source cannot be read, or lacks a body or a date.

    Example:
        >>> position, velocity = astro.body_state("earth", astro.mjd("2028-01-01"))
        >>> print(f"{np.linalg.norm(position) / astro.AU_KM:.3f} au, {np.linalg.norm(velocity):.1f} km/s")
        0.983 au, 30.3 km/s
    """
    name, center = _known(name), _known(center)
    state = into_frame_of(center, equatorial_states(name, center, np.array(mjd_tdb, dtype=float), source))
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


def _sample_dates(source: Source, names: Iterable[str], center: str, start_mjd: float, end_mjd: float) -> np.ndarray:
    """Each day of the span and of a margin, which keeps a spline's less accurate ends out of it."""
    firsts, lasts = zip(*(source.reach(name, center, np.array([start_mjd, end_mjd])) for name in names), strict=True)
    if end_mjd < start_mjd:
        raise ModelError(f"An ephemeris cannot end (MJD {end_mjd}) before it starts (MJD {start_mjd}).")
    first, last = math.floor(start_mjd) - _DEGREE, math.ceil(end_mjd) + _DEGREE
    if max(firsts) <= first and last <= min(lasts):
        return np.arange(first, last + 1.0)
    # A kernel that ends within the margin is sampled more closely instead.
    return np.linspace(max(first, *firsts), min(last, *lasts), 3 * (last - first) + 1)


@functools.lru_cache(maxsize=64)
def _sampled(name: str, center: str, start_mjd: float, end_mjd: float, source: Source) -> Ephemeris:
    dates = _sample_dates(source, [name], center, start_mjd, end_mjd)
    states = into_frame_of(center, source.states(name, center, dates))
    return Ephemeris(name, (start_mjd, end_mjd), float(dates[0]), dates - dates[0], states)


def ephemeris(
    name: str, start_mjd: float, end_mjd: float, center: str = "sun", *, source: str | None = None
) -> Ephemeris:
    """A body's motion in a form that a model can use, and differentiate in time.

    Args:
        name: The Sun, a planet, the Moon or "earth-moon-l2".
        start_mjd: The first date needed, as an MJD in TDB.
        end_mjd: The last.
        center: The origin, one of the same. Vectors are equatorial J2000 about the Earth or the Moon, and ecliptic
            J2000 about any other.
        source: None for the built-in series, "de440", or the path of a planetary SPK kernel, as for `body_state`.

    Returns:
        An `Ephemeris` through the values of `body_state`.

    Raises:
        ModelError: If the span is reversed, or the source cannot be read, or lacks a body or a date.

    Example:
        >>> mars = astro.ephemeris("mars", 61771, 62171)
        >>> np.allclose(mars.position_km(61800.5), astro.body_state("mars", 61800.5)[0])
        True
    """
    return _sampled(_known(name), _known(center), float(start_mjd), float(end_mjd), _source(source))


def describe_ephemeris(source: str | None, bodies: Iterable[str]) -> str:
    """Say which ephemeris gives the positions of some bodies, and how good it is, for a summary or a report.

    Args:
        source: None for the built-in series, "de440", or the path of a planetary SPK kernel, as for `body_state`.
        bodies: The names of the bodies whose positions are used, with that of the centre.

    Returns:
        One sentence. For the built-in series it gives each body's greatest distance from DE440: about the Earth for
        the Moon and L2, and about the Sun for the planets.

    Raises:
        ModelError: If a body is not known, or there is no such source.

    Example:
        >>> print(astro.describe_ephemeris(None, ["sun", "mars"]))
        Positions are from ERFA's built-in series, which ... differ from JPL's DE440 by up to 27,000 km for Mars.
    """
    given = {_known(name) for name in ([bodies] if isinstance(bodies, str) else bodies)}
    names, planets = [name for name in NAMES if name in given], _source(source)
    if not names:
        return "No planetary ephemeris is used."
    if isinstance(planets, Series):
        errors = [f"{ERRORS_KM[name]:,} km for {_in_prose(name)}" for name in names if name != "sun"]
        quality = f", which from 1900 to 2100 differ from JPL's DE440 by up to {_listed(errors)}" if errors else ""
        return f"Positions are from ERFA's built-in series{quality}."
    origin = "JPL's DE440" if planets.label == "DE440" else f"the kernel {os.path.basename(planets.path)}"
    giants = [_in_prose(name) for name in names if name in ("jupiter", "saturn", "uranus", "neptune")]
    barycenters = f", taking the barycentre of planet and moons for {_listed(giants)}" if giants else ""
    return f"Positions are from {origin}, interpolated to within {_KERNEL_SPLINE_ERROR_M} m{barycenters}."


def _in_prose(name: str) -> str:
    return {"earth": "the Earth", "moon": "the Moon", L2: "Earth-Moon L2"}.get(name, name.capitalize())


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def states_around(rates: Callable[[Any, Any], Any], state: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The states at rising `times`, on either side of the time 0 at which `state` holds."""
    result = np.empty((len(times), len(state)))
    for side in (np.flatnonzero(times >= 0), np.flatnonzero(times < 0)[::-1]):
        if len(side):
            result[side] = propagate(rates, state, 0, times[side], order=0, tolerance=1e-14).state
    return result


def small_body(
    position_km: Vector, velocity_km_s: Vector, epoch_mjd: float, start_mjd: float, end_mjd: float, *,
    name: str = "small body", keplerian: bool = False, source: str | None = None,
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
        source: That of the planets and the Moon: None for the built-in series, "de440", or the path of an SPK kernel.

    Returns:
        A heliocentric `Ephemeris`.

    Raises:
        ModelError: If the source lacks a body or a date, or the propagation fails, as at a collision.

    Example:
        >>> asteroid = astro.small_body([2e8, 0, 0], [0, 26, 1], 61771, 61771, 61871, keplerian=True)
        >>> round(np.linalg.norm(asteroid.position_km(61871)) / astro.AU_KM, 2).item()
        1.35
    """
    state = np.concatenate([three(position_km, "position"), three(velocity_km_s, "velocity")])
    return _integrated(
        tuple(state), float(epoch_mjd), float(start_mjd), float(end_mjd), name, keplerian, _source(source)
    )


@functools.lru_cache(maxsize=16)
def _integrated(
    given: tuple[float, ...], epoch_mjd: float, start_mjd: float, end_mjd: float, name: str, keplerian: bool,
    source: Source,
) -> Ephemeris:  # fmt: skip
    state, names = np.array(given), ["sun"] if keplerian else list(BODIES)
    dates = _sample_dates(source, names, "sun", start_mjd, end_mjd)
    source.reach("sun", "sun", np.array(epoch_mjd))
    # The planets' splines have the same margins as this one.
    span = min(start_mjd, epoch_mjd), max(end_mjd, epoch_mjd)
    planets = [(_sampled(n, "sun", *span, source), BODIES[n].mu_km3_s2) for n in names if n != "sun"]

    def rates(day: Scalar, x: np.ndarray) -> np.ndarray:
        pulls = [third_body(x[:3], planet.position_km(epoch_mjd, day), mu) for planet, mu in planets]
        return np.concatenate([x[3:], sum(pulls, two_body(x[:3], BODIES["sun"].mu_km3_s2))]) * DAY_S

    days = dates - epoch_mjd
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
