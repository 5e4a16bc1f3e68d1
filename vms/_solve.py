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
    from vms.indirect.conditions.solver import IndirectSolve


def solve(
    problem: Problem,
    method: Any = None,
    guess: Solution | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    progress: Watcher | None = None,
) -> Solution:
    """Find a local optimum of a problem.

    By default the method is direct multiple shooting. vms scales the problem, chooses a mesh, and refines it until
    an independent propagation agrees with the answer and the objective is accurate to about 1e-6.

    Args:
        problem: The problem. With no objective it is solved as a boundary- or initial-value problem.
        method: A `Shooting`, a dict of them by the phase's name, or an `Indirect`. By default `Shooting()`.
        guess: An earlier solution, by either method and on any mesh. Its quantities are matched by name, and the
            rest start from the guesses in their declarations.
        parameters: Values by name, in place of the declared ones. Nothing is compiled again.
        progress: A function, such as `print`. At each iteration it is given an object with `stage`, `iteration`,
            `objective` and `violation`, the largest constraint error relative to its scale.

    Returns:
        The `Solution`, in the problem's units. On a mesh that you fixed, call its `verify` to learn whether the mesh
        was fine enough.

    Raises:
        ModelError: If the problem is incomplete, an argument is not valid, or the guess cannot be evaluated.
        ConvergenceError: If there is no answer. It holds the last iterate.
        Interrupted: On Ctrl-C. It holds the last iterate too.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> round(vms.solve(problem).objective, 4)
        4.0
        >>> round(vms.solve(problem, parameters={"distance": 3}).objective, 4)
        9.0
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
        """Solve from the prepared mesh, scales and guess. No solve depends on those before it.

        Args:
            guess: An earlier solution to start from, in place of the prepared guess.
            parameters: Values by name. A parameter that is not given has its prepared value.
            progress: As for `vms.solve`.

        Returns:
            The `Solution`.

        Raises:
            ModelError: If an argument is not valid.
            ConvergenceError: If there is no answer.

        Example:
            >>> problem = vms.Problem("move")
            >>> move = problem.phase("move", start=0, end=1)
            >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
            >>> u = move.control("u")
            >>> move.dynamics(x=u)
            >>> problem.minimize(move.integral(u**2))
            >>> round(vms.prepare(problem).solve(parameters={"distance": 3}).objective, 4)
            9.0
        """
        check_arguments(guess, progress)
        return self._kept.solve(guess, parameters, progress)


def prepare(
    problem: Problem, method: Any = None, guess: Solution | None = None, parameters: Mapping[str, Any] | None = None
) -> Prepared:
    """Set a problem up once, for many direct solves with other parameters or guesses.

    The arguments fix the first mesh and the scales. Later changes to `problem` do not count.

    Args:
        problem: The problem.
        method: A `Shooting`, or a dict of them by phase. It gains most with `segments` and `steps` given.
        guess: An earlier solution, from which the solves start by default.
        parameters: Values by name, of the order of magnitude that the solves will have.

    Returns:
        A `Prepared` problem, whose `solve` takes `guess`, `parameters` and `progress`.

    Raises:
        ModelError: If the problem or an argument is not valid, or the method is `Indirect`.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> prepared = vms.prepare(problem, vms.Shooting(segments=2, steps=1))
        >>> [round(prepared.solve(parameters={"distance": d}).objective, 4) for d in (1, 2, 3)]
        [1.0, 4.0, 9.0]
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
    from vms.indirect.conditions.solver import IndirectSolve

    # This refuses a DAE of a higher index.
    eliminated(model)

    def direct(model: Model, accuracy: float, start: Solution | None) -> Solution:
        return ModelSolve(model, Shooting(accuracy=accuracy), start, parameters, progress).solve()

    return IndirectSolve(model, method, guess, parameters, progress, direct)


def conditions(problem: Problem, solution: Solution | None = None) -> str:
    """Derive the necessary conditions of the maximum principle, as text.

    Args:
        problem: The problem.
        solution: A solution of it. The conditions are then those of its arcs and active constraints.

    Returns:
        The Hamiltonian, the costate equations, the control laws, and the conditions at the ends and junctions. The
        text has Greek letters.

    Raises:
        ModelError: If the indirect method does not take the problem, as with `external` or `abs` of a control.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> print(vms.conditions(problem))
        Conditions of 'move'. H is minimised; maximising J is minimising -J.
        ...
            d λ_x/dt = 0
        ...
    """
    from vms.indirect.conditions.control_laws import Unsolvable
    from vms.indirect.conditions.first_shot import smooth_junctions
    from vms.indirect.conditions.hamiltonian import check_model, refusal
    from vms.indirect.conditions.solver import structure_of
    from vms.indirect.conditions.text import conditions_text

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
