"""The one verb, and its form for repeated use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from vms._direct import ModelSolve, prepared_model
from vms._errors import model_error
from vms.direct.options import Shooting
from vms.indirect.options import Indirect
from vms.model.algebraic import eliminated
from vms.model.problem import Problem, model_of
from vms.model.records import Model
from vms.solution.progress import Watcher
from vms.solution.solution import Solution
from vms.solution.trajectory import transplanted

if TYPE_CHECKING:
    from vms.indirect.general.solver import IndirectSolve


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


class Prepared:
    """A problem that is set up already. Get one from `vms.prepare`."""

    def __init__(self, kept: Any) -> None:
        self._kept = kept

    def solve(
        self, guess: Solution | None = None, parameters: Mapping[str, Any] | None = None, *,
        progress: Watcher | None = None,
    ) -> Solution:  # fmt: skip
        """As `vms.solve`, from the prepared mesh, scales and guess. No solve depends on those before it."""
        check_arguments(guess, progress)
        return self._kept.solve(guess, parameters, progress)


def prepare(
    problem: Problem, method: Any = None, guess: Solution | None = None, parameters: Mapping[str, Any] | None = None
) -> Prepared:
    """Set `problem` up once, for many direct solves with other parameters or guesses.

    The arguments are those of `solve`. They fix the first mesh and the scales; later changes to `problem` do not count.
    """
    check_arguments(guess, None)
    if isinstance(method, Indirect):
        raise model_error("prepare is for the direct method. Give it a vms.Shooting, or call vms.solve.")
    return Prepared(prepared_model(model_of(problem), method, guess, parameters))


def solver_for(
    model: Model, method: Any, guess: Solution | None, parameters: Mapping[str, Any] | None, progress: Watcher | None,
    near: bool = False,
) -> ModelSolve | IndirectSolve:  # fmt: skip
    """`near` says that the guess solves almost the same problem."""
    if not isinstance(method, Indirect):
        return ModelSolve(model, method, guess, parameters, progress, near)
    from vms.indirect.general.solver import IndirectSolve

    # This refuses a DAE of a higher index.
    eliminated(model)

    def direct(model: Model, accuracy: float, start: Solution | None) -> Solution:
        return ModelSolve(model, Shooting(accuracy=accuracy), start, parameters, progress).solve()

    return IndirectSolve(model, method, guess, parameters, progress, direct)


def conditions(problem: Problem, solution: Solution | None = None) -> str:
    """The Hamiltonian, costate equations, control laws, and end and junction conditions, as text.

    With a solution they are those of its arcs and active constraints.
    """
    from vms.indirect.general.laws import Unsolvable
    from vms.indirect.general.printing import conditions_text
    from vms.indirect.general.solver import structure_of
    from vms.indirect.general.starting import smooth_junctions
    from vms.indirect.general.terms import check_model, refusal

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
