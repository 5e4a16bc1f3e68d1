"""What the two ways of calling IPOPT have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vms.direct.solvers.runs import Iterate
from vms.direct.transcription.nlp import Nlp

Watch = Callable[[int, float, float], bool]
# IPOPT's own status for a stop that a callback asked for.
STOPPED = 5


class Ending(NamedTuple):
    """`good_point` is the last with finite derivatives, and `bad_point` the last with a value that is not finite."""

    status: int
    iterations: int
    evaluation_seconds: float
    error: BaseException | None
    good_point: np.ndarray | None
    bad_point: np.ndarray | None


class Problem(ABC):
    """An NLP in IPOPT's hands. `spare` unknowns, held at zero by the objective, let equations outnumber unknowns."""

    def __init__(self, nlp: Nlp) -> None:
        self.spare = max(0, int(np.count_nonzero(nlp.lower == nlp.upper)) + 1 - nlp.size)
        self.bounds = self.padded(nlp.x_lower, -np.inf), self.padded(nlp.x_upper, np.inf), nlp.lower, nlp.upper
        diagonal = nlp.size + np.arange(self.spare)
        self.hessian_structure = tuple(np.concatenate([side, diagonal]) for side in nlp.hessian_structure)

    def padded(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """A new array, with entries for the spare unknowns."""
        return np.concatenate([values, np.full(self.spare, fill)])

    @abstractmethod
    def takes(self, name: str, value: str | int | float) -> bool:
        """Set an option. False if IPOPT has none of this name, type and range."""

    @abstractmethod
    def solve(self, nlp: Nlp, iterate: Iterate, watch: Watch) -> Ending:
        """Start from the padded `iterate`, and write the last one over it."""

    @abstractmethod
    def close(self) -> None:
        """Free IPOPT's memory."""
