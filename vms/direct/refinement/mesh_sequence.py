"""The sequence of meshes: when to go on, and when refinement has stopped paying."""

from __future__ import annotations

import numpy as np

from vms.direct.options import Shooting
from vms.direct.refinement.assessment import Assessment
from vms.direct.refinement.setup import Setup

# Each takes up to three orders of magnitude off the scales. An answer that is still out of scale after them is zero,
# and keeps the scales that it first had.
_MOST_RESCALINGS = 8
# So many meshes in a row may fail to halve an error.
_PATIENCE = 4


class _Trend:
    """Whether an error keeps falling."""

    def __init__(self) -> None:
        self._least, self._idle = float("inf"), 0

    def has_stalled(self, ratio: float) -> bool:
        """`ratio` is the latest error over its tolerance."""
        if ratio <= 1 or ratio < self._least / 2:
            self._least, self._idle = ratio if ratio > 1 else float("inf"), 0
        else:
            self._idle += 1
        return self._idle >= _PATIENCE


class Refinement:
    """In the end `result` is the answer. It may fall short of the accuracy, or be a `failure`; both give the cause."""

    def __init__(self, options: Shooting) -> None:
        self._options, self._history = options, list[Assessment]()
        self._gaps, self._violations = _Trend(), _Trend()
        self._coarser: Assessment | None = None
        self._first_rescaled: Assessment | None = None
        self._meshes = self._rescalings = self._jumps = 0
        self.shortfall: str | None = None
        self.failure: str | None = None

    def next_setup(self, latest: Assessment) -> Setup | None:
        """None when the answer is accurate, or nothing that the user left open can improve it."""
        self.result = latest
        if latest.has_jumping_root:
            return self._on_one_branch(latest)
        if latest.is_badly_scaled and self._rescalings < _MOST_RESCALINGS:
            self._rescalings += 1
            self._first_rescaled = self._first_rescaled or latest
            if self._rescalings == _MOST_RESCALINGS:
                return self.next_setup(self._first_rescaled)
            return latest.rescaled()
        if latest.setup.is_settled:
            return None
        if optimal := latest.is_optimal(self._coarser):
            self.shortfall = None
        if (optimal or self.shortfall) and latest.is_feasible:
            return None
        self._history = [*self._history[-_PATIENCE:], latest]
        if not (optimal or self.shortfall) and self._gaps.has_stalled(latest.gap / latest.tolerance):
            if self.fall_back("finer meshes stopped paying"):
                return None
            self.result, self.shortfall = latest, self._explained(latest, "finer meshes stopped paying")
        for_optimality = not (optimal or self.shortfall)
        if not (for_optimality or latest.is_feasible) and self._violations.has_stalled(self._violation(latest)):
            return self._stop("Refinement stopped, since finer meshes no longer reduce the errors.")
        setup, options = latest.finer(for_optimality), self._options
        if any(setup.meshes[phase.name].chosen_segments > options.max_segments for phase in latest.movable):
            return self._stop(f"Refinement stopped at its budget, max_segments={options.max_segments}.")
        if self._meshes == options.max_refinements:
            return self._stop(f"Refinement stopped at its budget, max_refinements={options.max_refinements}.")
        self._meshes += 1
        self._coarser = latest if for_optimality else self._coarser
        return setup

    def _on_one_branch(self, latest: Assessment) -> Setup | None:
        """Again from the renewed guesses; and after that on shorter segments, whose guesses lie nearer to the roots."""
        self._jumps += 1
        if self._jumps > _PATIENCE:
            self.failure = (
                "An algebraic unknown jumps between the roots of its equation. Give it bounds or a guess that keep it "
                "on one branch, or use more segments."
            )
            return None
        setup = latest.rescaled()
        for name in (phase.name for phase in latest.movable if phase.eliminated and self._jumps > 1):
            setup.meshes[name] = setup.meshes[name].split(np.full(setup.meshes[name].segments, 2))
        return setup

    @staticmethod
    def _violation(latest: Assessment) -> float:
        return 2 * (latest.path_ratio if latest.path_ratio > 1 or not latest.failures else latest.failures[0].ratio)

    def _explained(self, result: Assessment, cause: str) -> str:
        return (
            f"The accuracy of {self._options.accuracy:g} was not reached: {cause}. The trajectory meets its "
            f"constraints, but the objective may be {result.gap:.2g} from the optimum. Accept that, or try another "
            "guess or mesh."
        )

    def fall_back(self, cause: str) -> bool:
        """Make the best recent solution that meets its constraints the result. False if there is none."""
        for earlier in sorted(self._history, key=lambda assessment: assessment.objective):
            if earlier.movable and earlier.is_feasible:
                self.result, self.shortfall = earlier, self._explained(earlier, cause)
                return True
        return False

    def _stop(self, reason: str) -> Setup | None:
        # On a mesh that the user fixed, only verify() speaks of the errors.
        if self.result.movable:
            self.failure = "\n  ".join([f"{reason} Not yet met:", *self.result.shortfalls()])
        return None
