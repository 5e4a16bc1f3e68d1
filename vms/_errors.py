"""The exceptions users catch, and the means to point at their own source line."""

from __future__ import annotations

import contextlib
import difflib
import linecache
import os
import sys
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Any

_PACKAGE_FOLDER = os.path.dirname(os.path.abspath(__file__)) + os.sep


class ModelError(ValueError):
    """Bad input. The message says what is wrong, where it was declared and how to mend it.

    Example:
        >>> try:
        ...     vms.Problem().phase("burn", start=1, end=0)
        ... except vms.ModelError as error:
        ...     print(str(error).splitlines()[0])
        Phase 'burn' ends at 0 or before, which is not after its start, 1.
    """


class SymbolUseError(ModelError, TypeError):
    """A symbol was used where Python or NumPy needs a number."""


class AssignmentError(ModelError, AttributeError):
    """An attribute was assigned to, which would not have changed the problem."""


class ConvergenceError(RuntimeError):
    """A solve ended without an answer. The message names the cause and the worst violations.

    Attributes:
        solution: The last good iterate as a `Solution`, or None. Plot it, save it, or pass it as a guess.

    Example:
        >>> problem = vms.Problem()
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=5)
        >>> move.dynamics(x=move.control("u", bounds=(-1, 1)))
        >>> try:
        ...     vms.solve(problem)
        ... except vms.ConvergenceError as error:
        ...     print(error.solution.converged)
        False
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve or a sweep.

    Attributes:
        solution: The last iterate, or None. Save it, or pass it as `guess` to resume.
        results: From a sweep, those of the cases that had finished.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> try:
        ...     solution = vms.solve(problem)
        ... except vms.Interrupted as stop:
        ...     solution = stop.solution
    """

    def __init__(self, solution: Any = None, results: Iterable[Any] = ()) -> None:
        super().__init__("the solve was interrupted")
        self.solution = solution
        self.results = list(results)


def calling_frame() -> FrameType | None:
    """The nearest caller outside vms and NumPy."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
        or str(frame.f_globals.get("__name__")).startswith("numpy.")
    ):
        frame = frame.f_back
    return frame


def calling_line() -> str:
    """Return 'file:line: source' for the nearest caller outside vms and NumPy."""
    frame = calling_frame()
    if frame is None:
        return ""
    path = frame.f_code.co_filename
    source = linecache.getline(path, frame.f_lineno).strip()
    return f"{os.path.basename(path)}:{frame.f_lineno}" + (f": {source}" if source else "")


def model_error(message: str, line: str | None = None) -> ModelError:
    """Build a ModelError that quotes `line`, by default the user's line now running."""
    line = calling_line() if line is None else line
    return ModelError(f"{message}\n  declared at {line}" if line else message)


def without_line(error: Exception) -> str:
    """The message alone, for input that came from no line of Python."""
    return str(error).partition("\n  declared at")[0]


@contextlib.contextmanager
def blaming(key: str) -> Iterator[None]:
    """Name the key of a user's file behind any error in the block."""
    try:
        yield
    except (ModelError, ConvergenceError) as error:
        raise ModelError(f"{key}: {without_line(error)}") from None


def choices(given: object, valid: Iterable[str]) -> str:
    """Suggest the nearest valid name and list them all."""
    names = list(valid)
    near = difflib.get_close_matches(str(given).lower(), names, n=1)
    hint = f"Did you mean '{near[0]}'? " if near else ""
    return f"{hint}Valid: {', '.join(names) or 'none'}."
