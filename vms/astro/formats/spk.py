"""JPL's binary SPK kernels, through jplephem."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING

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


def _opened(path: str) -> SPK:
    try:
        from jplephem.spk import SPK
    except ImportError:
        raise ModelError(f"{path} is an SPK kernel, which needs jplephem. Run: pip install jplephem") from None
    return SPK.open(path)


def _states(segment: BaseSegment, dates: np.ndarray) -> np.ndarray:
    if segment.data_type == 2:
        position, per_day = segment.compute_and_differentiate(JD_OF_MJD_ZERO, dates)
        states = np.vstack([position, per_day / DAY_S]).T
    else:
        states = segment.compute(JD_OF_MJD_ZERO, dates).T
    return to_equatorial(states) if segment.frame == _ECLIPTIC else states


def _chains(segments: list[BaseSegment], code: int, seen: tuple[int, ...] = ()) -> Iterator[list[BaseSegment]]:
    """Each run of segments from an object up to one that has none."""
    links = [segment for segment in segments if segment.target == code and segment.center not in (*seen, code)]
    if not links:
        yield []
    for segment in links:
        yield from ([segment, *rest] for rest in _chains(segments, segment.center, (*seen, code)))


def _stretch(path: str, kernel: SPK, added: list[BaseSegment], taken: list[BaseSegment], centre: int) -> Stretch:
    for segment in added + taken:
        if segment.data_type not in (2, 3) or segment.frame not in (_EQUATORIAL, _ECLIPTIC):
            raise ModelError(
                f"{path}: object {segment.target} has SPK type {segment.data_type} in frame {segment.frame}. "
                "Only types 2 and 3, in J2000 or ECLIPJ2000, can be read. For a small body, use a Horizons table."
            )
    if centre not in NAIF_CODES:
        raise ModelError(f"{path}: the object moves about {centre}, which is neither in the kernel nor a planet.")
    places = [(kernel.segments.index(segment), sign) for side, sign in ((added, 1), (taken, -1)) for segment in side]

    def states(dates: np.ndarray) -> np.ndarray:
        try:
            with _opened(path) as reopened:
                return sum(
                    (sign * _states(reopened.segments[k], dates) for k, sign in places), np.zeros((len(dates), 6))
                )
        except (OSError, ValueError, TypeError, struct.error) as error:
            raise ModelError(f"{path} is damaged or cut short: {error}. Download it again.") from None

    first, last = max(segment.start_jd for segment in added + taken), min(segment.end_jd for segment in added + taken)
    return Stretch(first - JD_OF_MJD_ZERO, last - JD_OF_MJD_ZERO, NAIF_CODES[centre], states)


def read_spk(path: str, wanted: str | int | None, center: str) -> Track:
    """The object, about the kernel's own `center` where it has that body, so that two ephemerides are not mixed."""
    try:
        kernel = _opened(path)
    except ModelError:
        raise
    except (OSError, ValueError, struct.error) as error:
        raise ModelError(f"{path} is damaged or cut short: {error}. Download it again.") from None
    from jplephem.names import target_names

    with kernel:
        segments = kernel.segments
        codes = sorted({segment.target for segment in segments})
        if not codes:
            raise ModelError(f"{path} holds no objects.")
        names = [f"{target_names.get(code, 'object').title()} ({code})" for code in codes]
        planets = {NAIF_CODES[code]: code for code in codes if code in NAIF_CODES}
        k = find(planets.get(str(wanted).strip().lower(), wanted), names, path)
        origin = planets.get(center, planets.get("sun"))
        stretches = []
        for added in _chains(segments, codes[k]):
            root = added[-1].center
            bridges = (
                [chain for chain in _chains(segments, origin) if chain and chain[-1].center == root] if origin else []
            )
            stretches += [
                _stretch(path, kernel, added, bridge, bridge[0].target if bridge else root)
                for bridge in bridges or [[]]
            ]
    return Track(names[k], path, [stretch for stretch in stretches if stretch.first_mjd <= stretch.last_mjd])
