"""Pictures of a campaign, from its mission files."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vms._figures import finished, new_figure
from vms.missions.debris import rules
from vms.missions.debris.campaign import Result
from vms.missions.debris.catalogue import Catalogue
from vms.missions.debris.checker import TIME, MissionFile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DATES = "MJD2000"


def _stays(file: MissionFile) -> np.ndarray:
    return file.rows[:, TIME][file.visits]


def _timeline(axes: Axes, catalogue: Catalogue, files: dict[int, MissionFile]) -> None:
    for row, (number, file) in enumerate(files.items()):
        stays, colour = _stays(file), f"C{number - 1}"
        axes.plot(stays[[0, -1], [0, 1]], [row, row], color=colour, linewidth=1)
        axes.broken_barh([(start, end - start) for start, end in stays], (row - 0.3, 0.6), color=colour)
    labels = [f"{number}: {len(file.debris)} debris, {file.launch_mass_kg:.0f} kg" for number, file in files.items()]
    axes.set_yticks(range(len(files)), labels)
    axes.set(xlabel=_DATES, title="Missions, and their stays at the debris", ylim=(len(files) - 0.5, -0.5))


def _nodes(axes: Axes, catalogue: Catalogue, files: dict[int, MissionFile]) -> None:
    mean_rate = catalogue.rates[:, 0].mean()

    def nodes_deg(days: np.ndarray) -> np.ndarray:
        return np.degrees(catalogue.angles(days)[..., 0] - mean_rate * (days[..., None] - rules.FIRST_DAY)) % 360

    def draw(days: np.ndarray, nodes: np.ndarray, **style: Any) -> None:
        wraps = abs(np.diff(nodes, axis=0, prepend=nodes[:1])) > 180
        axes.plot(days, np.where(wraps, np.nan, nodes), **style)

    days = np.linspace(
        min(_stays(file).min() for file in files.values()), max(_stays(file).max() for file in files.values()), 600
    )
    draw(days, nodes_deg(days), color="0.85", linewidth=0.5)
    for number, file in files.items():
        arrivals = _stays(file)[:, 0]
        nodes = nodes_deg(arrivals)[np.arange(len(arrivals)), [catalogue.index[debris] for debris in file.debris]]
        draw(arrivals, nodes, color=f"C{number - 1}")
        axes.plot(arrivals, nodes, ".", color=f"C{number - 1}")
        axes.annotate(str(number), (arrivals[0], nodes[0]), xytext=(-4, 6), textcoords="offset points")
    axes.set(xlabel=_DATES, ylabel="node less the catalogue's mean drift, degrees", ylim=(0, 360))
    axes.set_title("Nodes of the debris, in grey, and of the missions")


def _delta_v(axes: Axes, catalogue: Catalogue, files: dict[int, MissionFile]) -> None:
    edges = list(itertools.accumulate((len(file.debris) for file in files.values()), initial=0))
    for edge, (number, file) in zip(edges, files.items(), strict=False):
        axes.bar(edge + np.arange(len(file.debris) - 1), file.transfers_m_s, color=f"C{number - 1}")
    axes.set_xticks([(a + b) / 2 - 1 for a, b in itertools.pairwise(edges)], [*map(str, files)])
    axes.set(xlabel="mission", ylabel="Δv, m/s", title="Δv of each transfer")


def write_plots(catalogue: Catalogue, results: list[Result], folder: Path) -> None:
    files = {result.schedule.number: result.file for result in results if result.file}
    for name, plot in {"timeline": _timeline, "nodes": _nodes, "delta_v": _delta_v}.items() if files else ():
        figure = new_figure(folder / f"{name}.png", 11, 5.5)
        plot(figure.subplots(), catalogue, files)
        finished(figure, folder / f"{name}.png")
