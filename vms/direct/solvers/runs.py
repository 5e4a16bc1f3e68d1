"""What a run of an NLP solver starts from and ends with."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np

from vms.direct.transcription.nlp import Nlp

# MUMPS is not thread-safe, and the solves of a prepared problem share its NLPs. Two locks could deadlock.
TURN = threading.RLock()


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point, with the multipliers of the constraints and of the lower and upper bounds."""

    x: np.ndarray
    multipliers: np.ndarray
    lower_multipliers: np.ndarray
    upper_multipliers: np.ndarray


def at_rest(nlp: Nlp, x: np.ndarray) -> Iterate:
    """A point with no multipliers."""
    return Iterate(x, np.zeros(len(nlp.lower)), *np.zeros((2, nlp.size)))


@dataclass(frozen=True, eq=False)
class Run:
    """How a run ended. `error` is what stopped it from outside; `bad_point` the last with a value not finite.

    A `certified` run has taken its defects down to rounding, and has shown that it ended at a minimum.
    """

    iterate: Iterate
    converged: bool
    reason: str
    iterations: int
    solver_seconds: float
    derivative_seconds: float
    error: BaseException | None
    bad_point: np.ndarray | None
    certified: bool = False
