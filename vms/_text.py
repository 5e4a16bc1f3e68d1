"""Text files as editors and spreadsheets save them, and text that is safe to write for them."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import zlib

from vms._errors import ModelError

_CHUNK_BYTES = 1 << 24


def decoded(content: bytes | bytearray) -> str:
    """Text as editors and shells save it: UTF-8 or UTF-16, marked or not, or else Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_text(path: str | os.PathLike[str], most_bytes: int) -> str:
    """A file's text, unpacked if it is gzipped."""
    content, too_large = (
        bytearray(),
        f"{path} is over the limit of {most_bytes:,} bytes for such a file. Check the path.",
    )
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > most_bytes:
                raise ModelError(too_large)
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while chunk := source.read(min(_CHUNK_BYTES, most_bytes + 1)):
                content += chunk
                if len(content) > most_bytes:
                    raise ModelError(too_large)
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Check the file.") from None
    return decoded(content)


def is_comment(line: str) -> bool:
    """A spreadsheet's error, such as #VALUE! or #N/A, starts with the same mark, but is a faulty row."""
    return bool(re.match(r"\s*#(?![A-Z/0]+[!?]|N/A)", line))


def inert(text: str) -> str:
    """A cell that a spreadsheet shows as text, and does not run as a formula."""
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text
