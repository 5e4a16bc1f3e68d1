"""File writes that leave either the old content or the new, never a part."""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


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
        os.replace(draft, target)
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
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=target) as scratch:
        draft, old = Path(scratch, "new"), Path(scratch, "old")
        draft.mkdir()
        old.mkdir()
        yield draft, written
        moves = [(target / name, old / name) for name in reversed(names) if os.path.lexists(target / name)]
        arrivals = [(draft / name, target / name) for name in names if (draft / name).exists()]
        begun = []
        try:
            for move in moves + arrivals:
                begun.append(move)
                os.replace(*move)
        except BaseException:
            for source, destination in reversed(begun):
                if not os.path.lexists(source):
                    os.replace(destination, source)
            raise
        written += sorted(destination for _, destination in arrivals)
