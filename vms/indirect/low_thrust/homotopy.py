"""The continuations that take an extremal from an easy problem to the one that is asked."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

import vms
from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.smoothing import BANG_BANG, FULL, QUADRATIC
from vms.indirect.shooting import continuation
from vms.indirect.shooting.residuals import Shot
from vms.missions.formulation.canonical import FINE, ROUGH, Canonical, Extremal
from vms.missions.search.log import Effort

UNBOUNDED = 1e6
# Costates that grow this much while the thrust falls are on their way to infinity.
_RUNAWAY = 300
_LEAST_MASS = 0.01
# The widths of smoothing from which the unsmoothed problem is tried.
_LAST_WIDTHS = 10.0 ** -np.arange(2, 8)
# Between these, a smoothed mass has settled and the shooting function is still tame.
_SINGULAR_WIDTHS = 5e-5, 5e-3
_MASS_NOISE = 1e-6
# The price of time, over that of full thrust, from which full thrust throughout is tried.
_HASTES = 10.0 ** np.arange(1, 6)


class Stall(Exception):
    """`extremal` is the last point that was solved, if any was. `needed` is a thrust, over the rated one."""

    def __init__(self, message: str, extremal: Extremal | None = None, needed: float = np.inf) -> None:
        super().__init__(message)
        self.extremal, self.needed = extremal, needed


def moved(extremal: Extremal, changes: dict[int, float]) -> np.ndarray:
    parameters = extremal.shot.parameters.copy()
    parameters[list(changes)] = list(changes.values())
    return parameters


def flyable(extremal: Extremal | None, last: Extremal | None = None) -> Extremal:
    if extremal is None:
        raise Stall("The trajectory cannot be integrated: it meets a singularity, or runs out of mass.", last)
    return extremal


class Follower:
    """`label` names the stage for whoever watches. `solved` is the last point of any continuation."""

    def __init__(self, units: Canonical, options: vms.Indirect, effort: Effort) -> None:
        self.units, self.options, self.effort = units, options, effort
        self.label = ""
        self.solved: Extremal | None = None

    def _watch(self, stage: str) -> continuation.Watch:
        units = self.units
        timed = units.scenario.mission.objective == "time"

        def watch(shot: Shot, share: float) -> None:
            self.effort.iterations += 1
            value = (
                shot.final[lt.TIME] * units.time_s
                if timed
                else shot.final[lt.MASS] * units.scenario.mission.spacecraft.mass_kg
            )
            self.effort.report(self.label + stage, float(value), float(abs(shot.residuals).max()))

        return watch

    def along(self, stage: str, start: Extremal, last: np.ndarray, **steps: Any) -> Iterator[Extremal]:
        """Each solution on the way to the parameters `last`."""
        try:
            for shot in continuation.path(start.shot, last, self._watch(stage), self.options.continuation, **steps):
                self.solved = Extremal(start.form, shot)
                yield self.solved
                if shot.final[lt.MASS] < _LEAST_MASS:
                    raise Stall(f"The continuation in {stage} used up the spacecraft's mass.", self.solved)
        except continuation.Stalled as stalled:
            message = f"The continuation in {stage} stalled {stalled.share:.1%} of the way."
            raise Stall(message, Extremal(start.form, stalled.shot)) from None

    def to(self, stage: str, start: Extremal, last: np.ndarray, step: float = 0.25) -> Extremal:
        *_, end = self.along(stage, start, last, step=step)
        return end

    def solved_from(self, stage: str, start: Extremal | None, **settings: Any) -> Extremal | None:
        """By Newton's method alone."""
        shot = start and continuation.newton(
            start.shot.shooter, start.shot.z, start.shot.parameters, self._watch(stage), **settings
        )
        return Extremal(start.form, shot) if start and shot else None

    def settled(self, stage: str, start: Extremal) -> Extremal:
        """Solve the problem of `start` by Newton's method, or else by shrinking its residuals step by step."""
        return self.solved_from(stage, start) or self.to(stage, start, start.shot.parameters)

    def at_rated_thrust(self, extremal: Extremal, haste: float = 0.0) -> Extremal:
        """Bring the cap on the throttle down from the most that is used to 1."""
        used = max(1.02 * extremal.within(np.array([0, 0.5]))[..., -1].max(), 1.0)
        start = end = flyable(extremal.reformed(moved(extremal, {lt.CAP: used})), extremal)
        limit = _RUNAWAY * max(abs(start.shot.initial[lt.ALL_COSTATES]).max(), 1 / self.units.physics.exhaust)
        with contextlib.suppress(Stall):
            for end in self.along("the thrust", start, moved(start, {lt.CAP: 1, lt.HASTE: haste}), step=1.0):
                if abs(end.shot.initial[lt.ALL_COSTATES]).max() > limit:
                    break
        if (cap := end.shot.parameters[lt.CAP]) > 1 + 1e-9:
            raise Stall(f"The continuation in the thrust stalled at {cap:.4g} times the rated one.", end, cap)
        return end

    def at_least_time(self, extremal: Extremal) -> Extremal:
        """From the unbounded energy problem: free the time and put a rising price on it."""
        price = max(extremal.within(np.array([0.5]))[..., -1].mean() ** 2, 0.2)
        start = flyable(extremal.reformed(free_time=True), extremal)
        extremal = self.to("the price of time", start, moved(start, {lt.HASTE: price}))
        extremal = self.at_rated_thrust(extremal, 1.0)
        for haste in _HASTES:
            extremal = self.to("the price of time", extremal, moved(extremal, {lt.HASTE: haste}))
            starts, constants = extremal.shot.shooter.split(extremal.shot.z.copy())
            starts[:, lt.ALL_COSTATES] /= haste
            full = extremal.reformed(moved(extremal, {lt.HASTE: 1}), np.append(starts, constants), law=FULL)
            if found := self.solved_from("full thrust", full, iterations=10):
                return found
        raise Stall("The throttle does not settle at full thrust, however dear the time.", extremal)

    def smoothed(self, extremal: Extremal, width: float) -> Extremal:
        """With the chosen smoothing, at `width`."""
        if extremal.form.law == QUADRATIC and self.options.smoothing not in (QUADRATIC, "convex"):
            extremal = self.settled(
                "the throttle's law", flyable(extremal.reformed(law=self.options.smoothing), extremal)
            )
        return self.to("the smoothing", extremal, moved(extremal, {lt.LOG_WIDTH: np.log(width)}), step=0.3)

    def sharpened(self, extremal: Extremal) -> Extremal:
        """Narrow the smoothing until the bang-bang problem can be solved.

        On a singular arc the optimal throttle is partial, so it never can: the narrowest smoothing then stays.
        """
        narrow = None
        for width in _LAST_WIDTHS[np.log(_LAST_WIDTHS) < extremal.shot.parameters[lt.LOG_WIDTH] + 1e-9]:
            try:
                # The narrower the smoothing, the more finely the switching function must be known.
                finer = extremal.reformed(tolerance=float(np.clip(1e-6 * width, FINE, ROUGH)))
                extremal = self.smoothed(flyable(finer, extremal), width)
            except Stall:
                if narrow is None:
                    raise
                break
            narrow = extremal if _SINGULAR_WIDTHS[0] < width < _SINGULAR_WIDTHS[1] else narrow
            sharp = self.solved_from("bang-bang", extremal.reformed(law=BANG_BANG), iterations=12, least_damping=0.1)
            # The smoothed flight is one that the engine can make, so the optimum is no worse.
            if sharp and sharp.shot.final[lt.MASS] > extremal.shot.final[lt.MASS] - _MASS_NOISE:
                return sharp
        return narrow or extremal
