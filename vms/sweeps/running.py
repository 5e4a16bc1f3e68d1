"""The public sweep."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

import vms
from vms._deadline import first_completed
from vms._errors import ConvergenceError, Interrupted, ModelError, model_error
from vms._workers import Where, Workers, check_where, failure_text, workers
from vms.model.guess import parameter_values
from vms.model.problem import Problem, model_of
from vms.sweeps.fingerprint import fingerprint
from vms.sweeps.store import MISSING, Store

if TYPE_CHECKING:
    Method = vms.Shooting | vms.Indirect | Mapping[Any, vms.Shooting] | None

MOST_CASES = 1_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """What `vms.sweep` found for one case.

    Attributes:
        case: The case, as it was given.
        value: What the task returned, or None if it failed.
        error: Why it failed, or None.
    """

    case: Any
    value: Any = None
    error: str | None = None


def _attempt(task: Callable[[Any], Any], case: Any) -> tuple[Any, str | None]:
    try:
        return task(case), None
    except (ConvergenceError, ModelError) as error:
        return None, str(error)
    except (Exception, SystemExit) as error:
        return None, failure_text(error)


def _listed(cases: object) -> list[Any]:
    if isinstance(cases, str | bytes | Mapping) or not isinstance(cases, Iterable):
        raise model_error(f"cases must be a list, such as [{{'g': 1.6}}, {{'g': 9.8}}]; got {cases!r:.80}.")
    listed = [case for case, _ in zip(cases, range(MOST_CASES + 1), strict=False)]
    if len(listed) > MOST_CASES:
        raise model_error(f"A sweep takes at most {MOST_CASES:,} cases. Split it.")
    return listed


def _solver(problem: Problem, cases: list[Any], method: Method, guess: vms.Solution | None) -> Callable[[Any], Any]:
    """Bad input is found here, before any case is solved."""
    from vms._solve import check_arguments
    from vms.direct.options import options_by_phase

    check_arguments(guess, None)
    model = model_of(problem)
    if not isinstance(method, vms.Indirect):
        options_by_phase(model, method)
    for number, case in enumerate(cases):
        try:
            parameter_values(model, case)
        except ModelError as error:
            raise ModelError(f"cases[{number}]: {error}") from None
    return functools.partial(vms.solve, problem, method, guess)


def _finishing(pool: Workers, task: Callable[[Any], Any], cases: dict[int, Any]) -> Iterator[tuple[int, Result]]:
    waiting, running = list(cases)[::-1], dict[Future[Any], int]()
    while waiting or running:
        # A second job for each worker hides the trip of the results. In this process, submitting runs the job.
        while waiting and len(running) < 2 * pool.count - 1:
            number = waiting.pop()
            running[pool.submit(_attempt, task, cases[number])] = number
        for future in first_completed(running):
            number, error = running.pop(future), future.exception()
            if isinstance(error, KeyboardInterrupt):
                raise error
            yield number, Result(cases[number], *((None, failure_text(error)) if error else future.result()))


def sweep(
    task: Problem | Callable[[Any], Any], cases: Iterable[Any], method: Method = None,
    guess: vms.Solution | None = None, *, executor: Where = None, folder: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> list[Result]:  # fmt: skip
    """Run a task on each of many cases, in parallel. A case that fails does not stop the others.

    Args:
        task: A function of one case, or a `Problem`.
        cases: At most a million. For a problem they are dicts of its parameters.
        method: For a problem, as in `solve`.
        guess: For a problem, the solution from which every case starts.
        executor: A number of local processes, the address of a Dask scheduler, or any `concurrent.futures`
            executor. By default a process for each core, up to 8. With 1 the cases run in this process.
        folder: Where each value is saved as it arrives. A later call with the same task runs only the cases that
            are missing.
        progress: A function, such as `print`, that is given a line of text after each case.

    Returns:
        A `Result` for each case, in their order.

    Raises:
        ModelError: If an argument is not valid. A problem's cases are all checked before any is solved.
        Interrupted: On Ctrl-C, with the finished `results`.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> results = vms.sweep(problem, [{"distance": 1}, {"distance": 3}], executor=1)
        >>> [round(result.value.objective, 4) for result in results]
        [1.0, 9.0]
    """
    listed = _listed(cases)
    check_where(executor)
    if not isinstance(task, Problem) and not (callable(task) and method is None and guess is None):
        raise model_error(f"task must be a Problem, or a function of one case with no method or guess; got {task!r}.")
    if progress is not None and not callable(progress):
        raise model_error(f"progress must be a function, such as print; got {progress!r}.")
    function = _solver(task, listed, method, guess) if isinstance(task, Problem) else task
    return run_cases(function, listed, [task, method, guess], executor, folder, progress)


def run_cases(
    function: Callable[[Any], Any], listed: list[Any], identity: list[Any], executor: Where,
    folder: str | os.PathLike[str] | None, progress: Callable[[str], None] | None,
    is_final: Callable[[Any], bool] = lambda value: True,
) -> list[Result]:  # fmt: skip
    """The folder knows the sweep by `identity`, its task, method and guess. It keeps the values that are final."""
    store, keys, results = None if folder is None else Store(folder), [], {}
    if store:
        origin = fingerprint(identity)
        keys = [fingerprint([origin, case], files=True)[:20] for case in listed]
        found = enumerate(map(store.find, keys))
        results = {number: Result(listed[number], value) for number, value in found if value is not MISSING}
    left, failures = {number: case for number, case in enumerate(listed) if number not in results}, 0

    def report() -> None:
        if progress:
            progress(f"cases finished: {len(results)} of {len(listed)}" + f", {failures} failed" * bool(failures))

    try:
        report()
        with workers(executor, len(left)) as pool:
            for number, result in _finishing(pool, function, left):
                results[number], failures = result, failures + (result.error is not None)
                if store and result.error is None and is_final(result.value):
                    store.keep(keys[number], result.value)
                report()
    except KeyboardInterrupt:
        raise Interrupted(results=[results[number] for number in sorted(results)]) from None
    return [results[number] for number in range(len(listed))]
