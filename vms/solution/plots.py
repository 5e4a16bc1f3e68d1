"""Plots of any solution."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from vms._figures import PlotPath, finished, new_figure, plain
from vms.solution.pieces import Pieces, spread_over
from vms.solution.trajectory import Trajectory
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import substitute

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def curve(pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
    """Fractions of the phase, and values, with both sides of every jump."""
    local = np.linspace(0, 1, int(np.clip(2000 // len(pieces.values), 3, 20)))
    return spread_over(pieces.breaks, local).ravel(), np.concatenate(pieces.within(local))


def plot_histories(trajectory: Trajectory, path: PlotPath, costates: bool) -> Figure:
    """One panel for each name, shared by the phases that have it."""
    panels: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for phase in trajectory.model.phases:
        arc, (start, end) = trajectory.arcs[phase.name], trajectory.span(phase)
        groups = [("", phase.states, arc.states), ("", phase.controls, arc.controls)]
        for prefix, quantities, pieces in groups + [("costate of ", phase.states, arc.costates)] * costates:
            fractions, values = curve(pieces)
            if pieces is arc.controls and phase.eliminated:
                # A root can change as quickly as the states do.
                fractions, ends = curve(arc.states)[0], len(arc.states.values)
                closing = np.tile(np.arange(len(fractions) // ends) > 0, ends)
                roots = substitute(phase.u, dict(phase.eliminated))
                values = evaluate(roots, trajectory.at(phase, fractions, closing).__getitem__, fractions.shape)
            for quantity in quantities:
                history, values = np.split(values, [len(quantity.symbols)], axis=1)
                panels.setdefault(prefix + quantity.name, []).append((start + fractions * (end - start), history))
    columns = 1 if len(panels) <= 3 else 2
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(path, 2 + 4.5 * columns, 0.8 + 1.9 * rows)
    figure.suptitle(plain(trajectory.model.name))
    for number, (name, curves) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, number, sharex=figure.axes[0] if figure.axes else None)
        for times, values in curves:
            for k, column in enumerate(values.T):
                axes.plot(times, column, color=f"C{k}", label=f"[{k}]" if times is curves[0][0] else None)
        if 1 < curves[0][1].shape[1] <= 10:
            axes.legend(fontsize="small", ncols=3)
        axes.set_ylabel(plain(name))
        axes.grid(alpha=0.3)
        if number > len(panels) - columns:
            axes.set_xlabel("time")
    return finished(figure, path)
