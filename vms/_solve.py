"""The one verb."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from vms._errors import model_error
from vms.direct.options import Shooting
from vms.direct.solver import DirectSolve
from vms.indirect.general.laws import Unsolvable
from vms.indirect.general.printing import conditions_text
from vms.indirect.general.solver import IndirectSolve, structure_of
from vms.indirect.general.starting import smooth_junctions
from vms.indirect.general.terms import check_model, refusal
from vms.indirect.options import Indirect
from vms.model.problem import Problem, model_of
from vms.model.records import Model
from vms.solution.progress import Watcher
from vms.solution.solution import Solution
from vms.solution.trajectory import transplanted


def solve(
    problem: Problem,
    method: Any = None,
    guess: Solution | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    progress: Watcher | None = None,
) -> Solution:
    """Solve `problem`; by default directly, scaled automatically and refined until it is verified.

    `method` is a `Shooting`, a dict of them by phase, or an `Indirect`. `guess` is any earlier solution.
    `parameters` overrides values by name. `progress`, such as `print`, is called at each iteration.
    Raises `ModelError` for bad input, and `ConvergenceError` with the last iterate if there is no answer.
    """
    check_arguments(guess, progress)
    return solver_for(model_of(problem), method, guess, parameters, progress).solve()


def solver_for(
    model: Model, method: Any, guess: Solution | None, parameters: Mapping[str, Any] | None, progress: Watcher | None,
    near: bool = False,
) -> DirectSolve | IndirectSolve:  # fmt: skip
    """`near` says that the guess solves almost the same problem."""
    if not isinstance(method, Indirect):
        return DirectSolve(model, method, guess, parameters, progress, near)

    def direct(accuracy: float, start: Solution | None) -> Solution:
        return DirectSolve(model, Shooting(accuracy=accuracy), start, parameters, progress).solve()

    return IndirectSolve(model, method, guess, parameters, progress, direct)


def conditions(problem: Problem, solution: Solution | None = None) -> str:
    """The Hamiltonian, costate equations, control laws, and end and junction conditions, as text.

    With a solution they are those of its arcs and active constraints.
    """
    check_arguments(solution, None)
    check_model(model := model_of(problem))
    if solution is None:
        return conditions_text(model, None)
    guide = transplanted(solution._trajectory, model, None)
    structure = structure_of(guide, solution._outcome.settings.get("arcs", {}), {})
    try:
        return conditions_text(model, structure, smooth_junctions(model, structure, guide)[0])
    except Unsolvable as error:
        raise refusal(f"on one of the solution's arcs, {error}") from None


def check_arguments(guess: Any, progress: Any) -> None:
    if guess is not None and not isinstance(guess, Solution):
        raise model_error(f"guess must be an earlier Solution; got {guess!r}. Guess a quantity where it is declared.")
    if progress is not None and not callable(progress):
        raise model_error(f"progress must be a function, such as print; got {progress!r}.")
