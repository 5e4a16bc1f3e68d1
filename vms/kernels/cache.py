"""Machine code on disk, keyed by everything that went into it. Any trouble here is only a miss."""

from __future__ import annotations

import contextlib
import hashlib
import os
from pathlib import Path

import platformdirs

from vms._files import atomic_writer

_DIGEST_BYTES = hashlib.sha256().digest_size


def folder() -> Path:
    """VMS_CACHE_DIR, or the user's cache folder."""
    return Path(os.environ.get("VMS_CACHE_DIR") or platformdirs.user_cache_dir("vms"))


def _seal(key: str, code: bytes) -> bytes:
    # Sealing the key too catches a whole file that was copied over another.
    return hashlib.sha256(key.encode() + code).digest()


def read(key: str) -> bytes | None:
    """The code stored under `key`, if it is there and whole."""
    try:
        content = (folder() / f"{key}.kernel").read_bytes()
    except OSError:
        return None
    seal, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return code if seal == _seal(key, code) else None


def write(key: str, code: bytes) -> None:
    """Store `code`, if the folder allows it."""
    with contextlib.suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
        with atomic_writer(folder() / f"{key}.kernel") as file:
            file.write(_seal(key, code) + code)
