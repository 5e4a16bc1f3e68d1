"""Matplotlib figures, for a file or for pyplot."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from vms._files import atomic_writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlotPath = str | os.PathLike[str] | None


def new_figure(path: PlotPath, width_in: float, height_in: float) -> Figure:
    """A pyplot figure to show, or, when it goes to a file, one that leaves pyplot's state alone."""
    if path is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width_in, height_in), layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), layout="constrained")


def finished(figure: Figure, path: PlotPath) -> Figure:
    """Write the figure if there is a path."""
    if path is not None:
        with atomic_writer(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=130)
    return figure


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as a formula."""
    return text.replace("$", r"\$")
