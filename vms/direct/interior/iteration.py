"""A primal-dual interior-point iteration, after Wächter and Biegler (2006), with no restoration phase.

The barrier falls each time its problem is solved. After a full step on an unshifted Hessian, Mehrotra's predictor
and corrector may lower it sooner.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from vms.direct import kkt
from vms.direct.interior import loops
from vms.direct.interior.filter import Filter, Trial
from vms.direct.interior.loops import ABOVE, BELOW, MULTIPLIER, SLOPE, STIFFNESS, W
from vms.direct.interior.newton import Stuck
from vms.direct.nlp import Nlp, pushed
from vms.direct.runs import Iterate

_CORRECTIONS = 2
_SHORTEST_STEP = 1e-6
_LARGEST_SHIFT = 1e12
_LARGEST_ESTIMATE = 1e3
_FULL_STEP, _USEFUL_PREDICTION = 0.9, 0.5


class Iteration:
    """`settings` go by IPOPT's names. `length` is the part taken of the last step; `seconds` were spent in the NLP."""

    def __init__(self, nlp: Nlp, start: np.ndarray | Iterate, settings: Mapping[str, Any]) -> None:
        self.nlp, self.system, self.settings, self.n = nlp, nlp.newton_system, settings, nlp.size
        self.system.reset()
        self.seconds = self.length = self._shift = self._last_shift = self._give = 0.0
        self._shift_was_found = False
        self._barrier = float(settings.get("mu_init", 0.1))
        self._least_barrier = settings.get("mu_min", min(settings["tol"], settings["compl_inf_tol"]) / 11)
        size = nlp.size + len(nlp.lower)
        self._point, self._step, self._other_step = np.zeros((3, 4, size))
        self._box, self._terms, self._aims, self._bends = (np.zeros((rows, size)) for rows in (3, 2, 2, 2))
        self._begin(start)
        self._filter = Filter(self.here, settings["theta_max_fact"])
        self._measure()
        if not isinstance(start, Iterate) and len(nlp.lower):
            self._estimate_multipliers()

    def _begin(self, start: np.ndarray | Iterate) -> None:
        nlp, n, point, box = self.nlp, self.n, self._point, self._box
        push = self.settings["warm_start_bound_push" if isinstance(start, Iterate) else "bound_push"]
        x = nlp.inside(start.x if isinstance(start, Iterate) else start, push)
        box[0, :n], box[1, :n], box[0, n:], box[1, n:] = nlp.x_lower, nlp.x_upper, nlp.lower, nlp.upper
        box[2] = held = box[0] == box[1]
        box[0, held], box[1, held] = -np.inf, np.inf
        slacks = pushed(nlp.functions(x)[1:], nlp.lower, nlp.upper, push)
        self.here = self._trial(np.append(x, slacks), follow=False)
        point[W] = self.here.w
        if isinstance(start, Iterate):
            point[MULTIPLIER, n:] = start.multipliers
            point[BELOW:, :n] = start.lower_multipliers, start.upper_multipliers
            point[BELOW:, n:] = -start.multipliers, start.multipliers
            point[BELOW:] = np.maximum(point[BELOW:], push) * np.isfinite(box[:2])
        else:
            point[BELOW:] = np.minimum(self._barrier / abs(point[W] - box[:2]), 1)

    @property
    def iterate(self) -> Iterate:
        point, n = self._point.copy(), self.n
        x = np.minimum(np.maximum(point[W, :n], self.nlp.x_lower), self.nlp.x_upper)
        return Iterate(x, point[MULTIPLIER, n:], point[BELOW, :n], point[ABOVE, :n])

    def _trial(self, w: np.ndarray, follow: bool = True) -> Trial:
        began = time.perf_counter()
        functions, defects = self.nlp.functions(w[: self.n]), np.zeros(len(w))
        self.seconds += time.perf_counter() - began
        return Trial(w, defects, float(functions[0]), *loops.judge(w, self._box, functions, follow, defects))

    def _measure(self) -> None:
        x, system, began = self.here.w[: self.n], self.system, time.perf_counter()
        self._gradient, system.jacobian[:] = self.nlp.gradient(x), self.nlp.jacobian(x)
        self.seconds += time.perf_counter() - began
        derivatives = self._gradient, *system.jacobian_places, system.jacobian
        self._dual, self._mean, self._least, self.complementarity, typical = loops.measure(
            self._point, self._box, derivatives, self._terms
        )
        self._size = max(1.0, typical / 100)
        if not math.isfinite(self._dual + self.here.violation + self.here.objective):
            raise Stuck

    def _load_hessian(self) -> None:
        began = time.perf_counter()
        self.system.hessian[:] = self.nlp.hessian(self.here.w[: self.n], self._point[MULTIPLIER, self.n :], 1.0)
        self.seconds += time.perf_counter() - began

    def _estimate_multipliers(self) -> None:
        """By least squares, unless that gives large ones."""
        self.system.hessian[:] = 0
        if self.system.factor(np.zeros_like(self._terms), self._box, 1.0, 0.0) == 0:
            right = self._point[BELOW] - self._point[ABOVE]
            right[: self.n] -= self._gradient
            self.system.solve(right, refined=False)
            if abs(right[self.n :]).max() < _LARGEST_ESTIMATE:
                self._point[MULTIPLIER, self.n :] = right[self.n :]
                self._measure()

    def error(self, barrier: float = 0.0) -> float:
        """How far the conditions of the barrier problem are from holding."""
        off_centre = max(self.complementarity - barrier, barrier - self._least) if self.complementarity else 0.0
        return max(self.here.worst, max(self._dual, off_centre) / self._size)

    def _factor(self) -> None:
        """Shift the Hessian until it curves upwards along the constraints."""
        self._load_hessian()
        # Just after a search for a shift, trying none would most likely be wasted.
        shift, self._shift_was_found = self._shift / 3 if self._shift_was_found else 0.0, False
        while (excess := self.system.factor(self._terms, self._box, shift, self._give)) != 0:
            self._shift_was_found = True
            if (excess is None or excess < 0) and not self._give:
                self._give = 1e-8 * self._barrier**0.25
            elif shift:
                shift *= 8 if self._last_shift else 100
            else:
                shift = self._last_shift / 3 or self.settings.get("first_hessian_perturbation", 1e-4)
            if not shift < _LARGEST_SHIFT:
                raise Stuck
        self._shift, self._last_shift = shift, max(shift, 1e-20) if shift else self._last_shift

    def _direction(self, defects: np.ndarray, step: np.ndarray, part: float, refined: bool = True) -> tuple[float, ...]:
        """Fill `step`. Returns the lengths that go `part` of the way to a bound, and the slope of the merit."""
        point, box, stiffness = self._point, self._box, self._terms[STIFFNESS]
        loops.fill_right(point, box, (self._terms[SLOPE], defects, stiffness), self._aims, self.n, self._shift, step)
        self.system.solve(step[MULTIPLIER], refined)
        primal, dual, slope, opening = loops.complete(
            point, box, stiffness, self._aims, self._gradient, self._shift, step
        )
        return min(1.0, part * primal), min(1.0, part * dual), slope - self._barrier * opening

    def _lower_barrier(self, barrier: float) -> None:
        if (barrier := max(barrier, self._least_barrier)) < self._barrier:
            self._barrier = barrier
            self._filter.pairs.clear()

    def _try(self, step: np.ndarray, primal: float, dual: float, descent: float, length: float) -> Trial | None:
        """Go along `step` if the filter agrees; else return the trial. It is judged as `length` of the plain step."""
        trial = self._trial(self.here.w + primal * step[W])
        if not self._filter.accepts(self.here, trial, self._barrier, descent, length):
            return trial
        loops.advance(self._point, self._box, trial.w, step, primal, dual, self._barrier)
        self.here, self.length = trial, primal
        self._measure()
        return None

    def _took_mehrotra_step(self) -> bool:
        self._aims[:] = 0
        reach, dual, _ = self._direction(self.here.defects, self._step, 1.0, refined=False)
        after = loops.probe(self._point, self._box, self._step, reach, dual, self._bends)
        if min(reach, dual) > _USEFUL_PREDICTION:
            self._lower_barrier(min(after / self._mean, 1.0) ** 3 * self._mean)
        np.subtract(self._barrier, self._bends, out=self._aims)
        part = max(0.99, 1 - self._barrier)
        primal, dual, descent = self._direction(self.here.defects, self._step, part)
        return primal >= part * reach and self._try(self._step, primal, dual, descent, primal) is None

    def _took_corrected_step(self, trial: Trial, length: float, descent: float, part: float) -> bool:
        """Steps that also take out the constraints' curvature."""
        defects, primal = self.here.defects, length
        for _ in range(_CORRECTIONS):
            defects = primal * defects + trial.defects
            primal, dual, _ = self._direction(defects, self._other_step, part)
            refused = self._try(self._other_step, primal, dual, descent, length)
            if refused is None or not refused.violation < 0.99 * trial.violation:
                return refused is None
            trial = refused
        return False

    def take_step(self) -> None:
        """Raises Stuck where no step is acceptable."""
        self._factor()
        while self._barrier > self._least_barrier and self.error(self._barrier) <= 10 * self._barrier:
            factor = self.settings.get("mu_linear_decrease_factor", 0.2)
            self._lower_barrier(min(factor * self._barrier, self._barrier**1.5))
        if self._mean and not self._shift and self.length >= _FULL_STEP and self._took_mehrotra_step():
            return
        self._aims[:], part = self._barrier, max(0.99, 1 - self._barrier)
        longest, dual, descent = self._direction(self.here.defects, self._step, part)
        length = longest
        while length > _SHORTEST_STEP * longest:
            if (refused := self._try(self._step, length, dual, descent, length)) is None:
                return
            curved = length == longest and self.here.violation <= refused.violation < math.inf
            if curved and self._took_corrected_step(refused, length, descent, part):
                return
            length /= 2
        if not self._filter.pairs:
            raise Stuck
        self._filter.pairs.clear()
        self.length = 0.0

    def certified(self) -> np.ndarray | None:
        """At a solution, x with its defects taken down to rounding. None unless the factor shows a minimum."""
        self._load_hessian()
        slack = kkt.CURVATURE_SLACK * kkt.typical_curvature(self.system.hessian, self._gradient)
        if self.system.factor(self._terms, self._box, slack, self._give) != 0:
            return None

        def step_for(violations: np.ndarray) -> np.ndarray:
            right = np.concatenate([np.zeros(self.n), -violations])
            self.system.solve(right, refined=False)
            return right[: self.n]

        return kkt.polished(self.nlp, self.iterate.x, step_for)
