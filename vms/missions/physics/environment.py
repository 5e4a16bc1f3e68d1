"""The bodies among which a spacecraft moves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from vms import Scalar, astro
from vms.astro import Body


@dataclass(frozen=True, eq=False)
class Environment:
    """A centre, and the ephemerides of other bodies about it. Times are seconds since `start_mjd`."""

    center: Body
    start_mjd: float = np.nan
    ephemerides: Mapping[str, astro.Ephemeris] = field(default_factory=dict)

    def body(self, name: str) -> Body:
        return self.center if name == self.center.name else astro.body(name)

    def position_km(self, name: str, time_s: Scalar) -> np.ndarray:
        if name == self.center.name:
            return np.zeros(3)
        return self.ephemerides[name].position_km(self.start_mjd, time_s / astro.DAY_S)

    def pole(self, time_s: Scalar) -> np.ndarray:
        """The centre's north pole. That of a body which is not built in lies along z."""
        name = self.center.name
        if name not in astro.BODIES:
            return np.array([0.0, 0.0, 1.0])
        if np.isnan(self.start_mjd):
            return astro.pole_of(name)
        # The Moon's pole moves 0.5° a year. No planet's moves a hundredth of that, so theirs stay as at the start.
        return astro.pole_of(name, self.start_mjd + time_s / astro.DAY_S if name == "moon" else self.start_mjd)

    def altitude_km(self, name: str, time_s: Scalar, position_km: np.ndarray) -> np.ndarray:
        return np.linalg.norm(position_km - self.position_km(name, time_s), axis=-1) - self.body(name).radius_km
