"""The cases of `vms sweep`: a mission over a grid of values of its keys, and the table of the answers."""

from __future__ import annotations

import copy
import csv
import io
import itertools
import math
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vms import ModelError
from vms._files import atomic_writer
from vms._moved import register_former_paths
from vms._text import inert
from vms.missions.results.transfer import SUMMARY_KEYS
from vms.missions.search.accuracy import OUT_OF_TIME_KEY
from vms.missions.search.solve import solve
from vms.missions.spec.reading import checked, content_of
from vms.missions.spec.schema import Mission

MOST_CASES = 100_000
_FORMS = "KEY=A,B,C or KEY=FIRST:LAST:COUNT, such as spacecraft.thrust_n=0.3:0.5:5"


def _value(text: str) -> Any:
    """As in a mission file, except that a name needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def _values(option: str) -> tuple[str, list[Any]]:
    key, _, text = (part.strip() for part in option.partition("="))
    if not key or not text:
        raise ModelError(f"--vary {option!r}: write {_FORMS}.")
    if isinstance(listed := _value(f"[{text}]"), list):
        return key, listed
    if "," in text or text.count(":") != 2:
        return key, [_value(part) for part in text.split(",")]
    first, last, count = map(_value, text.split(":"))
    try:
        if type(count) is not int or not 2 <= count <= MOST_CASES:
            raise TypeError
        values = [first + (last - first) * k / (count - 1) for k in range(count)]
    except TypeError:
        raise ModelError(f"--vary {option!r}: a range takes two numbers or dates, and a count from 2.") from None
    if all(isinstance(value, float) for value in values):
        whole = type(first) is int and all(value.is_integer() for value in values)
        values = [int(value) if whole else float(f"{value:.15g}") for value in values]
    return key, values


def varied(path: str | os.PathLike[str], options: Sequence[str]) -> list[tuple[dict[str, Any], Mission]]:
    """Every combination of the values, the last key fastest, each with its checked mission."""
    content, axes = content_of(path), dict(map(_values, options))
    if not axes or len(axes) < len(options):
        raise ModelError(f"Give --vary once for each key that changes: {_FORMS}.")
    if (count := math.prod(map(len, axes.values()))) > MOST_CASES:
        raise ModelError(f"The sweep has {count:,} cases, over the limit of {MOST_CASES:,}. Use fewer values.")
    cases = []
    for values in itertools.product(*axes.values()):
        case, edited = dict(zip(axes, values, strict=True)), copy.deepcopy(content)
        for key, value in case.items():
            *sections, name = key.split(".")
            table = edited
            for section in sections:
                if not isinstance(table := table.setdefault(section, {}), dict):
                    raise ModelError(f"--vary {key}: {section} is not a section of the mission.")
            table[name] = value
        label = f"{path} with {', '.join(f'{key} = {value}' for key, value in case.items())}"
        cases.append((case, checked(Mission, edited, label, Path(path).parent)))
    return cases


def summarised(method: str, mission: Mission, time_limit_s: float | None = None) -> dict[str, Any]:
    """The worker verifies the answer too."""
    transfer = solve(mission, method, time_limit_s=time_limit_s)
    return {"summary": transfer.summary(), "solution": transfer.solution}


def is_final(value: dict[str, Any]) -> bool:
    """False for what `summarised` found before a time limit stopped it."""
    return not value["solution"].notes.get(OUT_OF_TIME_KEY)


def rows_of(cases: Sequence[dict[str, Any]], results: Sequence[Any]) -> list[dict[str, Any]]:
    rows = []
    for case, result in zip(cases, results, strict=True):
        summary = result.value["summary"] if result.value else {"converged": False, "verified": False}
        given = {key: value if isinstance(value, int | float) else str(value) for key, value in case.items()}
        figures = {key: np.asarray(summary.get(key)).item() for key in SUMMARY_KEYS}
        # A case that an earlier version saved has these in its solution only.
        solution = result.value and result.value["solution"]
        accuracy = {"accurate": solution.accurate, "message": solution.message} if solution else {"accurate": False}
        rows.append({**given, **figures, **accuracy, "error": result.error})
    return rows


def write_table(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for cells in (rows[0], *(row.values() for row in rows)):
        writer.writerow(inert(" ".join(cell.split())) if isinstance(cell, str) else cell for cell in cells)
    with atomic_writer(path) as file:
        file.write(text.getvalue().encode())


register_former_paths()
