"""Moves what a mission leaves free, the places on its end orbits and its flight time, to where they cost least.

The cost has a local minimum in about every turn, so each is first scanned as a parameter. Newton's method
on the transversality conditions then finishes from the best places seen.
"""

from __future__ import annotations

import contextlib
import itertools
from typing import Any

import numpy as np

from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.extremal import Extremal
from vms.indirect.low_thrust.homotopy import Homotopy, HomotopyFailure, with_values

TURN = 2 * np.pi
_DEPARTURE, _ARRIVAL = lt.DEPARTURE.stop - 1, lt.ARRIVAL.stop - 1
_FLAGS = {_DEPARTURE: "free_departure", _ARRIVAL: "free_arrival", lt.DURATION: "free_time"}
_MONITORS = {_DEPARTURE: lt.BY_DEPARTURE, _ARRIVAL: lt.BY_ARRIVAL, lt.DURATION: lt.BY_DURATION}
_STAGES = {_DEPARTURE: "the place of departure", _ARRIVAL: "the place of arrival", lt.DURATION: "the flight time"}
# In turns of longitude, or in the time that they take.
_LONGEST_STEP, _OVERSHOOT, _LONGEST_SCAN = 0.06, 1.2, 8
_FINALISTS = 3
# Keeps a count of revolutions from rounding to the next.
_MARGIN_RAD = 1e-6


class FreeEnds:
    """`orbits` says whether any point of its orbit will do for each end. `durations` is the flight time's range.

    `revolutions` is their count, if it is fixed. `angles` and `free` list places in the parameters.
    """

    def __init__(
        self, homotopy: Homotopy, objective: str, orbits: tuple[bool, bool], durations: tuple[float, float],
        revolutions: int | None,
    ) -> None:  # fmt: skip
        self.homotopy, self.objective, self.durations, self.revolutions = homotopy, objective, durations, revolutions
        self.angles = [_ARRIVAL] * orbits[1] + [_DEPARTURE] * orbits[0]
        self.free = self.angles + [lt.DURATION] * bool(durations[0] < durations[1] and objective != "time")

    def cost(self, extremal: Extremal) -> float:
        if self.objective == "energy":
            return extremal.energy()
        return extremal.shot.final[lt.TIME] if self.objective == "time" else 1 - extremal.shot.final[lt.MASS]

    @staticmethod
    def _is_equinoctial(extremal: Extremal) -> bool:
        return extremal.form.elements is extremal.form.physics.equinoctial

    def _limits(self, extremal: Extremal, place: int) -> tuple[float, float]:
        shot, count = extremal.shot, self.revolutions
        if place == lt.DURATION:
            return self.durations
        least, most = (0.0, np.inf) if count is None else (TURN * count, TURN * (count + 1) - _MARGIN_RAD)
        if place == _ARRIVAL:
            return shot.initial[5] + least + _MARGIN_RAD, shot.initial[5] + most
        return shot.final[5] - most, shot.final[5] - least - _MARGIN_RAD

    @staticmethod
    def _value(extremal: Extremal, place: int) -> float:
        shot = extremal.shot
        return {_DEPARTURE: shot.initial[5], _ARRIVAL: shot.final[5], lt.DURATION: shot.final[lt.TIME]}[place]

    def _scanned(self, start: Extremal, place: int, overshoot: float) -> list[Extremal]:
        """Local minima, the best first. Each side is scanned `overshoot` turns past the best, or at 0 only downhill."""
        turns = max((start.shot.final[5] - start.shot.initial[5]) / TURN, 1) if self._is_equinoctial(start) else 1
        turn = start.shot.final[lt.TIME] / turns if place == lt.DURATION else TURN
        here, downhill = start.shot.parameters[place], -1 if start.shot.monitors[_MONITORS[place]] > 0 else 1
        seen = [(self.cost(start), here, start)]
        for side in (downhill, -downhill) if overshoot else (downhill,):
            there = float(np.clip(here + side * _LONGEST_SCAN * turn, *self._limits(start, place)))
            if abs(there - here) < _MARGIN_RAD:
                continue
            step, scan = _LONGEST_STEP * turn / abs(there - here), []
            with contextlib.suppress(HomotopyFailure):
                for extremal in self.homotopy.along(
                    _STAGES[place], start, with_values(start, {place: there}), step=step, longest=step
                ):
                    scan.append((self.cost(extremal), extremal.shot.parameters[place], extremal))
                    best = min(seen + scan, key=lambda point: point[0])
                    beyond = scan[-1][1] - (best[1] if side * (best[1] - here) > 0 else here)
                    if best is not scan[-1] and (not overshoot or abs(beyond) > overshoot * turn):
                        break
            seen = scan[::-1] + seen if side == downhill else seen + scan
        costs = np.pad([point[0] for point in seen], 1, constant_values=np.inf)
        minima = itertools.compress(seen, (costs[1:-1] <= costs[:-2]) & (costs[1:-1] <= costs[2:]))
        return [point[2] for point in sorted(minima, key=lambda point: point[0])]

    def _stationary(self, start: Extremal, places: list[int]) -> Extremal | None:
        """The transversality conditions solved from `start`, if that keeps the limits and costs no more."""
        flags: dict[str, Any] = {_FLAGS[place]: True for place in places}
        found = self.homotopy.solved_from("transversality", start.repropagated(**flags), iterations=15)
        if found is None or self.cost(found) > self.cost(start) * (1 + 1e-7 + 1e-3 * bool(self.homotopy.options.width)):
            return None
        for place in (place for place in places if place == lt.DURATION or self._is_equinoctial(found)):
            low, high = self._limits(found, place)
            if not low <= self._value(found, place) <= high:
                return None
        return found

    def _fixed(self, extremal: Extremal, place: int) -> Extremal | None:
        """The same trajectory, with `place` fixed again where it has come to rest."""
        flags: dict[str, Any] = {_FLAGS[place]: False}
        return extremal.repropagated(with_values(extremal, {place: self._value(extremal, place)}), **flags)

    def best_nearby(self, extremal: Extremal) -> Extremal:
        """The best of the nearby minima, with the ends still fixed."""
        smoothed = self.objective == "fuel"
        for place in self.free * min(len(self.free), 2):
            finalists = self._scanned(extremal, place, _OVERSHOOT)[:_FINALISTS]
            for start in [] if smoothed else list(finalists):
                found = self._stationary(start, [place])
                finalists += filter(None, [found and self._fixed(found, place)])
            extremal = min(finalists, key=self.cost)
        return extremal

    def transversal(self, extremal: Extremal) -> Extremal:
        """At the nearest minimum. A value that rests on a limit, or on which the cost does not depend, stays fixed."""
        for _ in range(4 if self.free else 0):
            if found := self._stationary(extremal, self.free):
                return found
            before = self.cost(extremal)
            for place in (place for place in self.free if place == lt.DURATION or self._is_equinoctial(extremal)):
                extremal = self._scanned(extremal, place, 0)[0]
                found = self._stationary(extremal, [place])
                extremal = (found and self._fixed(found, place)) or extremal
            if self.cost(extremal) > before * (1 - 1e-9):
                break
        if self.homotopy.newton_only and self.angles and not self._stationary(extremal, self.angles):
            raise HomotopyFailure("Newton's method does not meet the transversality conditions from the guess.")
        return extremal
