"""Throttle laws. Each minimises cost(u) − gain × u over 0 ≤ u ≤ cap, where the switching function is 1 − gain.

u and cap are parts of the rated thrust, and the cost is in units of the rated flow of propellant. As `width`
goes to zero, each smoothed cost goes to u. The `level` is the minimum itself: the throttle's term in H.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Law:
    """Flag k, as passed to a law, is 1 while `switching[k]` is positive."""

    throttle: Any
    level: Any
    switching: list[Any]


def _bang_bang(gain: Any, width: Any, cap: Any, flags: Sequence[Any]) -> Law:
    return Law(cap * flags[0], cap * flags[0] * (1 - gain), [gain - 1])


def _full(gain: Any, width: Any, cap: Any, flags: Sequence[Any]) -> Law:
    """For the least time, which is charged for in the boundary conditions."""
    return Law(cap, -cap * gain, [])


def _quadratic(gain: Any, width: Any, cap: Any, flags: Sequence[Any]) -> Law:
    """u − width × u (1 − u). With λ = 1 − width this is MfMax's convex criterion, and at width 1 the energy."""
    excess = gain - (1 - width)
    u = np.where(flags[1], cap, flags[0] * excess / (2 * width))
    return Law(u, u * (width * u - excess), [excess, excess - 2 * width * cap])


def _power(gain: Any, width: Any, cap: Any, flags: Sequence[Any]) -> Law:
    """u^(1 + width): MfMax's power criterion, with λ = 1 − width."""
    u = np.where(flags[0], cap, np.exp(np.log(np.maximum(gain / (1 + width), 1e-100)) / width))
    level = np.where(flags[0], cap ** (1 + width) - gain * cap, -u * gain * width / (1 + width))
    return Law(u, level, [gain - (1 + width) * cap**width])


def _tanh(gain: Any, width: Any, cap: Any, flags: Sequence[Any]) -> Law:
    """u = (1 + tanh(−S / width)) / 2. Nothing jumps at S = 0, but stopping there keeps a short burn in sight."""
    reach = (2 * flags[0] - 1) * (gain - 1) / width
    softened = 2 * flags[0] * reach + np.log1p(np.exp(-2 * reach))
    return Law(cap * (1 + np.tanh((gain - 1) / width)) / 2, -cap * width / 2 * softened, [gain - 1])


def _extended_logarithmic(gain: Any, width: Any, cap: Any, flags: Sequence[Any]) -> Law:
    """u + width × (u log u + (1 − u) log(1 − u)), whose law is a hyperbolic tangent."""
    return _tanh(gain, 2 * width, cap, flags)


def _logarithmic(gain: Any, width: Any, cap: Any, flags: Sequence[Any]) -> Law:
    """u − width × (log u + log(1 − u)), less its least value at S = 0."""
    s = 1 - gain
    root = np.sqrt(s * s + 4 * width * width) + 2 * width
    u = (1 - s / root) / 2
    return Law(cap * u, cap * (u * s - width * np.log(4 * width / root)), [gain - 1])


BANG_BANG, FULL, QUADRATIC = "bang-bang", "full", "quadratic"
SMOOTHINGS = ("tanh", QUADRATIC, "convex", "power", "logarithmic", "extended-logarithmic")
LAWS: dict[str, Callable[..., Law]] = {
    **dict(zip(SMOOTHINGS, (_tanh, _quadratic, _quadratic, _power, _logarithmic, _extended_logarithmic), strict=True)),
    BANG_BANG: _bang_bang,
    FULL: _full,
}
