"""A tiny NLP with a known answer, which shows whether a way of calling IPOPT works in this installation."""

from __future__ import annotations

import contextlib
from typing import cast

import numpy as np

from vms.direct.solvers.ipopt.problem import Problem
from vms.direct.solvers.runs import at_rest
from vms.direct.transcription.nlp import Nlp
from vms.kernels.calls import as_calls
from vms.kernels.jit import Calls


class _Stages:
    """As `direct.stages.Stages`, for the least of x² + 2 y² with x + y = 3."""

    def __init__(self) -> None:
        self.functions, self.weights, self.gradient, self.jacobian, self.hessian = np.zeros((5, 2))

    def reaching(self, point: np.ndarray, stage: int) -> Calls:
        def evaluate() -> None:
            x, y = point.tolist()
            self.functions[:], self.gradient[:] = (x**2 + 2 * y**2, x + y), (2 * x, 4 * y)
            self.jacobian[:], self.hessian[:] = 1, (2 * self.weights[0], 4 * self.weights[0])

        return as_calls(evaluate)


class _Quadratic:
    """What IPOPT's interfaces read of an `Nlp`. A true one would need a model, and its kernels compiled."""

    size = 2

    def __init__(self) -> None:
        self.x_lower, self.x_upper = np.full(2, -np.inf), np.full(2, np.inf)
        self.lower = self.upper = np.array([3.0])
        self.jacobian_structure = np.array([0, 0]), np.array([0, 1])
        self.hessian_structure = np.array([0, 1]), np.array([0, 1])
        self.stages = _Stages()


def quadratic() -> Nlp:
    """Its minimum is at (2, 1), with a multiplier of −4."""
    return cast(Nlp, _Quadratic())


def solves(problem: Problem, nlp: Nlp) -> bool:
    """Whether one Newton step finds the minimum of `quadratic()`, as it must with a sound linear solver."""
    iterate = at_rest(nlp, np.zeros(2))
    with contextlib.closing(problem):
        ending = problem.solve(nlp, iterate, lambda iteration, *_: iteration <= 1)
    if ending.error is not None and not isinstance(ending.error, Exception):
        raise ending.error
    return ending.status == 0 and bool(abs(np.append(iterate.x, iterate.multipliers) - [2, 1, -4]).max() < 1e-9)
