"""The filter line search's test of a trial point, from Wächter and Biegler (2006), section 2.3."""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

_MARGIN = 1e-5
_ARMIJO = 1e-8
_ROUNDING = 10 * sys.float_info.epsilon


class Trial(NamedTuple):
    """At one w: `violation` is the sum of its defects, `worst` their largest, and `logarithm` Σ log(gap)."""

    objective: float
    violation: float
    worst: float
    logarithm: float

    def merit(self, barrier: float) -> float:
        return self.objective - barrier * self.logarithm


class Filter:
    """Pairs of violation and merit, of which a trial must better one in each. They hold for one barrier."""

    def __init__(self, first: Trial, most_growth: float) -> None:
        typical = max(1.0, first.violation)
        self._most_violation, self._small_violation = most_growth * typical, 1e-4 * typical
        self.pairs: list[tuple[float, float]] = []

    def accepts(self, here: Trial, trial: Trial, barrier: float, descent: float, length: float) -> bool:
        """`descent` is the slope of the merit along the step, of which the trial takes `length`."""
        violation, merit, new = here.violation, here.merit(barrier), trial.merit(barrier)
        if not (trial.violation <= self._most_violation and math.isfinite(new)):
            return False
        for old_violation, old_merit in self.pairs:
            if trial.violation >= old_violation and new >= old_merit:
                return False
        gain = merit - new + _ROUNDING * abs(merit)
        for_merit = descent < 0 and length * min(-descent, 1e100) ** 2.3 > min(violation, 1e100) ** 1.1
        enough = gain >= -_ARMIJO * length * descent
        if for_merit and violation <= self._small_violation:
            return enough
        if not (trial.violation <= (1 - _MARGIN) * violation or gain >= _ARMIJO * violation):
            return False
        if not (for_merit and enough):
            self.pairs.append(((1 - _MARGIN) * violation, merit - _ARMIJO * violation))
        return True
