"""The approach from the side and from above, with its limits and abort drifts, and its burns in time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import ConvexHull

from vms._figures import PlotPath, finished, new_figure, plain
from vms.missions.relative_motion.motion import RelativeMotion
from vms.missions.relative_motion.regions import HalfSpace, Sphere
from vms.missions.relative_motion.sampling import abort_drifts, path_times_s
from vms.missions.relative_motion.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = "x, along V-bar (m)", "y, along H-bar (m)", "z, towards the centre (m)"
_COLOURS = {"corridor": "tab:green", "keep_out": "tab:red", "passive_safety": "tab:purple"}
_VIEW_ASPECT = 1.7


def _draw_limits(axes: Axes, scenario: Scenario, view: list[int], reach_m: float) -> None:
    """The corridor's outline as projected on the view, and where the view's plane cuts the other limits."""
    circle = np.array([np.cos(angles := np.linspace(0, 2 * np.pi, 121)), np.sin(angles)]).T
    if (cone := scenario.cone) and (corridor := scenario.mission.corridor):
        section = circle if corridor.shape == "cone" else np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
        rim = cone.apex_m + reach_m * (cone.axis + np.tan(cone.half_angle) * section @ cone.frame[1:])
        points = np.vstack([cone.apex_m, rim])[:, view]
        label = f"corridor, from {corridor.from_s:g} s" if corridor.from_s else "corridor"
        axes.fill(*points[ConvexHull(points).vertices].T, color=_COLOURS["corridor"], alpha=0.15, label=label)
    for limit in scenario.limits:
        region = limit.region
        style: dict[str, Any] = {"color": _COLOURS[limit.key], "label": limit.key.replace("_", " ")}
        if isinstance(region, Sphere) and limit.horizon_s:
            axes.plot(*(region.radius_m * circle).T, "--", linewidth=1, **style)
        elif isinstance(region, Sphere):
            axes.fill(*(region.radius_m * circle).T, alpha=0.15, **style)
        elif isinstance(region, HalfSpace) and limit.horizon_s and (normal := region.normal[view]).any():
            foot = region.distance_m * normal / (normal @ normal)
            axes.axline(foot, foot + normal[::-1] * [1, -1], linestyle="--", linewidth=1, **style)


def _frame_view(axes: Axes, points: np.ndarray) -> None:
    """Show the points at equal scales, with z downwards. The drifts may go far beyond."""
    middle, spans = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0)
    half = 0.6 * max(spans[0], _VIEW_ASPECT * spans[1], 1e-3) * np.array([1, -1 / _VIEW_ASPECT])
    axes.set(xlim=middle[0] + [-half[0], half[0]], ylim=middle[1] + [-half[1], half[1]], aspect="equal")


def _draw_burns(axes: Axes, scenario: Scenario, motion: RelativeMotion) -> None:
    burns, sizes_m_s = motion.burns, scenario.sizes_m_s(motion.burns.delta_v_m_s)
    if burns.are_impulses:
        axes.vlines(burns.times_s, 0, sizes_m_s)
        axes.plot(burns.times_s[sizes_m_s > 0], sizes_m_s[sizes_m_s > 0], "o", markersize=4)
        axes.set_ylabel("impulse (m/s)")
    else:
        axes.stairs(sizes_m_s / burns.durations_s, burns.knots_s(scenario.duration_s), fill=True, linewidth=1, ec="C0")
        axes.set_ylabel("acceleration (m/s²)")
    axes.set(title=f"Burns: {sizes_m_s.sum():.4g} m/s in all", xlabel="time (s)", ylim=(0, None))


def plot_approach(scenario: Scenario, motion: RelativeMotion, path: PlotPath) -> Figure:
    figure, burns = new_figure(path, 11, 7.4), motion.burns
    side, near, above, history = figure.subplots(2, 2).flat
    positions_m = motion.states(path_times_s(scenario, burns))[:, :3]
    fired_m = motion.states(burns.times_s[burns.delta_v_m_s.any(axis=1)])[:, :3]
    drifts_m = [table[:, 2:5] for table in abort_drifts(scenario, motion)]
    radius_m = max((x.region.radius_m for x in scenario.limits if isinstance(x.region, Sphere)), default=0.0)
    whole = np.vstack([positions_m, np.full((2, 3), radius_m) * [[1], [-1]]])
    near_m = 1.3 * max(radius_m, float(np.linalg.norm(scenario.end[:3])), scenario.size_m / 50)
    close = np.array([[near_m] * 3, [-near_m] * 3])
    for axes, title, view, shown in (
        (side, "In the orbital plane", [0, 2], whole),
        (near, "Near the target", [0, 2], close),
        (above, "Out of the plane", [0, 1], whole),
    ):
        _draw_limits(axes, scenario, view, 10 * float(abs(whole).max() + near_m))
        for k, drift_m in enumerate(drifts_m):
            axes.plot(*drift_m[:, view].T, color="tab:orange", linewidth=0.6, label=None if k else "abort drifts")
        axes.plot(*positions_m[:, view].T, color="tab:blue", linewidth=1.8, label="approach")
        axes.plot(*fired_m[:, view].T, "o", color="navy", markersize=4 if burns.are_impulses else 2, label="burns")
        axes.plot(0, 0, "k+", markersize=9, label="target")
        axes.set(title=title, xlabel=_LABELS[view[0]], ylabel=_LABELS[view[1]])
        _frame_view(axes, shown[:, view])
    _draw_burns(history, scenario, motion)
    figure.legend(*side.get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False)
    figure.suptitle(plain(scenario.mission.name))
    return finished(figure, path)
