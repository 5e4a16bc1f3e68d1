"""Continuation in parameters: from a problem that solves to one that would not from its own guess."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from vms._errors import ConvergenceError, ModelError, model_error
from vms._solve import check_arguments, solver_for
from vms.model.guess import parameter_values
from vms.model.problem import Problem, model_of
from vms.solution.progress import Progress, Watcher
from vms.solution.solution import Solution

_FIRST_STEP = 0.25
_SMALLEST_STEP = 1e-4
_MOST_SOLVES = 200
# Steps are sized to take about this many iterations on their first mesh.
_WANTED_ITERATIONS = 15


def continuation(
    problem: Problem,
    parameters: Mapping[str, Any],
    method: Any = None,
    guess: Solution | None = None,
    *,
    progress: Watcher | None = None,
) -> list[Solution]:
    """Move parameters in a straight line to new values, with automatic steps, and solve at each.

    Use it where a problem does not converge from its own guess, but an easier one of its family does.

    Args:
        problem: The problem.
        parameters: The values to reach, by name.
        method: As for `solve`.
        guess: A solution to start from, whose parameters are the first values. By default the declared ones are.
        progress: As for `solve`. The stage says how far along the way it is.

    Returns:
        Every `Solution` on the way, in order. The last is at the values asked for.

    Raises:
        ModelError: If an argument is not valid.
        ConvergenceError: If it stalls. The message says how far it got, and the error holds that solution.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> last = vms.continuation(problem, {"distance": 3})[-1]
        >>> last.value("distance"), round(last.objective, 4)
        (3.0, 9.0)
    """
    check_arguments(guess, progress)
    model = model_of(problem)
    if not parameters:
        raise model_error("continuation needs a dict of the parameter values to reach, such as {'thrust': 0.1}.")
    wanted = parameter_values(model, parameters)
    known = {symbol.key: value for symbol, value in guess._trajectory.point.items()} if guess else {}
    first = {symbol: known.get(symbol.key, value) for symbol, value in parameter_values(model, None).items()}
    moved = {getattr(key, "name", key) for key in parameters}

    def values_at(share: float) -> dict[str, np.ndarray]:
        return {
            q.name: np.array([first[s] + (wanted[s] - first[s]) * share * (q.name in moved) for s in q.symbols])
            if share < 1 or q.name not in moved
            else np.array([wanted[symbol] for symbol in q.symbols])
            for q in model.parameters
        }

    def solve_at(share: float, start: Solution | None, near: bool) -> tuple[Solution, int]:
        def watch(step: Progress) -> None:
            if progress:
                progress(dataclasses.replace(step, stage=f"{share:.1%} of the way, {step.stage}"))

        solver = solver_for(model, method, start, values_at(share), watch, near)
        return solver.solve(), solver.first_iterations

    solutions, done, step = [solve_at(0.0, guess, near=False)[0]], 0.0, _FIRST_STEP
    reason = f"It took more than {_MOST_SOLVES} solves."
    for _ in range(_MOST_SOLVES):
        share = 1.0 if done + 1.2 * step >= 1 else done + step
        try:
            solution, iterations = solve_at(share, solutions[-1], near=True)
        except (ConvergenceError, ModelError) as error:
            step = (share - done) / 3
            if step < _SMALLEST_STEP:
                reason = f"The next step failed. {error}"
                break
            continue
        solutions.append(solution)
        if share == 1:
            return solutions
        done, step = share, step * float(np.clip(_WANTED_ITERATIONS / max(iterations, 1), 0.7, 2.5))
    reached = ", ".join(f"{name} = {np.squeeze(values_at(done)[name]).round(9)}" for name in sorted(moved))
    raise ConvergenceError(f"The continuation stalled {done:.1%} of the way, at {reached}. {reason}", solutions[-1])
