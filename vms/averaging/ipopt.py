"""IPOPT on an NLP whose derivatives come as blocks of (rows, columns, values)."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from vms.direct.solvers.ipopt.options import set_options
from vms.direct.solvers.ipopt.problem import Watch
from vms.direct.solvers.ipopt.through_cyipopt import CyipoptProblem
from vms.direct.solvers.runs import TURN, Iterate

# Three arrays that broadcast together. Entries that share a place are summed.
Block = tuple[ArrayLike, ArrayLike, ArrayLike]

_OPTIONS = {
    # Keeps the line search from steps that gain by leaving the equations far behind.
    "theta_max_fact": 2.0,
    "tol": 1e-9,
    "constr_viol_tol": 1e-10,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 5,
}
_COLD = {"mu_init": 1e-4, "max_iter": 100, "bound_push": 1e-4, "bound_frac": 1e-4}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-8,
    "max_iter": 60,
    **{f"warm_start_{push}": 1e-10 for push in _PUSHES},
}


class SparseMatrix:
    """A matrix whose blocks always have the same places. Its entries are multiplied by `scales(rows, columns)`."""

    def __init__(
        self, blocks: Iterable[Block], scales: Callable[[np.ndarray, np.ndarray], np.ndarray], is_symmetric: bool
    ) -> None:
        places = np.hstack([np.reshape(np.broadcast_arrays(*block)[:2], (2, -1)) for block in blocks])
        self._scales = scales(places[0], places[1])
        places, inverse = np.unique(
            np.sort(places, axis=0)[::-1] if is_symmetric else places, axis=1, return_inverse=True
        )
        self.structure, self._inverse = tuple(places), inverse.ravel()

    def entries(self, blocks: Iterable[Block]) -> np.ndarray:
        values = np.concatenate([np.broadcast_arrays(*block)[2].ravel() for block in blocks])
        return np.bincount(self._inverse, values * self._scales)


def run_ipopt(nlp: object, iterate: Iterate, warm: bool, watch: Watch) -> bool:
    """Whether it converged. `nlp` has what IPOPT's interface reads of an `Nlp`, and `iterate` is written over."""
    given = cast(Any, nlp)
    with TURN, contextlib.closing(CyipoptProblem(given)) as problem, np.errstate(all="ignore"):
        set_options(problem, {**_OPTIONS, **(_WARM if warm else _COLD)}, {})
        ending = problem.solve(given, iterate, watch)
    if ending.error is not None:
        raise ending.error
    return ending.status in (0, 1)
