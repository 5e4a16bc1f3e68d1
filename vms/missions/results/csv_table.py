"""A table of numbers as CSV, with every digit."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np


def write_csv(path: Path, titles: Iterable[str], rows: np.ndarray) -> None:
    with open(path, "w", encoding="ascii", newline="") as file:
        file.write(",".join(titles) + "\n")
        file.writelines(",".join(map(repr, row)) + "\n" for row in rows.tolist())
