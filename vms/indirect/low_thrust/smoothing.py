"""Throttle laws. Each minimises cost(u) − gain × u over 0 ≤ u ≤ max_throttle, where the switching function is 1 − gain.

u is a part of the thrust available, and the cost is in units of the flow at full throttle. As `width`
goes to zero, each smoothed cost goes to u. The `level` is the minimum itself: the throttle's term in H.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.indirect.options import SMOOTHINGS
from vms.symbolic import Expr


@dataclass(frozen=True, eq=False)
class Law:
    """Flag k, as passed to a law, is 1 while `switching[k]` is positive."""

    throttle: Expr
    level: Expr
    switching: list[Expr]


def _bang_bang(gain: Expr, width: Expr, max_throttle: Any, flags: Sequence[Any]) -> Law:
    return Law(max_throttle * flags[0], max_throttle * flags[0] * (1 - gain), [gain - 1])


def _full(gain: Expr, width: Expr, max_throttle: Any, flags: Sequence[Any]) -> Law:
    """For the least time, which is charged for in the boundary conditions."""
    return Law(max_throttle, -max_throttle * gain, [])


def _quadratic(gain: Expr, width: Expr, max_throttle: Any, flags: Sequence[Any]) -> Law:
    """u − width × u (1 − u). With λ = 1 − width this is MfMax's convex criterion, and at width 1 the energy.

    The law is equation 18 of Gonzalo, Bombardelli and Topputo.
    """
    excess = gain - (1 - width)
    u = np.where(flags[1], max_throttle, flags[0] * excess / (2 * width))
    return Law(u, u * (width * u - excess), [excess, excess - 2 * width * max_throttle])


def _power(gain: Expr, width: Expr, max_throttle: Any, flags: Sequence[Any]) -> Law:
    """u^(1 + width): MfMax's power criterion, with λ = 1 − width."""
    u = np.where(flags[0], max_throttle, np.exp(np.log(np.maximum(gain / (1 + width), 1e-100)) / width))
    level = np.where(flags[0], max_throttle ** (1 + width) - gain * max_throttle, -u * gain * width / (1 + width))
    return Law(u, level, [gain - (1 + width) * max_throttle**width])


def _tanh(gain: Expr, width: Expr, max_throttle: Any, flags: Sequence[Any]) -> Law:
    """u = (1 + tanh(−S / width)) / 2. Nothing jumps at S = 0, but stopping there keeps a short burn in sight."""
    reach = (2 * flags[0] - 1) * (gain - 1) / width
    softened = 2 * flags[0] * reach + np.log1p(np.exp(-2 * reach))
    return Law(max_throttle * (1 + np.tanh((gain - 1) / width)) / 2, -max_throttle * width / 2 * softened, [gain - 1])


def _extended_logarithmic(gain: Expr, width: Expr, max_throttle: Any, flags: Sequence[Any]) -> Law:
    """u + width × (u log u + (1 − u) log(1 − u)), whose law is a hyperbolic tangent."""
    return _tanh(gain, 2 * width, max_throttle, flags)


def _logarithmic(gain: Expr, width: Expr, max_throttle: Any, flags: Sequence[Any]) -> Law:
    """u − width × (log u + log(1 − u)), less its least value at S = 0."""
    s = 1 - gain
    root = np.sqrt(s * s + 4 * width * width) + 2 * width
    u = (1 - s / root) / 2
    return Law(max_throttle * u, max_throttle * (u * s - width * np.log(4 * width / root)), [gain - 1])


BANG_BANG, FULL = "bang-bang", "full"
LAWS: dict[str, Callable[..., Law]] = {
    **dict(zip(SMOOTHINGS, (_tanh, _quadratic, _quadratic, _power, _logarithmic, _extended_logarithmic), strict=True)),
    BANG_BANG: _bang_bang,
    FULL: _full,
}
