"""Pictures of a campaign: its timeline, the drift of the nodes, and each transfer's Δv."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vms._figures import finished, new_figure
from vms.missions.debris.estimate import NODE, orbit_table
from vms.missions.debris.objects import Objects
from vms.missions.debris.rules import Rules
from vms.missions.debris.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOTS = "timeline.png", "nodes.png", "delta_v.png"
_DATES, _MOST_LINES, _MOST_LABELS = 400, 400, 30


@dataclass(frozen=True)
class Plots:
    """`schedules` have the solved dates and Δv. The time axis counts from `day_zero`, and `time_label` says so."""

    objects: Objects
    rules: Rules
    schedules: list[Schedule]
    day_zero: float
    time_label: str

    def _label(self, axes: Axes, schedule: Schedule, heights: np.ndarray) -> None:
        if sum(len(other.debris) for other in self.schedules) <= _MOST_LABELS:
            for debris, day, height in zip(schedule.debris, schedule.arrivals - self.day_zero, heights, strict=True):
                axes.annotate(str(debris), (day, height), (0, 5), textcoords="offset points", rotation=60, size=8)

    def _timeline(self, axes: Axes) -> None:
        for row, schedule in enumerate(self.schedules):
            starts, colour = schedule.arrivals - self.day_zero, f"C{schedule.number - 1}"
            stays = list(zip(starts, schedule.departures - schedule.arrivals, strict=True))
            axes.plot(starts[[0, -1]], [row, row], color=colour, linewidth=1)
            axes.broken_barh(stays, (row - 0.15, 0.3), color=colour)
            self._label(axes, schedule, np.full(len(starts), row - 0.15))
        labels = [
            f"{one.number}: {len(one.debris)} debris, {self.rules.launch_mass_kg(one.estimates_m_s):.0f} kg"
            for one in self.schedules
        ]
        axes.set_yticks(range(len(labels)), labels)
        axes.set(
            xlabel=self.time_label, title="Missions, and their stays at the debris", ylim=(len(labels) - 0.5, -0.8)
        )

    def _nodes(self, axes: Axes) -> None:
        visited = [debris for schedule in self.schedules for debris in schedule.debris]
        others = self.objects.ids[:: len(self.objects.ids) // _MOST_LINES + 1]
        shown = self.objects.subset(list(dict.fromkeys(visited + others)))
        first = min(schedule.arrivals[0] for schedule in self.schedules)
        days = np.linspace(first, max(first + 1, *(schedule.departures[-1] for schedule in self.schedules)), _DATES)
        nodes = np.degrees(orbit_table(shown, days)[..., NODE])
        nodes -= (nodes - nodes[:, :1])[: len(visited)].mean(axis=0)
        paths = [
            np.array([np.interp(day, days, nodes[shown.index[debris]]) for debris, day in visits])
            for visits in (zip(schedule.debris, schedule.arrivals, strict=True) for schedule in self.schedules)
        ]
        # The axis is cut in the widest gap between the visits.
        angles = np.sort(np.concatenate(paths) % 360)
        gaps = np.diff(angles, append=angles[0] + 360)
        cut = angles[gaps.argmax()] + gaps.max() / 2 - 360

        def draw(times: np.ndarray, angles: np.ndarray, **style: Any) -> np.ndarray:
            angles = (angles - cut) % 360 + cut
            wraps = abs(np.diff(angles, axis=0, prepend=angles[:1])) > 180
            axes.plot(times - self.day_zero, np.where(wraps, np.nan, angles), **style)
            return angles

        draw(days, nodes.T, color="0.88", linewidth=0.5)
        draw(days, nodes[: len(visited)].T, color="0.6", linewidth=0.5)
        for schedule, path in zip(self.schedules, paths, strict=True):
            heights = draw(schedule.arrivals, path, color=f"C{schedule.number - 1}")
            axes.plot(schedule.arrivals - self.day_zero, heights, ".", color=f"C{schedule.number - 1}")
            self._label(axes, schedule, heights)
        empty = max(gaps.max() / 2 - 0.25 * (360 - gaps.max()) - 1, 0)
        axes.set(xlabel=self.time_label, ylim=(cut + empty, cut + 360 - empty))
        axes.set_ylabel("node less the mean drift of those removed, degrees")
        axes.set_title("Nodes of the debris, in grey, and of the missions")

    def _delta_v(self, axes: Axes) -> None:
        edges = list(itertools.accumulate((len(schedule.debris) for schedule in self.schedules), initial=0))
        for edge, schedule in zip(edges, self.schedules, strict=False):
            places = edge + np.arange(len(schedule.estimates_m_s))
            axes.bar(places, schedule.estimates_m_s, color=f"C{schedule.number - 1}")
        numbers = [str(schedule.number) for schedule in self.schedules]
        axes.set_xticks([(a + b) / 2 - 1 for a, b in itertools.pairwise(edges)], numbers)
        axes.set(xlabel="mission", ylabel="Δv, m/s", title="Δv of each transfer")

    def write(self, folder: Path) -> None:
        heights_in = min(2.2 + 0.7 * len(self.schedules), 7), 5.5, 4
        for name, plot, height_in in zip(PLOTS, (self._timeline, self._nodes, self._delta_v), heights_in, strict=True):
            figure = new_figure(folder / name, 11, height_in)
            plot(figure.subplots())
            finished(figure, folder / name)
