"""The debris, and the competition's model of their motion."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from vms import ModelError, astro
from vms.missions.debris import rules
from vms.missions.debris.tables import read_rows

COLUMNS = ("id", "epoch (MJD2000)", "a (m)", "e", "i", "node", "argument of perigee", "mean anomaly (radians)")
MOST_DEBRIS = 2000


class Catalogue:
    """`rows[k]` has the COLUMNS of debris `ids[k]`. `rates` are its three angles', per day."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self.ids = rows, [int(number) for number in rows[:, 0]]
        self.index = {debris: k for k, debris in enumerate(self.ids)}
        a, e, i = rows[:, 2:5].T
        motion = np.sqrt(rules.MU_M3_S2 / a**3) * rules.DAY_S
        drift = rules.J2 * (rules.RADIUS_M / (a * (1 - e**2))) ** 2 * motion
        self.rates = np.column_stack([-1.5 * drift * np.cos(i), 0.75 * drift * (5 * np.cos(i) ** 2 - 1), motion])

    def angles(self, day: Any) -> np.ndarray:
        """Shape (*day.shape, debris, 3): the node, the argument of perigee and the mean anomaly."""
        return self.rows[:, 5:] + self.rates * np.subtract.outer(day, self.rows[:, 1])[..., None]

    def state(self, debris: int, day: float, days_after: Any = 0.0) -> Any:
        """In m and m/s. `days_after` may be an expression."""
        k = self.index[debris]
        then = (self.rows[k, 5:] + self.rates[k] * (day - self.rows[k, 1])) % (2 * np.pi)
        node, argument, mean = (angle + rate * days_after for angle, rate in zip(then, self.rates[k], strict=True))
        a, e, i = self.rows[k, 2:5]
        return np.concatenate(
            astro.classical_to_cartesian([a, e, i, node, argument, astro.true_anomaly(mean, e)], rules.MU_M3_S2)
        )


def read_catalogue(path: str | os.PathLike[str]) -> Catalogue:
    rows = read_rows(path, COLUMNS)
    if len(rows) > MOST_DEBRIS:
        raise ModelError(f"{path} has {len(rows)} debris; the limit is {MOST_DEBRIS}.")
    seen: dict[float, int] = {}
    for line, (debris, _, a, e, i, *_) in rows:
        place = f"{path}, line {line}"
        if debris < 0 or debris % 1:
            raise ModelError(f"{place}: the id {debris:g} must be a whole number, 0 or more.")
        if seen.setdefault(debris, line) != line:
            raise ModelError(f"{place}: the id {debris:g} is already on line {seen[debris]}. Give each debris its own.")
        if not (0 <= e < 1 and a * (1 - e) > rules.RADIUS_M and 0 < i < np.pi):
            raise ModelError(
                f"{place}: a = {a:g}, e = {e:g}, i = {i:g} is no orbit above the Earth. Use metres and radians."
            )
    return Catalogue(np.array([values for _, values in rows]))
