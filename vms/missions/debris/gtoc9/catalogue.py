"""The debris, and the competition's model of their motion."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from vms import ModelError, astro
from vms.missions.debris.gtoc9.constants import GRAVITY
from vms.missions.debris.gtoc9.tables import read_rows

COLUMNS = ("id", "epoch (MJD2000)", "a (m)", "e", "i", "node", "argument of perigee", "mean anomaly (radians)")


class Catalogue:
    """`rows[k]` has the COLUMNS of debris `ids[k]`. `rates` are its three angles', per day."""

    gravity = GRAVITY

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self.ids = rows, [int(number) for number in rows[:, 0]]
        self.index = {debris: k for k, debris in enumerate(self.ids)}
        a, e, i = rows[:, 2:5].T
        motion = np.sqrt(GRAVITY.mu_m3_s2 / a**3) * astro.DAY_S
        drift = GRAVITY.j2 * (GRAVITY.radius_m / (a * (1 - e**2))) ** 2 * motion
        self.rates = np.column_stack([-1.5 * drift * np.cos(i), 0.75 * drift * (5 * np.cos(i) ** 2 - 1), motion])

    def subset(self, ids: list[int]) -> Catalogue:
        return Catalogue(self.rows[[self.index[debris] for debris in ids]])

    def mean_elements(self, days: np.ndarray) -> np.ndarray:
        """The elements as they are. Those of a spacecraft that leaves swing about them with its place in the orbit."""
        _, epoch, a, e, i, node, argument, _ = self.rows.T[..., None]
        node, argument = node + self.rates[:, :1] * (days - epoch), argument + self.rates[:, 1:2] * (days - epoch)
        columns = a / GRAVITY.radius_m, e * np.cos(argument), e * np.sin(argument), i, node
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def state(self, debris: int, day: float, days_after: Any = 0.0) -> Any:
        """In m and m/s. `days_after` may be an expression."""
        k = self.index[debris]
        then = (self.rows[k, 5:] + self.rates[k] * (day - self.rows[k, 1])) % (2 * np.pi)
        node, argument, mean = (angle + rate * days_after for angle, rate in zip(then, self.rates[k], strict=True))
        a, e, i = self.rows[k, 2:5]
        return np.concatenate(
            astro.classical_to_cartesian([a, e, i, node, argument, astro.true_anomaly(mean, e)], GRAVITY.mu_m3_s2)
        )


def read_catalogue(path: str | os.PathLike[str]) -> Catalogue:
    rows = read_rows(path, COLUMNS)
    seen: dict[float, int] = {}
    for line, (debris, _, a, e, i, *_) in rows:
        place = f"{path}, line {line}"
        if debris < 0 or debris % 1:
            raise ModelError(f"{place}: the id {debris:g} must be a whole number, 0 or more.")
        if seen.setdefault(debris, line) != line:
            raise ModelError(f"{place}: the id {debris:g} is already on line {seen[debris]}. Give each debris its own.")
        if not (0 <= e < 1 and a * (1 - e) > GRAVITY.radius_m and 0 < i < np.pi):
            raise ModelError(
                f"{place}: a = {a:g}, e = {e:g}, i = {i:g} is no orbit above the Earth. Use metres and radians."
            )
    return Catalogue(np.array([values for _, values in rows]))
