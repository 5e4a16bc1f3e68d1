"""Objects that move by SGP4, in TEME, with days as MJD in UTC."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from sgp4 import api
from sgp4.earth_gravity import wgs72

from vms import Scalar
from vms.missions.debris.mean_elements import mean_elements
from vms.missions.debris.objects import Gravity

WGS72 = Gravity(wgs72.mu * 1e9, wgs72.radiusearthkm * 1000, wgs72.j2)
JD_OF_MJD_ZERO, _SGP4_EPOCH_MJD = 2400000.5, 33281
# After the epoch, in the order of `Satrec.sgp4init`.
_ELEMENTS = "bstar", "ndot", "nddot", "ecco", "argpo", "inclo", "mo", "no_kozai", "nodeo"


def element_rows(satellites: Sequence[api.Satrec]) -> np.ndarray:
    """The epoch and the elements of each. Unlike a `Satrec`, they can be sent to another process."""
    rows = [
        [one.jdsatepoch - JD_OF_MJD_ZERO + one.jdsatepochF, *(getattr(one, name) for name in _ELEMENTS)]
        for one in satellites
    ]
    return np.array(rows).reshape(-1, 1 + len(_ELEMENTS))


class Satellites:
    """`ids` are catalogue numbers, and `rows` their `element_rows`."""

    gravity = WGS72

    def __init__(self, ids: list[int], rows: np.ndarray) -> None:
        self.ids, self.rows, self.index = ids, rows, {number: k for k, number in enumerate(ids)}

    def __reduce__(self) -> tuple[Any, ...]:
        return Satellites, (self.ids, self.rows)

    @functools.cached_property
    def _records(self) -> list[api.Satrec]:
        records = [api.Satrec() for _ in self.ids]
        for record, (epoch, *elements) in zip(records, self.rows.tolist(), strict=True):
            record.sgp4init(api.WGS72, "i", 0, epoch - _SGP4_EPOCH_MJD, *elements)
        return records

    def subset(self, ids: list[int]) -> Satellites:
        return Satellites(ids, self.rows[[self.index[number] for number in ids]])

    def state(self, debris: int, day: float, days_after: Scalar = 0.0) -> np.ndarray:
        _, *vectors = self._records[self.index[debris]].sgp4(JD_OF_MJD_ZERO + day // 1, day % 1 + days_after)
        return np.concatenate(vectors) * 1000

    def states(self, days: np.ndarray) -> np.ndarray:
        """Shape (objects, days, 6), in m and m/s. NaN where SGP4 reports an error."""
        errors, *vectors = api.SatrecArray(self._records).sgp4(JD_OF_MJD_ZERO + days // 1, days % 1)
        return np.where(errors[..., None], np.nan, np.concatenate(vectors, axis=-1) * 1000)

    def mean_elements(self, days: np.ndarray) -> np.ndarray:
        """Those of a spacecraft that has the object's state and feels J2 alone."""
        return mean_elements(self.states(days) / np.repeat([WGS72.radius_m, WGS72.speed_m_s], 3), WGS72.j2)[..., :5]
