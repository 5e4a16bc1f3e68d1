"""Keeps a problem's first NLP, so that solving the same problem again need not set it up again.

Nothing of a solution is kept. The next solve starts from the same guess, and takes the same steps.
"""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms._workers import default_threads
from vms.direct.options import Shooting
from vms.direct.refinement.first_nlps import FirstNlps
from vms.direct.refinement.setup import Setup
from vms.kernels.machine import default_lanes
from vms.model.arguments import FunctionGuess
from vms.model.guess import parameter_values
from vms.model.records import Model
from vms.solution.solution import Solution

# A larger NLP holds much memory, and its solve far outlasts its set-up.
_MOST_ENTRIES = 200_000
# A guess that is a function may read data that the user has changed since, so it is sampled at these fractions.
_PROBES = np.array([0.0, 0.382, 0.854])


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of a solve."""

    model: Model
    by_phase: dict[str, Shooting]
    earlier: Solution | None
    parameters: Mapping[str, Any] | None
    near: bool

    def first_nlps(self) -> FirstNlps:
        plain = Setup.of(self.model, self.by_phase, self.earlier, self.parameters)
        return FirstNlps.of(plain, self.earlier is not None, self.near)

    def key(self) -> tuple[Any, ...] | None:
        """All that the first NLPs depend on, but for the guess functions. None if that cannot be told."""
        numbers = [*parameter_values(self.model, self.parameters).values()]
        try:
            settings = pickle.dumps((numbers, self.by_phase, default_lanes(), default_threads()))
        except (pickle.PicklingError, TypeError, AttributeError):
            return None
        return self.model, settings


def _sampled_guesses(first_nlps: FirstNlps) -> bytes:
    point, samples = first_nlps.plain.guess.point, []
    for phase in first_nlps.plain.model.phases:
        start, end = (point[limit] for limit in phase.limits)
        functions = [q.guess for q in phase.states + phase.controls if isinstance(q.guess, FunctionGuess)]
        samples += [function(start + _PROBES * (end - start)).tobytes() for function in functions]
    return b"".join(samples)


@contextlib.contextmanager
def borrowed_first_nlps(request: Request) -> Iterator[FirstNlps]:
    """The first NLPs of the last solve if the request is the same, or else new ones. No other solve shares them."""
    key = None if request.earlier else request.key()
    if key is None:
        yield request.first_nlps()
        return
    shelf = request.model.phases[0].memo
    kept_key, guesses, first_nlps = shelf.pop(FirstNlps, (None, None, None))
    if kept_key != key or guesses != _sampled_guesses(first_nlps):
        first_nlps = request.first_nlps()
        guesses = _sampled_guesses(first_nlps)
    yield first_nlps
    if first_nlps.entries <= _MOST_ENTRIES and not first_nlps.nlp.calls_python:
        shelf[FirstNlps] = key, guesses, first_nlps
