"""Ephemerides that hold only between their first and last dates."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vms._errors import ModelError, choices
from vms.astro.bodies import BODIES
from vms.astro.dates import iso_date
from vms.astro.ephemerides import equatorial_states
from vms.astro.frames import into_frame_of
from vms.astro.series import EARTH_MOON, SOLAR_SYSTEM

_SLACK_DAYS = 1e-8

NAIF_CODES = {
    0: SOLAR_SYSTEM, 3: EARTH_MOON, 10: "sun", 301: "moon", 399: "earth",
    **{code: name for k, name in enumerate(BODIES, -1) if k > 3 for code in (k, 100 * k + 99)},
    1: "mercury", 199: "mercury", 2: "venus", 299: "venus",
}  # fmt: skip


def centre_named(text: str) -> str:
    """A planet stands for its barycentre, which is nearer to it than the built-in series are."""
    name = re.sub(r"[\s_-]+", " ", text.lower().replace("barycentre", "barycenter")).strip()
    known = {"ssb": SOLAR_SYSTEM, "solar system barycenter": SOLAR_SYSTEM, "emb": EARTH_MOON}
    known |= {"earth barycenter": EARTH_MOON, "earth moon barycenter": EARTH_MOON} | {body: body for body in BODIES}
    if (found := known.get(name) or known.get(name.removesuffix(" barycenter"))) is None:
        raise ModelError(f"the centre '{text}' is not known. {choices(name, known)}")
    return found


@dataclass(frozen=True, eq=False)
class Stretch:
    """`states` takes dates and a planetary ephemeris, and gives rows in km and km/s, equatorial and about `centre`."""

    first_mjd: float
    last_mjd: float
    centre: str
    states: Callable[[np.ndarray, str | None], np.ndarray]


class Track:
    """The motion of one object of a file, from `ObjectFile.track`.

    Attributes:
        name: The object's name.
        spans: The first and last date of each unbroken part, as MJD in TDB.

    Example:
        >>> with open("rocks.csv", "w") as file:
        ...     print("full_name,epoch,e,a,i,om,w,ma", "Rock,2461771.5,0.1,1.2,3,40,50,60", sep="\\n", file=file)
        >>> rock = astro.ObjectFile("rocks.csv").track(None, "sun", 61771, 61781, keplerian=True)
    """

    def __init__(self, name: str, path: str, stretches: Sequence[Stretch], source: str | None = None) -> None:
        """Where stretches overlap, the later in the list holds. `source` is the ephemeris that moves their centre."""
        self.name, self._path, self._stretches, self._source = name, path, stretches, source
        self.spans: list[list[float]] = []
        for first, last in sorted((stretch.first_mjd, stretch.last_mjd) for stretch in stretches):
            if self.spans and first <= self.spans[-1][1] + _SLACK_DAYS:
                self.spans[-1][1] = max(self.spans[-1][1], last)
            else:
                self.spans.append([first, last])

    def span_around(self, first_mjd: float, last_mjd: float) -> list[float]:
        """The unbroken span that holds some dates.

        Args:
            first_mjd: The first date, in TDB.
            last_mjd: The last.

        Returns:
            One of `spans`.

        Raises:
            ModelError: If none holds them.

        Example:
            >>> rock.span_around(61775, 61776)
            [61771, 61781]
        """
        for span in self.spans:
            if span[0] - _SLACK_DAYS <= first_mjd and last_mjd <= span[1] + _SLACK_DAYS:
                return span
        asked = " to ".join(dict.fromkeys(map(iso_date, (first_mjd, last_mjd))))
        covered = ", ".join(" to ".join(map(iso_date, span)) for span in self.spans[:5])
        raise ModelError(
            f"{asked} is outside the ephemeris of {self.name} in {self._path}, which covers {covered} (TDB). "
            "Change the dates, or export a longer one."
        )

    def states(self, dates_mjd: np.ndarray, center: str) -> np.ndarray:
        """Where the object is.

        Args:
            dates_mjd: An array of dates, in TDB.
            center: The body at the origin.

        Returns:
            Rows of position in km and velocity in km/s, on the axes of `frame_of(center)`.

        Raises:
            ModelError: If no span holds the dates.

        Example:
            >>> rock.states(np.array([61775.0]), 'sun').shape
            (1, 6)
        """
        self.span_around(dates_mjd.min(), dates_mjd.max())
        result, left = np.empty((len(dates_mjd), 6)), np.ones(len(dates_mjd), dtype=bool)
        for stretch in reversed(self._stretches):
            covered = (
                left & (dates_mjd >= stretch.first_mjd - _SLACK_DAYS) & (dates_mjd <= stretch.last_mjd + _SLACK_DAYS)
            )
            if covered.any():
                dates = np.clip(dates_mjd[covered], stretch.first_mjd, stretch.last_mjd)
                origin = equatorial_states(stretch.centre, center, dates, self._source)
                result[covered] = stretch.states(dates, self._source) + origin
                left[covered] = False
        return into_frame_of(center, result)


def recentred_by(source: str | None, track: Track) -> Track:
    """The same track, which another planetary ephemeris moves from centre to centre."""
    return Track(track.name, track._path, track._stretches, source)
