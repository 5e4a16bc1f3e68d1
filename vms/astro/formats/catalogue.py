"""Small bodies as heliocentric, ecliptic osculating elements."""

from __future__ import annotations

import array
import math

import numpy as np

from vms._errors import ModelError
from vms.astro.bodies import AU_KM, BODIES, DAY_S
from vms.astro.elements import equinoctial_to_cartesian, true_anomaly
from vms.astro.formats.osculating import OsculatingStates

MOST_OBJECTS = 5_000_000
_MU = BODIES["sun"].mu_km3_s2
_MU_AU_DAY = _MU * DAY_S**2 / AU_KM**3
# Nearer to 1 than this, Kepler's equation loses more digits than Barker's.
_PARABOLIC = 1e-8


def conic_state(q_km: float, e: float, angles_deg: np.ndarray, anomaly_rad: float, mu: float) -> np.ndarray:
    """From the periapsis distance, so that a parabola will do. The angles are i, Ω and ω."""
    i, node, argument = np.radians(angles_deg)
    shape, tilt = e * np.exp(1j * (node + argument)), np.tan(i / 2) * np.exp(1j * node)
    elements = [q_km * (1 + e), shape.real, shape.imag, tilt.real, tilt.imag, node + argument + anomaly_rad]
    return np.concatenate(equinoctial_to_cartesian(elements, mu))


def days_from_perihelion(a_au: float, mean_anomaly_deg: float) -> float:
    return math.radians(mean_anomaly_deg) * math.sqrt(abs(a_au * a_au * a_au) / _MU_AU_DAY)


class Catalogue:
    """An object whose entry is faulty is kept with its fault, so that it spoils only its own use."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.names: list[str] = []
        self.codes: list[str] = []
        self.faults: dict[int, str] = {}
        self._numbers = array.array("d")

    def add(self, name: str, code: str, place: str, row: tuple[float, ...], fault: str = "") -> None:
        """`row` is q (AU), e, i, Ω, ω (degrees), the epoch (MJD), and the days from perihelion to it."""
        if not fault and not (row[0] > 0 and row[1] >= 0 and 0 <= row[2] <= 180 and math.isfinite(sum(row))):
            fault = "its elements describe no orbit, which needs q > 0, e ≥ 0 and i from 0 to 180°"
        if fault:
            self.faults[len(self.names)] = f"{self.source}, {place}, {name}: {fault.rstrip('.')}."
        if len(self.names) == MOST_OBJECTS:
            raise ModelError(f"{self.source} is over the limit of {MOST_OBJECTS:,} objects. Split it.")
        self.names.append(name)
        self.codes.append(code)
        self._numbers.extend((math.nan,) * 7 if fault else row)

    @property
    def rows(self) -> np.ndarray:
        return np.frombuffer(self._numbers).reshape(-1, 7)

    def checked(self) -> Catalogue:
        if len(self.faults) == len(self.names):
            raise ModelError(self.faults.get(0, f"{self.source} holds no objects."))
        return self

    def body(self, k: int) -> OsculatingStates:
        if k in self.faults:
            raise ModelError(self.faults[k])
        q, e, *angles, epoch, days = self.rows[k].tolist()
        if abs(e - 1) < _PARABOLIC:
            anomaly = 2 * np.arctan(2 * np.sinh(np.arcsinh(1.5 * days * np.sqrt(_MU_AU_DAY / (2 * q**3))) / 3))
        else:
            anomaly = true_anomaly(days * np.sqrt(_MU_AU_DAY * abs((1 - e) / q) ** 3), e)
        return OsculatingStates(
            self.names[k], np.array([epoch]), conic_state(q * AU_KM, e, np.array(angles), anomaly, _MU)[None]
        )
