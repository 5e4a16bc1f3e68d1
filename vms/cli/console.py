"""Errors, exit statuses and progress, all on standard error."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from vms._deadline import check_time_limit
from vms._errors import ModelError, without_line

UNSOLVED, BAD_INPUT, INTERRUPTED = 1, 2, 130

Processes = Annotated[int | None, typer.Option(min=1, max=256, help="Local processes. Default: the cores, up to 8.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")]

_LOG_INTERVAL_S = 2.0


def _checked_limit(seconds: float | None) -> float | None:
    with exit_status():
        check_time_limit(seconds, "--time-limit")
    return seconds


def time_limit_option(help_text: str) -> Any:
    return typer.Option("--time-limit", metavar="SECONDS", callback=_checked_limit, help=help_text)


def executor_of(workers: int | None, scheduler: str | None) -> int | str | None:
    if workers is not None and scheduler is not None:
        raise ModelError("Give only one of --workers and --scheduler.")
    return workers or scheduler


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def check_writable(folder: Path) -> None:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise ModelError(f"--out: {existing} is not a folder that can be written to. Choose another.")


@contextlib.contextmanager
def exit_status() -> Iterator[None]:
    """Turn bad input and Ctrl-C into a message and a status, with no traceback."""
    try:
        yield
    except ModelError as error:
        tell(f"Error: {without_line(error)}")
        raise typer.Exit(BAD_INPUT) from None
    except OSError as error:
        tell(f"Error: {error.filename or 'a file'}: {error.strerror or error}.")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        tell("Interrupted.")
        raise typer.Exit(INTERRUPTED) from None


@contextlib.contextmanager
def progress_line() -> Iterator[Callable[[Any], None]]:
    """One line that is redrawn on a terminal; in a log, a line for each stage and every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("preparing") as status:
            yield lambda step: status.update(Text(str(step)))
        return
    stage, due = "", 0.0

    def log(step: Any) -> None:
        nonlocal stage, due
        now = str(step).partition(":")[0]
        if now != stage or time.monotonic() > due:
            stage, due = now, time.monotonic() + _LOG_INTERVAL_S
            tell(str(step))

    yield log
