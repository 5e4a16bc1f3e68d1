"""The homotopies that take an extremal from an easy problem to the one that is asked.

The path from the energy to the propellant is that of Haberkorn, Gergaud and Noailles, MfMax, section 2.5.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.extremal import FINE, ROUGH, Extremal
from vms.indirect.low_thrust.smoothing import BANG_BANG, FULL
from vms.indirect.options import QUADRATIC, Indirect
from vms.indirect.shooting import continuation
from vms.indirect.shooting.two_point import TwoPointShot

UNBOUNDED = 1e6
# Costates that grow this much while the thrust falls are on their way to infinity.
_DIVERGED = 300
_LEAST_MASS = 0.01
# The widths of smoothing from which the unsmoothed problem is tried.
_LAST_WIDTHS = 10.0 ** -np.arange(2, 8)
# Between these, a smoothed mass has settled and the shooting function is still tame.
_SINGULAR_WIDTHS = 5e-5, 5e-3
_MASS_NOISE = 1e-6
# The weight of time in the cost, over that of full thrust, from which full thrust throughout is tried.
_TIME_WEIGHTS = 10.0 ** np.arange(1, 6)


class HomotopyFailure(Exception):
    """`extremal` is the last point that was solved, if any was. `needed` is a thrust, over the rated one."""

    def __init__(self, message: str, extremal: Extremal | None = None, needed: float = np.inf) -> None:
        super().__init__(message)
        self.extremal, self.needed = extremal, needed


def with_values(extremal: Extremal, changes: dict[int, float]) -> np.ndarray:
    parameters = extremal.shot.parameters.copy()
    parameters[list(changes)] = list(changes.values())
    return parameters


def required(extremal: Extremal | None, last: Extremal | None = None) -> Extremal:
    if extremal is None:
        raise HomotopyFailure("The trajectory cannot be integrated: it meets a singularity, or runs out of mass.", last)
    return extremal


class Homotopy:
    """`watch` is told the stage at each of Newton's iterations. `solved` is the last point of any continuation.

    If `newton_only`, every continuation fails at once, and Newton's method gets a few nearly full steps.
    """

    def __init__(
        self, options: Indirect, watch: Callable[[str, TwoPointShot], None], newton_only: bool = False
    ) -> None:
        self.options, self._watcher, self.newton_only = options, watch, newton_only
        self.solved: Extremal | None = None

    def _watch(self, stage: str) -> Callable[[TwoPointShot], None]:
        return functools.partial(self._watcher, stage)

    def along(self, stage: str, start: Extremal, last: np.ndarray, **steps: Any) -> Iterator[Extremal]:
        """Each solution on the way to the parameters `last`."""
        if self.newton_only:
            raise HomotopyFailure("Newton's method does not converge from the guess.")
        try:
            for shot in continuation.path(start.shot, last, self._watch(stage), self.options.continuation, **steps):
                self.solved = Extremal(start.form, shot)
                yield self.solved
                if shot.final[lt.MASS] < _LEAST_MASS:
                    raise HomotopyFailure(f"The continuation ({stage}) used up the spacecraft's mass.", self.solved)
        except continuation.Stalled as stalled:
            message = f"The continuation ({stage}) stalled {stalled.share:.1%} of the way."
            assert isinstance(stalled.shot, TwoPointShot)
            raise HomotopyFailure(message, Extremal(start.form, stalled.shot)) from None

    def to(self, stage: str, start: Extremal, last: np.ndarray, step: float = 0.25) -> Extremal:
        *_, end = self.along(stage, start, last, step=step)
        return end

    def solved_from(self, stage: str, start: Extremal | None, **settings: Any) -> Extremal | None:
        """By Newton's method alone."""
        settings |= {"iterations": 8, "least_damping": 0.25} if self.newton_only else {}
        shot = continuation.newton(start.shot, self._watch(stage), **settings) if start else None
        return Extremal(start.form, shot) if start and shot else None

    def converged(self, stage: str, start: Extremal) -> Extremal:
        """Solve the problem of `start` by Newton's method, or else by shrinking its residuals step by step."""
        return self.solved_from(stage, start) or self.to(stage, start, start.shot.parameters)

    def at_rated_thrust(self, extremal: Extremal, time_weight: float = 0.0) -> Extremal:
        """Bring the throttle's upper bound down from the most that is used to 1."""
        used = max(1.02 * extremal.within(np.array([0, 0.5]))[..., -1].max(), 1.0)
        start = end = required(extremal.repropagated(with_values(extremal, {lt.MAX_THROTTLE: used})), extremal)
        limit = _DIVERGED * max(abs(start.shot.initial[lt.ALL_COSTATES]).max(), 1 / start.form.physics.exhaust)
        with contextlib.suppress(HomotopyFailure):
            for end in self.along(
                "the thrust", start, with_values(start, {lt.MAX_THROTTLE: 1, lt.TIME_WEIGHT: time_weight}), step=1.0
            ):
                if abs(end.shot.initial[lt.ALL_COSTATES]).max() > limit:
                    break
        if (max_throttle := end.shot.parameters[lt.MAX_THROTTLE]) > 1 + 1e-9:
            raise HomotopyFailure(
                f"The continuation in the thrust stalled at {max_throttle:.4g} times the rated one.", end, max_throttle
            )
        return end

    def at_least_time(self, extremal: Extremal) -> Extremal:
        """From the unbounded energy problem: free the time and give it a rising weight in the cost."""
        price = max(extremal.within(np.array([0.5]))[..., -1].mean() ** 2, 0.2)
        start = required(extremal.repropagated(free_time=True), extremal)
        extremal = self.to("the time weight", start, with_values(start, {lt.TIME_WEIGHT: price}))
        extremal = self.at_rated_thrust(extremal, 1.0)
        for time_weight in _TIME_WEIGHTS:
            extremal = self.to("the time weight", extremal, with_values(extremal, {lt.TIME_WEIGHT: time_weight}))
            z = extremal.shot.z.copy()
            z[extremal.shot.shooter.costates] /= time_weight
            full = extremal.repropagated(with_values(extremal, {lt.TIME_WEIGHT: 1}), z, law=FULL)
            if found := self.solved_from("full thrust", full, iterations=10):
                return found
        raise HomotopyFailure(
            "The throttle does not settle at full thrust, however great the weight of time.", extremal
        )

    def smoothed(self, extremal: Extremal, width: float) -> Extremal:
        """With the chosen smoothing, at `width`."""
        if extremal.form.law == QUADRATIC and self.options.smoothing not in (QUADRATIC, "convex"):
            extremal = self.converged(
                "the throttle's law", required(extremal.repropagated(law=self.options.smoothing), extremal)
            )
        return self.to("the smoothing", extremal, with_values(extremal, {lt.LOG_WIDTH: np.log(width)}), step=0.3)

    def with_switches_located(self, extremal: Extremal) -> Extremal:
        """Narrow the smoothing until the bang-bang problem can be solved.

        On a singular arc the optimal throttle is partial, so it never can: the narrowest smoothing then stays.
        """
        narrow = None
        for width in _LAST_WIDTHS[np.log(_LAST_WIDTHS) < extremal.shot.parameters[lt.LOG_WIDTH] + 1e-9]:
            try:
                # The narrower the smoothing, the more finely the switching function must be known.
                finer = extremal.repropagated(tolerance=float(np.clip(1e-6 * width, FINE, ROUGH)))
                extremal = self.smoothed(required(finer, extremal), width)
            except HomotopyFailure:
                if narrow is None:
                    raise
                break
            narrow = extremal if _SINGULAR_WIDTHS[0] < width < _SINGULAR_WIDTHS[1] else narrow
            sharp = self.solved_from(
                "bang-bang", extremal.repropagated(law=BANG_BANG), iterations=12, least_damping=0.1
            )
            # The smoothed trajectory is feasible, so the optimum is no worse.
            if sharp and sharp.shot.final[lt.MASS] > extremal.shot.final[lt.MASS] - _MASS_NOISE:
                return sharp
        return narrow or extremal
