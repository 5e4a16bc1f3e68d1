"""The compiled part of spherical shaping, with μ = 1.

In the azimuth θ, the inverse radius is u = a₀ + a₁θ + a₂θ² + (a₃ + a₄θ) cos θ + (a₅ + a₆θ) sin θ, and the elevation
φ is a wave of the same form. With no thrust across the path in its plane, dt/dθ = √E / u², where E = u″ − Ku′ + Uu,
U = φ′² + cos² φ and K = U′/2U.
"""

from __future__ import annotations

import math

import numpy as np

from vms.kernels.jit import helper, inner, loop

Four = tuple[float, float, float, float]

NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)
# The columns of `sampled`: the radius, the elevation, dt/dθ, and then velocity and thrust on (e_r, e_θ, e_φ).
COLUMNS = 9
_PANEL_RAD = 0.7
_TRIALS = 8
# How far a shape may stray from the radii of its ends, as a factor.
_REACH = 20.0


def node_count(angle: float) -> int:
    return len(NODES) * (int(angle / _PANEL_RAD) + 2)


@inner
def _wave(c: np.ndarray, at: int, theta: float, cos: float, sin: float) -> Four:
    p, q, dp, dq = c[at] + c[at + 1] * theta, c[at + 2] + c[at + 3] * theta, c[at + 1], c[at + 3]
    return (
        p * cos + q * sin,
        (dp + q) * cos + (dq - p) * sin,
        (2 * dq - p) * cos - (2 * dp + q) * sin,
        (p - 3 * dq) * sin - (3 * dp + q) * cos,
    )


@inner
def _inverse_radius(a: np.ndarray, theta: float, cos: float, sin: float) -> Four:
    w, w1, w2, w3 = _wave(a, 3, theta, cos, sin)
    return w + a[0] + (a[1] + a[2] * theta) * theta, w1 + a[1] + 2 * a[2] * theta, w2 + 2 * a[2], w3


@helper
def _point(a: np.ndarray, b: np.ndarray, theta: float, row: np.ndarray) -> None:
    cos, sin = math.cos(theta), math.sin(theta)
    (u, u1, u2, u3), (f, f1, f2, f3) = _inverse_radius(a, theta, cos, sin), _wave(b, 0, theta, cos, sin)
    c, s = math.cos(f), math.sin(f)
    big = f1 * f1 + c * c
    k = f1 * (f2 - s * c) / big
    k1 = (f2 * (f2 - s * c) + f1 * (f3 - (c * c - s * s) * f1)) / big - 2 * k * k
    e, e1 = u2 - k * u1 + big * u, u3 - k1 * u1 - k * u2 + 2 * k * big * u + big * u1
    r, r1, r2 = 1 / u, -u1 / u**2, (2 * u1 * u1 / u - u2) / u**2
    rate, growth = u * u / math.sqrt(e), 2 * u1 / u - e1 / (2 * e)
    row[0], row[1], row[2] = r, f, 1 / rate
    row[3], row[4], row[5] = rate * r1, rate * r * c, rate * r * f1
    row[6] = rate**2 * (r2 - r * big + growth * r1) + u * u
    row[7] = rate**2 * (2 * r1 * c - 2 * r * f1 * s + growth * r * c)
    row[8] = rate**2 * (2 * r1 * f1 + r * (f2 + s * c) + growth * r * f1)


@loop
def sampled(a: np.ndarray, b: np.ndarray, angles: np.ndarray, rows: np.ndarray) -> None:
    for k in range(len(angles)):
        _point(a, b, angles[k], rows[k])


@helper
def _time(work: np.ndarray, count: int, a2: float) -> tuple[float, float]:
    """The flight time and its slope in a₂."""
    time = slope = 0.0
    for k in range(count):
        by_u, e = 1 / (work[2, k] + a2 * work[3, k]), work[4, k] + a2 * work[5, k]
        part = work[1, k] * math.sqrt(e) * by_u * by_u
        time += part
        slope += part * (work[5, k] / (2 * e) - 2 * work[3, k] * by_u)
    return time, slope


@inner
def _kept_positive(low: float, high: float, value: float, slope: float) -> tuple[float, float]:
    if slope > 0:
        return max(low, -value / slope), high
    return low, min(high, -value / slope if slope < 0 else value * math.inf)


@helper
def _tabulated(base: np.ndarray, free: np.ndarray, b: np.ndarray, angle: float, count: int, work: np.ndarray) -> tuple:
    """Fills rows of θ, weights, and u and E as lines in a₂. Returns the range of a₂ in which the shape exists."""
    width, low, high = angle * len(NODES) / count, -math.inf, math.inf
    first, last = base[0] + base[3], _inverse_radius(base, angle, math.cos(angle), math.sin(angle))[0]
    for k in range(count):
        theta = width * (k // len(NODES) + (1 + NODES[k % len(NODES)]) / 2)
        cos, sin = math.cos(theta), math.sin(theta)
        f, f1, f2, _ = _wave(b, 0, theta, cos, sin)
        c = math.cos(f)
        if not abs(f) < 1.5:
            return 0.0, 0.0
        big = f1 * f1 + c * c
        bend = f1 * (f2 - math.sin(f) * c) / big
        (u, u1, u2, _), (v, v1, v2, _) = _inverse_radius(base, theta, cos, sin), _inverse_radius(free, theta, cos, sin)
        work[0, k], work[1, k], work[2, k], work[3, k] = theta, width / 2 * WEIGHTS[k % len(NODES)], u, v
        work[4, k], work[5, k] = u2 - bend * u1 + big * u, v2 - bend * v1 + big * v
        low, high = _kept_positive(low, high, u - min(first, last) / _REACH, v)
        low, high = _kept_positive(low, high, max(first, last) * _REACH - u, -v)
        # With a margin, so that E stays positive between the nodes too.
        low, high = _kept_positive(low, high, work[4, k] - 0.02 * min(first, last), work[5, k])
    return low, high


@helper
def _root(work: np.ndarray, count: int, time: float, slow: float, fast: float) -> float:
    a2 = (slow + fast) / 2
    for _ in range(80):
        value, slope = _time(work, count, a2)
        if abs(value / time - 1) < 1e-13:
            break
        slow, fast = (a2, fast) if value > time else (slow, a2)
        new = a2 - math.log(value / time) * value / slope
        a2 = new if (new - slow) * (new - fast) < 0 else (slow + fast) / 2
    return a2


@loop
def fitted(
    bases: np.ndarray, frees: np.ndarray, waves: np.ndarray, angles: np.ndarray, times: np.ndarray, work: np.ndarray,
    found: np.ndarray,
) -> None:  # fmt: skip
    """For shapes base + a₂ × free: the a₂ that takes the time for the least Δv, that Δv, and the greatest thrust."""
    a, row = work[6], work[7]
    for n in range(len(angles)):
        count = len(NODES) * (int(angles[n] / _PANEL_RAD) + 2)
        low, high = _tabulated(bases[n], frees[n], waves[n], angles[n], count, work)
        before, was_slow = low, False
        for trial in range(_TRIALS if low < high else 0):
            here = low + (high - low) * trial / (_TRIALS - 1)
            slow = _time(work, count, here)[0] > times[n]
            if trial and slow != was_slow:
                a2 = _root(work, count, times[n], here if slow else before, before if slow else here)
                for k in range(7):
                    a[k] = bases[n, k] + a2 * frees[n, k]
                delta_v = peak = 0.0
                for k in range(count):
                    _point(a, waves[n], work[0, k], row)
                    push = math.sqrt(row[6] ** 2 + row[7] ** 2 + row[8] ** 2)
                    delta_v, peak = delta_v + push * row[2] * work[1, k], max(peak, push)
                if delta_v < found[n, 1]:
                    found[n, 0], found[n, 1], found[n, 2] = a2, delta_v, peak
            before, was_slow = here, slow
