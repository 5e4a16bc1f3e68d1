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
from vms.direct.opening import Opening
from vms.direct.options import Shooting
from vms.direct.setup import Setup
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

    def opening(self) -> Opening:
        plain = Setup.of(self.model, self.by_phase, self.earlier, self.parameters)
        return Opening.of(plain, self.earlier is not None, self.near)

    def key(self) -> tuple[Any, ...] | None:
        """All that the opening depends on, but for the guess functions. None if that cannot be told."""
        numbers = [*parameter_values(self.model, self.parameters).values()]
        try:
            settings = pickle.dumps((numbers, self.by_phase, default_lanes(), default_threads()))
        except (pickle.PicklingError, TypeError, AttributeError):
            return None
        return self.model, settings


def _sampled_guesses(opening: Opening) -> bytes:
    point, samples = opening.plain.guess.point, []
    for phase in opening.plain.model.phases:
        start, end = (point[limit] for limit in phase.limits)
        functions = [own.guess for own in phase.states + phase.controls if isinstance(own.guess, FunctionGuess)]
        samples += [function(start + _PROBES * (end - start)).tobytes() for function in functions]
    return b"".join(samples)


@contextlib.contextmanager
def borrowed_opening(request: Request) -> Iterator[Opening]:
    """The opening of the last solve if the request is the same, or else a new one. No other solve has it meanwhile."""
    key = None if request.earlier else request.key()
    if key is None:
        yield request.opening()
        return
    shelf = request.model.phases[0].memo
    kept_key, guesses, opening = shelf.pop(Opening, (None, None, None))
    if kept_key != key or guesses != _sampled_guesses(opening):
        opening = request.opening()
        guesses = _sampled_guesses(opening)
    yield opening
    if opening.entries <= _MOST_ENTRIES and not opening.nlp.calls_python:
        shelf[Opening] = key, guesses, opening
