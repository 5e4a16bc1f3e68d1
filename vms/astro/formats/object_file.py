"""The objects in another tool's file, whatever its format."""

from __future__ import annotations

import os

import numpy as np
from sgp4.api import Satrec

from vms._errors import ModelError
from vms.astro.formats.catalogue import Catalogue
from vms.astro.formats.osculating import OsculatingStates
from vms.astro.formats.recognise import contents_of, read_object
from vms.astro.formats.satellites import Satellites
from vms.astro.formats.tracks import Track, recentred_by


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
        self._contents = contents = contents_of(self._path)
        if isinstance(contents, Catalogue | Satellites):
            self.names, self.faults = list(contents.names), dict(contents.faults)
        else:
            self.names, self.faults = [entry.name for entry in contents or ()], {}
        self.elements = contents.rows[:, :5] if isinstance(contents, Catalogue) else None
        self.satellites: list[Satrec | None] | None = (
            list(contents.latest) if isinstance(contents, Satellites) else None
        )

    def osculating_state(
        self, near_mjd: float, name: str | int | None = None, *, place: int | None = None, center: str = "sun",
        source: str | None = None,
    ) -> tuple[float, np.ndarray] | None:  # fmt: skip
        """A state from which the motion of a small body, or of the object of an OPM, can be integrated.

        Args:
            near_mjd: Where the file has several states, the one nearest to this date is given.
            name: The object's name, designation or number. It may be left out if the file holds one.
            place: In a catalogue, its place in `names` instead.
            center: The body that it orbits.
            source: The planetary ephemeris, as for `body_state`, if the file's state is about another origin.

        Returns:
            The epoch, as an MJD in TDB, and the state in km and km/s, on the axes of `frame_of(center)`. None for an
            object that orbits another body, has manoeuvres, or is given as an ephemeris or an SGP4 element set.

        Raises:
            ModelError: If there is no such object, or its entry is faulty.

        Example:
            >>> rocks.osculating_state(61771)[0]
            61771.0
        """
        contents = self._contents
        if contents is None or isinstance(contents, Satellites):
            return None
        found: OsculatingStates | Track
        if isinstance(contents, Catalogue) and place is not None:
            found = contents.body(place)
        else:
            found = read_object(self._path, name)
        if not isinstance(found, OsculatingStates) or found.primary != center or np.isfinite(found.coast_mjd).any():
            return None
        return found.nearest(near_mjd, source)

    def track(
        self, name: str | int | None, center: str, first_mjd: float, last_mjd: float, *, keplerian: bool = False,
        source: str | None = None,
    ) -> Track:  # fmt: skip
        """An object's motion.

        A small body is integrated over the given dates, and so is the object of an OPM, up to any manoeuvre. A TLE or
        OMM is followed over them by SGP4, until its object decays, from the element set nearest to the first date; a
        `UserWarning` says if that is over 14 days away. Any other object has the dates of its file.

        Args:
            name: The object's name, designation or number. None will do if the file holds one.
            center: The body about which its states will be asked for.
            first_mjd: The first date needed, in TDB.
            last_mjd: The last.
            keplerian: Whether an integrated object feels only the body that it orbits, as a point mass.
            source: The planetary ephemeris, as for `body_state`. It pulls on an integrated object, and moves any
                object from its file's centre to another.

        Returns:
            A `Track`.

        Raises:
            ModelError: If there is no such object, its entry is faulty, it has decayed before the first date, or
                one that is not integrated is asked to be Keplerian.

        Example:
            >>> rocks.track("Rock", "sun", 61771, 61781, keplerian=True).spans
            [[61771, 61781]]
        """
        if isinstance(self._contents, Satellites):
            if keplerian:
                raise ModelError(f"The element sets of {self._path} hold only with SGP4. Remove keplerian.")
            return recentred_by(source, self._contents.track(name, first_mjd, last_mjd))
        found = read_object(self._path, name, center)
        if isinstance(found, OsculatingStates):
            return found.track(self._path, first_mjd, last_mjd, keplerian, source)
        if keplerian:
            raise ModelError(f"{found.name} moves as the file's table says. Remove keplerian.")
        return recentred_by(source, found)
