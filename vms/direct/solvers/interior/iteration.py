"""A primal-dual interior-point iteration, after Wächter and Biegler (2006), with no restoration phase.

The barrier falls each time its problem is solved. After a full step on an unshifted Hessian, Mehrotra's predictor
and corrector may lower it sooner.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vms.direct.solvers import kkt
from vms.direct.solvers.interior import loops
from vms.direct.solvers.interior.filter import Filter, Trial
from vms.direct.solvers.interior.loops import Bounds, Point, Terms
from vms.direct.solvers.interior.newton import Stuck, newton_system_of
from vms.direct.solvers.runs import Iterate
from vms.direct.transcription.nlp import Nlp, pushed
from vms.direct.transcription.stages import CURVATURE, SLOPES, VALUES

_CORRECTIONS = 2
_SHORTEST_STEP = 1e-6
_LARGEST_SHIFT = 1e12
_LARGEST_ESTIMATE = 1e3
_FULL_STEP, _USEFUL_PREDICTION = 0.9, 0.5


class Iteration:
    """`settings` go by IPOPT's names. `length` is the part taken of the last step; `seconds` were spent in the NLP."""

    def __init__(self, nlp: Nlp, start: np.ndarray | Iterate, settings: Mapping[str, Any]) -> None:
        self.nlp, self.system, self.settings, self.n = nlp, newton_system_of(nlp), settings, nlp.size
        self.system.reset()
        self.seconds = self.length = self._shift = self._last_shift = self._give = 0.0
        self._shift_was_found = False
        self._barrier = float(settings.get("mu_init", 0.1))
        self._least_barrier = float(settings.get("mu_min", min(settings["tol"], settings["compl_inf_tol"]) / 11))
        self._allocate()
        self._begin(start)
        self._filter = Filter(self.here, settings["theta_max_fact"])
        self._measure()
        if not isinstance(start, Iterate) and len(nlp.lower):
            self._estimate_multipliers()

    def _allocate(self) -> None:
        nlp, stages = self.nlp, self.nlp.stages
        box = np.concatenate([nlp.x_lower, nlp.lower, nlp.x_upper, nlp.upper]).reshape(2, -1)
        movable, self._ranges = box[0] < box[1], (nlp.lower, nlp.upper)
        self._sides, places = (np.isfinite(box) & movable).nonzero()
        self._bounds = Bounds(places.astype(np.uint32), 1.0 - 2 * self._sides, box[self._sides, places])
        self._movable = movable.astype(float)
        by_unknown, by_bound = iter(np.zeros((14, len(movable)))), iter(np.zeros((6, len(places))))
        self._point, self._step, self._other_step = (
            Point(next(by_unknown), next(by_unknown), next(by_bound)) for _ in range(3)
        )
        slope, stiffness, defects, give, self._trial_w, self._trial_defects, self._corrected, self._scratch = by_unknown
        gaps, self._aims, self._bends = by_bound
        self._terms = Terms(slope, stiffness, defects, gaps, give)
        # Copies, since `watch` may evaluate the NLP elsewhere.
        self._gradient, self._jacobian = np.empty(self.n), np.empty(len(stages.jacobian))
        self._derivatives = self._gradient, *self.system.jacobian_places, self._jacobian
        self._values = stages.reaching(self._trial_w[: self.n], VALUES)
        self._slopes, self._curvature = (
            stages.reaching(self._point.w[: self.n], stage) for stage in (SLOPES, CURVATURE)
        )

    def _begin(self, start: np.ndarray | Iterate) -> None:
        nlp, n, (w, y, z), (places, signs, limits) = self.nlp, self.n, self._point, self._bounds
        push = self.settings["warm_start_bound_push" if isinstance(start, Iterate) else "bound_push"]
        self._trial_w[:n] = nlp.inside(start.x if isinstance(start, Iterate) else start, push)
        self._evaluate(self._values)
        self._trial_w[n:] = pushed(nlp.stages.functions[1:], nlp.lower, nlp.upper, push)
        self.here = self._judged(follow=False)
        w[:], self._terms.defects[:] = self._trial_w, self._trial_defects
        if isinstance(start, Iterate):
            y[n:] = start.multipliers
            both = np.concatenate([start.lower_multipliers, -y[n:], start.upper_multipliers, y[n:]]).reshape(2, -1)
            z[:] = np.maximum(both[self._sides, places], push)
        else:
            z[:] = np.minimum(self._barrier / (signs * (w[places] - limits)), 1)

    def _by_side(self) -> np.ndarray:
        """The multipliers of each unknown's lower bound, and of its upper bound."""
        multipliers = np.zeros((2, len(self._movable)))
        multipliers[self._sides, self._bounds.places] = self._point.z
        return multipliers

    @property
    def iterate(self) -> Iterate:
        (w, y, _), n = self._point, self.n
        x = np.minimum(np.maximum(w[:n], self.nlp.x_lower), self.nlp.x_upper)
        return Iterate(x, y[n:].copy(), *self._by_side()[:, :n])

    def _evaluate(self, stage: Callable[[], None]) -> None:
        began = time.perf_counter()
        stage()
        self.seconds += time.perf_counter() - began

    def _judged(self, follow: bool) -> Trial:
        functions = self.nlp.stages.functions
        return Trial(*loops.judge(self._trial_w, self._bounds, self._ranges, functions, follow, self._trial_defects))

    def _measure(self) -> None:
        self._evaluate(self._slopes)
        self._gradient[:], self._jacobian[:] = self.nlp.stages.gradient, self.nlp.stages.jacobian
        self._dual, self._mean, self._least, self.complementarity, typical = loops.measure(
            self._point, self._bounds, self._movable, self._derivatives, self._terms, self._scratch
        )
        self._size = max(1.0, typical / 100)
        if not math.isfinite(self._dual + self.here.violation + self.here.objective):
            raise Stuck

    def _load_matrix(self) -> None:
        stages = self.nlp.stages
        stages.weights[0], stages.weights[1:] = 1.0, self._point.y[self.n :]
        self._evaluate(self._curvature)
        self.system.jacobian[:], self.system.hessian[:] = self._jacobian, stages.hessian

    def _excess(self, shift: float) -> int | None:
        """Factor the matrix with its Hessian shifted. See `NewtonSystem.factor`."""
        loops.fill_diagonal(self._terms, self._movable, self.n, shift, self._give, self.system.diagonal)
        return self.system.factor()

    def _estimate_multipliers(self) -> None:
        """By least squares, unless that gives large ones."""
        system, n = self.system, self.n
        system.jacobian[:], system.hessian[:] = self._jacobian, 0
        system.diagonal[:n], system.diagonal[n:] = 1, -self._movable[n:]
        if system.factor() == 0:
            right = np.subtract(*self._by_side())
            right[:n] -= self._gradient
            system.solve(right, refined=False)
            if abs(right[n:]).max() < _LARGEST_ESTIMATE:
                self._point.y[n:] = right[n:]
                self._measure()

    @property
    def merit(self) -> float:
        return self.here.merit(self._barrier)

    def error(self, barrier: float = 0.0) -> float:
        """How far the conditions of the barrier problem are from holding."""
        off_centre = max(self.complementarity - barrier, barrier - self._least) if self.complementarity else 0.0
        return max(self.here.worst, max(self._dual, off_centre) / self._size)

    def _factor(self) -> None:
        """Shift the Hessian until it curves upwards along the constraints."""
        self._load_matrix()
        # Just after a search for a shift, trying none would most likely be wasted.
        shift, self._shift_was_found = self._shift / 3 if self._shift_was_found else 0.0, False
        while (excess := self._excess(shift)) != 0:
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

    def _direction(self, defects: np.ndarray, step: Point, part: float, refined: bool = True) -> tuple[float, ...]:
        """Fill `step`. Returns the lengths that go `part` of the way to a bound, and the slope of the merit."""
        loops.fill_right(self._bounds, self._terms, defects, self._aims, self.n, step)
        self.system.solve(step.y, refined)
        primal, dual, slope, widening = loops.complete(
            self._point.z, self._bounds, self._terms, self._aims, self._gradient, step
        )
        return min(1.0, part * primal), min(1.0, part * dual), slope - self._barrier * widening

    def _lower_barrier(self, barrier: float) -> None:
        if (barrier := max(barrier, self._least_barrier)) < self._barrier:
            self._barrier = barrier
            self._filter.pairs.clear()

    def _try(self, step: Point, primal: float, dual: float, descent: float, length: float) -> Trial | None:
        """Go along `step` if the filter agrees; else return the trial. It is judged as `length` of the plain step."""
        loops.move(self._point.w, step.w, primal, self._trial_w)
        self._evaluate(self._values)
        trial = self._judged(follow=True)
        if not self._filter.accepts(self.here, trial, self._barrier, descent, length):
            return trial
        reached, parts = (self._trial_w, self._trial_defects), (primal, dual, self._barrier)
        loops.advance(self._point, self._bounds, reached, step, parts, self._terms.defects)
        self.here, self.length = trial, primal
        self._measure()
        return None

    def _took_mehrotra_step(self) -> bool:
        self._aims.fill(0)
        reach, dual, _ = self._direction(self._terms.defects, self._step, 1.0, refined=False)
        after = loops.probe(self._point.z, self._bounds, self._terms.gaps, self._step, reach, dual, self._bends)
        if min(reach, dual) > _USEFUL_PREDICTION:
            self._lower_barrier(min(after / self._mean, 1.0) ** 3 * self._mean)
        np.subtract(self._barrier, self._bends, out=self._aims)
        part = max(0.99, 1 - self._barrier)
        primal, dual, descent = self._direction(self._terms.defects, self._step, part)
        return primal >= part * reach and self._try(self._step, primal, dual, descent, primal) is None

    def _took_corrected_step(self, trial: Trial, length: float, descent: float, part: float) -> bool:
        """Steps that also take out the constraints' curvature."""
        defects, primal = self._terms.defects, length
        for _ in range(_CORRECTIONS):
            loops.move(self._trial_defects, defects, primal, self._corrected)
            defects = self._corrected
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
        longest, dual, descent = self._direction(self._terms.defects, self._step, part)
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
        self._load_matrix()
        slack = kkt.CURVATURE_SLACK * kkt.typical_curvature(self.system.hessian, self._gradient)
        if self._excess(slack) != 0:
            return None

        def step_for(violations: np.ndarray) -> np.ndarray:
            right = np.concatenate([np.zeros(self.n), -violations])
            self.system.solve(right, refined=False)
            return right[: self.n]

        return kkt.polished(self.nlp, self.iterate.x, step_for)
