"""The one verb."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from vms._errors import model_error
from vms.direct.solver import DirectSolve
from vms.indirect.options import Indirect
from vms.model.problem import Problem, model_of
from vms.solution.progress import Watcher
from vms.solution.solution import Solution


def solve(
    problem: Problem,
    method: Any = None,
    guess: Solution | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    progress: Watcher | None = None,
) -> Solution:
    """Solve `problem`; by default directly, scaled automatically and refined until it is verified.

    `method` is a `Shooting`, or a dict of them by phase. `guess` is an earlier solution on any mesh.
    `parameters` overrides values by name. `progress`, such as `print`, is called at each iteration.
    Raises `ModelError` for bad input, and `ConvergenceError` with the last iterate if there is no answer.
    """
    check_arguments(guess, progress)
    if isinstance(method, Indirect):
        raise model_error(
            "vms.Indirect solves missions: pass it to vms.missions.solve. For a Problem, use vms.Shooting."
        )
    return DirectSolve(model_of(problem), method, guess, parameters, progress).solve()


def check_arguments(guess: Any, progress: Any) -> None:
    if guess is not None and not isinstance(guess, Solution):
        raise model_error(f"guess must be an earlier Solution; got {guess!r}. Guess a quantity where it is declared.")
    if progress is not None and not callable(progress):
        raise model_error(f"progress must be a function, such as print; got {progress!r}.")
