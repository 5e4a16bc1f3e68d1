"""Objects that a file gives by osculating states, from which their motion is integrated."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vms._errors import ConvergenceError, ModelError
from vms.astro.bodies import BODIES, DAY_S
from vms.astro.dates import iso_date
from vms.astro.ephemerides import ephemeris, equatorial_states, small_body, states_around
from vms.astro.forces import j2, third_body, two_body
from vms.astro.formats.tracks import Stretch, Track
from vms.astro.frames import frame_of, into_frame_of, to_equatorial
from vms.astro.poles import pole_of
from vms.symbolic.types import Scalar


@dataclass(frozen=True, eq=False)
class OsculatingStates:
    """Ecliptic states about `origin`, in km and km/s, of an object that orbits `primary`.

    `coast_mjd` holds the dates of the manoeuvres before and after them, beyond which they say nothing.
    """

    name: str
    dates_mjd: np.ndarray
    states: np.ndarray
    origin: str = "sun"
    primary: str = "sun"
    coast_mjd: tuple[float, float] = (-math.inf, math.inf)

    def nearest(self, mjd_tdb: float, source: str | None = None) -> tuple[float, np.ndarray]:
        """An epoch, and the state then about `primary`, on the axes of `frame_of(primary)`."""
        k = int(np.argmin(abs(self.dates_mjd - mjd_tdb)))
        shift = equatorial_states(self.origin, self.primary, self.dates_mjd[k : k + 1], source)[0]
        state = self.states[k] if frame_of(self.primary) == "ecliptic" else to_equatorial(self.states[k])
        return float(self.dates_mjd[k]), state + into_frame_of(self.primary, shift)

    def track(self, path: str, first_mjd: float, last_mjd: float, keplerian: bool, source: str | None) -> Track:
        first, last = max(first_mjd, self.coast_mjd[0]), min(last_mjd, self.coast_mjd[1])
        if first > last:
            raise ModelError(
                f"{path}: {self.name} has a manoeuvre on {iso_date(last if last < first_mjd else first)}, between its "
                "state and the dates asked for. Manoeuvres are not applied: use a state on the same side, or an OEM."
            )
        epoch, state = self.nearest(last, source)
        if self.primary == "sun":
            motion = _about_sun(epoch, state, (first, last), keplerian, source)
        else:
            motion = _about_planet(self.primary, epoch, state, (first, last), keplerian, source)

        def states(dates: np.ndarray, source: str | None) -> np.ndarray:
            return to_equatorial(motion(dates)) if frame_of(self.primary) == "ecliptic" else motion(dates)

        return Track(self.name, path, [Stretch(first, last, self.primary, states)], source)


def _about_sun(
    epoch_mjd: float, state: np.ndarray, span: tuple[float, float], keplerian: bool, source: str | None
) -> Callable[[np.ndarray], np.ndarray]:
    motion = small_body(state[:3], state[3:], epoch_mjd, *span, keplerian=keplerian, source=source)
    return lambda dates: np.hstack([motion.position_km(dates), motion.velocity_km_s(dates)])


def _about_planet(
    primary: str, epoch_mjd: float, state: np.ndarray, span: tuple[float, float], keplerian: bool, source: str | None
) -> Callable[[np.ndarray], np.ndarray]:
    """Under the primary with its J2, the Sun, and the other of the Earth and the Moon."""
    body, reach = BODIES[primary], (min(span[0], epoch_mjd), max(span[1], epoch_mjd))
    others = [] if keplerian else {"earth": ["sun", "moon"], "moon": ["sun", "earth"]}.get(primary, ["sun"])
    paths = [(ephemeris(name, *reach, primary, source=source), BODIES[name].mu_km3_s2) for name in others]

    def rates(time_s: Scalar, x: np.ndarray) -> np.ndarray:
        pulls = [third_body(x[:3], path.position_km(epoch_mjd, time_s / DAY_S), mu) for path, mu in paths]
        if not keplerian:
            pulls.append(
                j2(x[:3], body.mu_km3_s2, body.radius_km, body.j2, pole_of(primary, epoch_mjd + time_s / DAY_S))
            )
        return np.concatenate([x[3:], sum(pulls, two_body(x[:3], body.mu_km3_s2))])

    def states(dates: np.ndarray) -> np.ndarray:
        rising, places = np.unique(dates, return_inverse=True)
        try:
            return states_around(rates, state, (rising - epoch_mjd) * DAY_S)[places]
        except ConvergenceError as error:
            raise ModelError(f"The object's motion cannot be integrated; it may hit a body. {error}") from None

    return states
