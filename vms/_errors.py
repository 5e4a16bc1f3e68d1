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
    """Bad input. The message says what is wrong, where it was declared and how to mend it."""


class SymbolUseError(ModelError, TypeError):
    """A symbol was used where Python or NumPy needs a number."""


class AssignmentError(ModelError, AttributeError):
    """An attribute was assigned to, which would not have changed the problem."""


class ConvergenceError(RuntimeError):
    """A solve ended without a verified answer. `solution` is the last good iterate, if there is one."""

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `solution` is the last iterate: save it, or pass it as `guess` to resume.

    From a sweep, `results` are those of the cases that had finished.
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
