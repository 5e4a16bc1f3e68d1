"""File writes that leave either the old content or the new, never a part."""

from __future__ import annotations

import os
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

_PAUSES_S = 0.01, 0.03, 0.1, 0.3, 0.6


def _move(source: Path, destination: Path, blamed: Path) -> None:
    """Windows moves nothing from or onto a file that is open, and a virus scanner or a reader holds one briefly."""
    for pause in (*_PAUSES_S, None):
        try:
            os.replace(source, destination)
            return
        except PermissionError as error:
            if pause is None:
                advice = f"{error.strerror}. If another program has it open, close it there"
                raise PermissionError(error.errno, advice, str(blamed)) from None
            time.sleep(pause)


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """On Windows, files made in one of `tempfile`'s folders stay closed to other users when they are moved out."""
    scratch = parent / f".writing-{uuid.uuid4().hex[:8]}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def atomic_writer(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block ends without an error."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _move(draft, target, target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def replacing(folder: str | os.PathLike[str], names: Sequence[str]) -> Iterator[tuple[Path, list[Path]]]:
    """Yield a draft folder, and a list that later holds the files written.

    If the block ends without an error, the draft's files take the place of all of `names` in `folder`, or else none
    does. The last name leaves first and arrives last, so even after a power cut its presence marks a whole set.
    """
    target, written = Path(folder), list[Path]()
    target.mkdir(parents=True, exist_ok=True)
    for path in (target / name for name in names):
        if path.is_dir():
            raise IsADirectoryError(21, "it is a folder, and a result must go there", str(path))
    with _scratch_folder(target) as scratch:
        draft, old = scratch / "new", scratch / "old"
        draft.mkdir()
        old.mkdir()
        yield draft, written
        moves = [(target / name, old / name) for name in reversed(names) if os.path.lexists(target / name)]
        arrivals = [(draft / name, target / name) for name in names if (draft / name).exists()]
        begun = []
        try:
            for source, destination in moves + arrivals:
                begun.append((source, destination))
                _move(source, destination, target / source.name)
        except BaseException:
            for source, destination in reversed(begun):
                if not os.path.lexists(source):
                    _move(destination, source, target / source.name)
            raise
        written += sorted(destination for _, destination in arrivals)
