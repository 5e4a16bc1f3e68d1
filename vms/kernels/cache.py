"""Machine code on disk, keyed by everything that went into it. Any trouble here is only a miss."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size

# A folder is worked out only when those before it have failed.
Folders = Sequence[Callable[[], Path]]


def _user_folder() -> Path:
    import platformdirs

    return Path(platformdirs.user_cache_dir("vms"))


def folder() -> Path:
    """VMS_CACHE_DIR, or the user's cache folder."""
    return Path(os.environ.get("VMS_CACHE_DIR") or _user_folder())


def loop_folders() -> Folders:
    """The loops are the same for every model, so they stay beside the package's bytecode if they can."""
    return lambda: Path(__file__).with_name("__pycache__"), _user_folder, folder


def _seal(key: str, code: bytes) -> bytes:
    # Sealing the key too catches a whole file that was copied over another.
    return hashlib.sha256(key.encode() + code).digest()


def read(key: str, folders: Folders) -> bytes | None:
    """The code stored under `key`, if it is there and whole."""
    for place in folders:
        with contextlib.suppress(OSError):
            content = (place() / f"{key}.kernel").read_bytes()
            seal, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if seal == _seal(key, code):
                return code
    return None


def write(key: str, code: bytes, folders: Folders) -> None:
    """Store `code` in the first folder that allows it. The seal finds a torn file, so nothing waits for the disk."""
    for place in folders:
        with contextlib.suppress(OSError):
            place().mkdir(parents=True, exist_ok=True)
            draft = place() / f".{key}.{os.urandom(4).hex()}.tmp"
            try:
                draft.write_bytes(_seal(key, code) + code)
                draft.replace(place() / f"{key}.kernel")
            finally:
                draft.unlink(missing_ok=True)
            return
