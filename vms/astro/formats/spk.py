"""JPL's binary SPK kernels: Chebyshev segments through jplephem, and the other types through SPICE."""

from __future__ import annotations

import contextlib
import itertools
import os
import struct
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vms._errors import ModelError
from vms.astro.bodies import DAY_S
from vms.astro.dates import JD_OF_MJD_ZERO
from vms.astro.formats.names import find
from vms.astro.formats.tracks import NAIF_CODES, Stretch, Track
from vms.astro.frames import to_equatorial

if TYPE_CHECKING:
    from jplephem.spk import SPK, BaseSegment

_EQUATORIAL, _ECLIPTIC = 1, 17
_J2000_MJD = 51544.5
# A numbered asteroid's code is its number plus one of these: the old offset, or the new.
_ASTEROID_OFFSETS = (2_000_000, 20_000_000)
_SPICE_IS_NOT_THREAD_SAFE = threading.Lock()


class _Route(NamedTuple):
    """The object about the body `centre` is the segments at the places `added`, less those at `taken`."""

    added: tuple[int, ...]
    taken: tuple[int, ...]
    centre: int


@contextlib.contextmanager
def _opened(path: str) -> Iterator[SPK]:
    try:
        from jplephem.spk import SPK
    except ImportError:
        raise ModelError(f"{path} is an SPK kernel, which needs jplephem. Run: pip install jplephem") from None
    try:
        with SPK.open(path) as kernel:
            yield kernel
    except ModelError:
        raise
    except (OSError, ValueError, TypeError, struct.error) as error:
        raise ModelError(f"{path} is damaged or cut short: {error}. Download it again.") from None


def _spice_states(path: str, segment: BaseSegment, dates: np.ndarray) -> np.ndarray:
    """From the one segment, so that the kernels which the caller has loaded into SPICE neither change nor count."""
    try:
        import spiceypy
        from spiceypy.utils.exceptions import SpiceyError
    except ImportError:
        raise ModelError(
            f"{path} has SPK type {segment.data_type}, which needs spiceypy. Run: pip install spiceypy"
        ) from None
    span = [segment.start_second, segment.end_second]
    integers = [segment.target, segment.center, segment.frame, segment.data_type, segment.start_i, segment.end_i]
    with _SPICE_IS_NOT_THREAD_SAFE:
        try:
            descriptor, handle = spiceypy.dafps(2, 6, span, integers)[:5], spiceypy.dafopr(path)
            try:
                seconds = np.clip((dates - _J2000_MJD) * DAY_S, *span).tolist()
                return np.array([spiceypy.spkpvn(handle, descriptor, time_s)[1] for time_s in seconds])
            finally:
                spiceypy.dafcls(handle)
        except SpiceyError as error:
            raise ModelError(f"SPICE cannot read object {segment.target} of {path}: {error.long}") from None


def _states(path: str, segment: BaseSegment, dates: np.ndarray) -> np.ndarray:
    if segment.frame not in (_EQUATORIAL, _ECLIPTIC):
        raise ModelError(f"{path}: object {segment.target} is in frame {segment.frame}. Use J2000 or ECLIPJ2000.")
    if segment.data_type == 2:
        position, per_day = segment.compute_and_differentiate(JD_OF_MJD_ZERO, dates)
        states = np.vstack([position, per_day / DAY_S]).T
    elif segment.data_type == 3:
        states = segment.compute(JD_OF_MJD_ZERO, dates).T
    else:
        states = _spice_states(path, segment, dates)
    return to_equatorial(states) if segment.frame == _ECLIPTIC else states


def _stretch(path: str, first_s: float, last_s: float, route: _Route) -> Stretch:
    def states(dates: np.ndarray, source: str | None) -> np.ndarray:
        with _opened(path) as kernel:
            added, taken = ([_states(path, kernel.segments[k], dates) for k in side] for side in route[:2])
        return sum(added, np.zeros((len(dates), 6))) - sum(taken)

    return Stretch(_J2000_MJD + first_s / DAY_S, _J2000_MJD + last_s / DAY_S, NAIF_CODES[route.centre], states)


class _Tree:
    """Which segment gives which body about which, at each time."""

    def __init__(self, segments: Sequence[BaseSegment]) -> None:
        self.targets, self.centres, self.starts_s, self.ends_s = (
            np.array([getattr(segment, name) for segment in segments])
            for name in ("target", "center", "start_second", "end_second")
        )

    def chain(self, code: int, time_s: float) -> tuple[list[int], list[int]]:
        """The bodies from `code` upwards, and the segments between them. As in SPICE, a later segment prevails."""
        bodies, links, covering = [code], [], (self.starts_s <= time_s) & (time_s <= self.ends_s)
        while len(found := np.flatnonzero(covering & (self.targets == bodies[-1]))):
            if (centre := int(self.centres[found[-1]])) in bodies:
                break
            bodies.append(centre)
            links.append(int(found[-1]))
        return bodies, links

    def origins(self, name: str) -> list[int]:
        """The kernel's codes for a body, with a planet before its barycentre."""
        present = {*self.targets.tolist(), *self.centres.tolist()}
        return sorted((code for code in present if NAIF_CODES.get(code) == name), reverse=True)

    def route(self, code: int, origins: list[int], time_s: float) -> _Route | None:
        """To the first of `origins` that can be reached, through the first centre common to both chains."""
        bodies, links = self.chain(code, time_s)
        if not links:
            return None
        tops = [bodies[-1]]
        for origin in origins:
            others, other_links = self.chain(origin, time_s)
            for k, common in enumerate(bodies):
                if common in others:
                    return _Route(tuple(links[:k]), tuple(other_links[: others.index(common)]), origin)
            tops.append(others[-1])
        # A body that the kernel has at other dates is not taken from elsewhere at these: the object would jump.
        if origins and np.isin(tops, self.targets).any():
            return None
        known = [k for k, body in enumerate(bodies) if k and body in NAIF_CODES] or [len(links)]
        return _Route(tuple(links[: known[-1]]), (), bodies[known[-1]])


def _asteroid_number(code: int) -> str:
    return next((str(code - offset) for offset in _ASTEROID_OFFSETS if 0 < code - offset < 1_000_000), "")


def read_spk(path: str, wanted: str | int | None, center: str) -> Track:
    """The object, about the kernel's own `center` or else its Sun, so that two ephemerides are not mixed."""
    with _opened(path) as kernel:
        segments = kernel.segments
    from jplephem.names import target_names

    if not segments:
        raise ModelError(f"{path} holds no objects.")
    if 8 * max(segment.end_i for segment in segments) > os.path.getsize(path):
        raise ModelError(f"{path} is damaged or cut short: its segments run past its end. Download it again.")
    tree, codes = _Tree(segments), sorted({segment.target for segment in segments})
    names = [f"{target_names.get(code, 'object').title()} ({code})" for code in codes]
    planets = {NAIF_CODES[code]: code for code in codes if code in NAIF_CODES}
    k = find(planets.get(str(wanted).strip().lower(), wanted), names, path, [*map(_asteroid_number, codes)])
    origins = tree.origins(center) or tree.origins("sun")
    edges = np.union1d(tree.starts_s, tree.ends_s).tolist()
    stretches = []
    for route, run in itertools.groupby(
        itertools.pairwise(edges), lambda ends: tree.route(codes[k], origins, sum(ends) / 2)
    ):
        if route and route.centre not in NAIF_CODES:
            raise ModelError(f"{path}: the object moves about {route.centre}, which is neither in it nor a planet.")
        if route:
            intervals = list(run)
            stretches.append(_stretch(path, intervals[0][0], intervals[-1][1], route))
    if not stretches:
        raise ModelError(f"{path} has no date at which it links {names[k]} to {center}. Use a longer kernel.")
    return Track(names[k], path, stretches)
