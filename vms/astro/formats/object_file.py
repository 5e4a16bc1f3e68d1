"""The objects in another tool's file, whatever its format."""

from __future__ import annotations

import os

import numpy as np
from sgp4.api import Satrec

from vms._errors import ModelError
from vms.astro.ephemerides import equatorial_states, small_body
from vms.astro.formats.catalogue import Catalogue, SmallBody
from vms.astro.formats.recognise import contents_of, read_object
from vms.astro.formats.satellites import Satellites
from vms.astro.formats.tracks import Stretch, Track
from vms.astro.frames import to_equatorial


class ObjectFile:
    """A file of orbits or ephemerides, in any format that a mission's `file` takes.

    Args:
        path: The file. Its format is told from its content.

    Attributes:
        names: Those of its objects. The list is empty for an SPK kernel, which is not read whole. In a TLE
            or OMM file each ends with the catalogue number, as in "IRIDIUM 33 DEB (33773)", or is that number alone.
        faults: For each object whose entry cannot be used, its place in `names` and the reason.
        elements: For a catalogue of small bodies, a row for each: the perihelion distance in au, e, and i, Ω and ω
            in degrees. Otherwise None.
        satellites: For a TLE or OMM file, the `sgp4.api.Satrec` of each, or None where it is faulty. Otherwise None.
            An object with several element sets is listed once, with its latest. `satnum` is 0 for a catalogue
            number over 339,999, which `sgp4` cannot hold.

    Raises:
        ModelError: If the file cannot be read, or is in no known format.

    Example:
        >>> with open("rocks.csv", "w") as file:
        ...     print("full_name,epoch,e,a,i,om,w,ma", "Rock,2461771.5,0.1,1.2,3,40,50,60", sep="\\n", file=file)
        >>> rocks = astro.ObjectFile("rocks.csv")
        >>> rocks.names
        ['Rock']
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = os.fspath(path)
        contents = contents_of(self._path)
        self._catalogue = catalogue = contents if isinstance(contents, Catalogue) else None
        self._satellites = contents if isinstance(contents, Satellites) else None
        if isinstance(contents, Catalogue | Satellites):
            self.names, self.faults = list(contents.names), dict(contents.faults)
        else:
            self.names, self.faults = [entry.name for entry in contents or ()], {}
        self.satellites: list[Satrec | None] | None = list(self._satellites.latest) if self._satellites else None
        self.elements = catalogue.rows[:, :5] if catalogue else None

    def osculating_state(
        self, near_mjd: float, name: str | int | None = None, *, place: int | None = None
    ) -> tuple[float, np.ndarray] | None:
        """A state from which a small body's motion about the Sun can be integrated.

        Args:
            near_mjd: Where the file has several states, the one nearest to this date is given.
            name: The object's name, designation or number. It may be left out if the file holds one.
            place: In a catalogue, its place in `names` instead.

        Returns:
            The epoch, as an MJD in TDB, and the heliocentric, ecliptic state in km and km/s. None for an object
            that the file gives as an ephemeris or an SGP4 element set.

        Raises:
            ModelError: If there is no such object, or its entry is faulty.

        Example:
            >>> rocks.osculating_state(61771)[0]
            61771.0
        """
        if self._satellites:
            return None
        found = self._catalogue.body(place) if self._catalogue and place is not None else read_object(self._path, name)
        return found.nearest(near_mjd) if isinstance(found, SmallBody) else None

    def track(
        self, name: str | int | None, center: str, first_mjd: float, last_mjd: float, *, keplerian: bool = False
    ) -> Track:
        """An object's motion.

        A small body is integrated over the given dates. A satellite moves over them by SGP4, until it decays, from
        the element set nearest to the first date; a `UserWarning` says if that is over 14 days away. Any other object
        has the dates of its file.

        Args:
            name: The object's name, designation or number. None will do if the file holds one.
            center: The body about which its states will be asked for.
            first_mjd: The first date needed, in TDB.
            last_mjd: The last.
            keplerian: Whether a small body feels the Sun alone.

        Returns:
            A `Track`.

        Raises:
            ModelError: If there is no such object, its entry is faulty, it has decayed before the first date, or
                anything but a small body is asked to be Keplerian.

        Example:
            >>> rocks.track("Rock", "sun", 61771, 61781, keplerian=True).spans
            [[61771, 61781]]
        """
        if self._satellites:
            if keplerian:
                raise ModelError(f"The element sets of {self._path} hold only with SGP4. Remove keplerian.")
            return self._satellites.track(name, first_mjd, last_mjd)
        found = read_object(self._path, name, center)
        if isinstance(found, Track):
            if keplerian:
                raise ModelError(f"{found.name} moves as the file's table says. Remove keplerian.")
            return found
        epoch, state = found.nearest(last_mjd)
        motion = small_body(state[:3], state[3:], epoch, first_mjd, last_mjd, keplerian=keplerian)

        def states(dates: np.ndarray) -> np.ndarray:
            about_sun = to_equatorial(np.hstack([motion.position_km(dates), motion.velocity_km_s(dates)]))
            return about_sun + equatorial_states("sun", center, dates)

        return Track(found.name, self._path, [Stretch(first_mjd, last_mjd, center, states)])
