"""Rows of numbers in a text file, as people save them."""

from __future__ import annotations

import math
import os
import re

from vms import ModelError
from vms._text import is_comment, read_text

LARGEST_FILE_BYTES = 5_000_000


def _fields(line: str) -> list[str]:
    """Beside semicolons or tabs, a comma is a decimal one."""
    if ";" in line or ("\t" in line.strip() and not re.search(r",\s", line)):
        parts = [part.replace(",", ".") for part in re.split(r"[;\t]", line)]
    else:
        parts = line.split("," if "," in line else None)
    parts = [part.strip().strip('"').strip().replace("−", "-") for part in parts]
    while parts and not parts[-1]:
        parts.pop()
    return parts


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def read_rows(path: str | os.PathLike[str], columns: tuple[str, ...]) -> list[tuple[int, list[float]]]:
    """(line number, values). Blank lines, and titles or headers before the first row, are passed over."""
    rows: list[tuple[int, list[float]]] = []
    for number, line in enumerate(read_text(path, LARGEST_FILE_BYTES).split("\n"), start=1):
        fields = _fields(line)
        values = [_number(field) for field in fields]
        numeric = sum(map(math.isfinite, values))
        if not fields or is_comment(line) or (not rows and 2 * numeric <= len(fields) and math.isnan(values[0])):
            continue
        if len(fields) != len(columns):
            raise ModelError(
                f"{path}, line {number}: {len(fields)} values, but a row has {len(columns)}: {', '.join(columns)}."
            )
        if numeric < len(fields):
            k = next(k for k, value in enumerate(values) if not math.isfinite(value))
            raise ModelError(f"{path}, line {number}: {columns[k]} is {fields[k]!r:.40}, which is not a finite number.")
        rows.append((number, values))
    if not rows:
        raise ModelError(f"{path} has no rows of numbers. Each should be: {', '.join(columns)}.")
    return rows
