"""When a run of an NLP solver has converged, and when it has stalled."""

from __future__ import annotations

import bisect
from collections.abc import Mapping
from typing import Any

import numpy as np

from vms.direct.options import is_left_open
from vms.direct.refinement.setup import Setup
from vms.direct.solvers.runs import Iterate
from vms.direct.transcription.nlp import Nlp
from vms.solution.hamiltonian import hamiltonian_of

_PATIENCE, _GAIN_WINDOW = 40, 20
# A mesh leaves at least this part of the gap of the one before it. Before the first, the gap counts as the
# second part of the objective.
_GAP_SHARE, _FIRST_GAP = 3e-3, 0.1
# The tolerance over the accuracy, where the user left it open. Errors in the objective are of second order in it.
_TOLERANCE_SHARE = 0.3
# Enough to read off the switches, which the next mesh locates.
_ROUGH_TOLERANCE = 1e-5
# The part of the objective's tolerance that is given to the barrier.
_BARRIER_SHARE = 0.05


def stopping_rule(setup: Setup, nlp: Nlp) -> dict[str, Any]:
    """IPOPT's options. On a mesh that is refined, they follow from the error allowed in the objective."""
    options, rule = setup.options, {}
    tolerance = violation = float(options.tolerance)
    if setup.refines:
        allowed = setup.allowed or 0.3 * options.accuracy * setup.scales.objective_spread
        bounds = np.isfinite([nlp.x_lower, nlp.x_upper]).sum() + (nlp.lower < nlp.upper).sum()
        gap = max(float(_BARRIER_SHARE * allowed * nlp.row_factors[0] / max(bounds, 1)), 1e-14)
        if is_left_open(options.tolerance):
            tolerance = max(tolerance, _TOLERANCE_SHARE * float(options.accuracy))
            violation = min(max(violation, tolerance / 30), 1e-5)
            if _has_switches_to_find(setup):
                tolerance, gap, violation = max(tolerance, _ROUGH_TOLERANCE), max(gap, _ROUGH_TOLERANCE / 10), 1e-6
        rule = {"compl_inf_tol": gap, "mu_min": min(gap, tolerance) / 11, "acceptable_iter": 3}
        rule["acceptable_compl_inf_tol"] = gap
    loose = max(100 * tolerance, 1e-6)
    return {
        "tol": tolerance,
        "constr_viol_tol": violation,
        "acceptable_tol": loose,
        "acceptable_constr_viol_tol": violation,
        "acceptable_compl_inf_tol": loose,
        "acceptable_iter": 8,
        "max_iter": 1000,
        **rule,
    }


def _has_switches_to_find(setup: Setup) -> bool:
    first, fine = setup.allowed is None and not setup.has_fixed_controls, setup.options.accuracy < 10 * _ROUGH_TOLERANCE
    return first and fine and any(hamiltonian_of(phase).bang_bang for phase in setup.model.phases)


def complementarity(nlp: Nlp, iterate: Iterate) -> float:
    """Σ multiplier × distance to the bound: what the barrier still costs the scaled objective, on any other scales."""
    rows, x = nlp.functions(iterate.x)[1:], iterate.x
    multipliers = np.concatenate([iterate.lower_multipliers, iterate.upper_multipliers, iterate.multipliers])
    distances = abs(np.concatenate([x - nlp.x_lower, nlp.x_upper - x, np.minimum(rows - nlp.lower, nlp.upper - rows)]))
    finite = distances < np.inf
    return float(abs(multipliers[finite]) @ distances[finite])


def negligible_gain(setup: Setup, nlp: Nlp) -> float:
    """In the scaled objective: a gain that is lost beside the error that this mesh leaves in any case."""
    if not setup.refines:
        return 0.0
    allowed = setup.allowed or setup.options.accuracy * setup.scales.objective_spread
    gap = _FIRST_GAP * setup.scales.objective_spread if setup.allowed is None else setup.coarser_gap
    return float(max(0.1 * allowed, _GAP_SHARE * gap) * nlp.row_factors[0])


class StallDetector:
    """Watches the scaled objective and violation of one run.

    If it stops a run that meets the constraints but gains less than `negligible`, `last_gain` says how much that was.
    """

    def __init__(self, rule: Mapping[str, Any], negligible: float) -> None:
        self._tolerance, self._violation, self._negligible = rule["tol"], rule["constr_viol_tol"], negligible
        self._objectives: list[float] = []
        self._violations: list[float] = []
        self.last_gain: float | None = None

    def is_seen(self, iteration: int, objective: float, violation: float) -> bool:
        """Whether the run gains too little, or comes no nearer to constraints while far off or gaining nothing."""
        # A run starts again if its solver is changed.
        del self._objectives[iteration:], self._violations[iteration:]
        self.last_gain = None
        self._objectives.append(objective)
        self._violations.append(violation)
        if len(self._objectives) > _GAIN_WINDOW and violation <= self._violation:
            # The others, such as the trial points of IPOPT's watchdog, say nothing of the gain.
            feasible = [k for k, excess in enumerate(self._violations) if excess <= self._violation]
            first = bisect.bisect_right(feasible, len(self._objectives) - _GAIN_WINDOW) - 1
            recent = [self._objectives[k] for k in feasible[first:]]
            if first >= 0 and max(recent) - min(recent) < self._negligible:
                self.last_gain = max(recent) - min(recent)
                return True
        if len(self._violations) < 2 * _PATIENCE:
            return False
        least, objectives = min(self._violations[-_PATIENCE:]), self._objectives[-2 * _PATIENCE :]
        if least < 0.7 * min(self._violations[-2 * _PATIENCE : -_PATIENCE]):
            return False
        return least > 1e-3 or max(objectives) - min(objectives) < self._tolerance
