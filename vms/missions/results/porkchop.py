"""The pork-chop plot of a scan."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colors, dates, patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure

from vms._figures import finished, new_figure, plain
from vms.missions.guesses.survey import Survey

_MJD_OF_1970 = 40587
_MARKED = 5
# The colours run from the least Δv to this many times it.
_SHOWN_RATIO = 8


def _draw_field(figure: Figure, axes: Axes, found: Survey, x: np.ndarray, label: str) -> None:
    values, y = np.ma.masked_invalid(found.delta_v_km_s), found.flight_days
    least = max(values.min(), 1e-6)
    style: dict[str, Any] = {
        "cmap": "viridis_r",
        "norm": colors.LogNorm(least, np.clip(values.max(), 1.01 * least, _SHOWN_RATIO * least)),
    }
    drawn: Collection
    if found.settings.sampling == "grid":
        columns, rows = np.unique(x), np.unique(y)
        drawn = axes.pcolormesh(columns, rows, values.reshape(len(columns), -1).T, shading="nearest", **style)
    else:
        order = np.argsort(-found.delta_v_km_s)
        drawn = axes.scatter(x[order], y[order], np.clip(3e5 / len(x), 1, 60), values[order], linewidths=0, **style)
    ticks = ticker.MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(style["norm"].vmin, style["norm"].vmax)
    bar = figure.colorbar(drawn, label=label, extend="max", format="%g", ticks=[tick for tick in ticks if tick > 0])
    bar.minorticks_off()
    axes.set(ylabel="flight time, days", facecolor="#ececec")


def plot_porkchop(found: Survey, title: str, path: Path) -> None:
    """Where only one of the two dates varies, a curve. The best opportunities are numbered."""
    figure = new_figure(path, 10, 5.5)
    axes, label = figure.subplots(), f"Δv by {found.settings.estimate.replace('lambert', 'two impulses')}, km/s"
    by_date = bool(np.ptp(found.dates_mjd) > 0)
    x = found.dates_mjd - _MJD_OF_1970 + dates.date2num(np.datetime64("1970-01-01")) if by_date else found.flight_days
    if by_date and np.ptp(found.flight_days) > 0:
        y = found.flight_days
        _draw_field(figure, axes, found, x, label)
    else:
        y, order = np.ma.masked_invalid(found.delta_v_km_s), np.argsort(x)
        axes.plot(x[order], y[order], ".-", markersize=3)
        axes.set(ylabel=label, ylim=(0, min(1.05 * y.max(), _SHOWN_RATIO * y.min()) or 1))
        axes.grid(alpha=0.25)
    outline = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for rank, k in enumerate(found.opportunities(_MARKED), start=1):
        axes.plot(x[k], y[k], "o", color="#d1495b", markeredgecolor="white", clip_on=False)
        axes.annotate(str(rank), (x[k], y[k]), xytext=(5, -11), textcoords="offset points", path_effects=outline)
    if by_date:
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.set(xlabel="departure" if by_date else "flight time, days", title=plain(title))
    finished(figure, path)
