"""DOP853 for a system that changes its equations where a switching function changes sign.

The kernel reads (y, flags, ...) and writes (dy/ds, dg/ds, g). A flag is 1 where its g is positive. Since dg/ds
takes part in the error estimate, a step holds at most one turn of g, and that turn is looked for.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.integrate.adaptive import step_factor
from vms.integrate.scalar import error_of, find_rates, take_step
from vms.kernels.jit import inner, loop

Array = np.ndarray

_SMALLEST_STEP = 1e-15
# A bound on the error of the cubic through a step's ends, as a part of its slopes.
_CUBIC_ERROR = 0.02
STALLED, FULL = -1, -2


@inner
def _cubic(ends: Any, at: float) -> float:
    a, da, b, db = ends
    return a + at * (da + at * (3 * (b - a) - 2 * da - db + at * (2 * (a - b) + da + db)))


@inner
def _crossing(ends: Any) -> float:
    """Where the cubic, which ends below zero, falls through it."""
    low, high = 0.0, 1.0
    for _ in range(52):
        middle = (low + high) / 2
        low, high = (middle, high) if _cubic(ends, middle) >= 0 else (low, middle)
    return high


@inner
def _bottom(ends: Any) -> float:
    """Where the cubic, which falls and then rises, turns."""
    a, da, b, db = ends
    half, lead = 3 * (b - a) - 2 * da - db, 3 * (2 * (a - b) + da + db)
    return -da / (half + np.sqrt(max(half * half - lead * da, 0.0)))


@loop
def propagate(system: Any, method: Any, given: Any, y: Array, record: Any) -> int:
    """Integrate each row of `starts` over its length. Returns the number of steps, STALLED or FULL.

    For each step it records (y, flags), the width, the switch that ends it or -1, and that switch's jump,
    (f⁺ − f⁻) / (dg/ds).
    """
    point, work = system[2], system[3]
    weights, estimators = method
    starts, lengths, allowed = given
    points, widths, switches, jumps, firsts, finals = record
    n, count = len(y), len(allowed) - len(y)
    taken, next_step = 0, 1e-3
    for segment in range(len(starts)):
        for e in range(n):
            y[e] = point[e] = starts[segment, e]
        find_rates(system, 0)
        for k in range(count):
            point[n + k] = work[0, n + count + k] > 0
        find_rates(system, 0)
        left = lengths[segment]
        while left > 0:
            if taken == len(widths):
                return FULL
            h = left if left < 1.05 * next_step else next_step
            # One call site for the step, since each is compiled inline: try it, look into dips, then find the root.
            switch, tries, sign = -1, 0, 1.0
            low, high, near, far = 0.0, h, (0.0, 0.0), (0.0, 0.0)
            while True:
                take_step(system, weights, y, h)
                tries += 1
                if tries == 1:
                    error = error_of(work, estimators, allowed, h)
                    next_step = max(h * step_factor(error), next_step if h == left and error <= 1 else 0.0)
                    if not error <= 1:
                        if next_step < _SMALLEST_STEP:
                            return STALLED
                        h, tries = next_step, 0
                        continue
                if switch >= 0:
                    here = sign * work[-1, n + count + switch], sign * work[-1, n + switch]
                    if abs(here[0]) <= 1e-14 + 1e-12 * abs(here[1]) * h or high - low < 1e-12 * high or tries > 30:
                        break
                    if here[0] > 0:
                        low, near = h, here
                    else:
                        high, far = h, here
                    width = high - low
                    h = low + width * _crossing((near[0], near[1] * width, far[0], far[1] * width))
                    continue
                cut = 2.0
                for k in range(count):
                    side = 2 * point[n + k] - 1
                    first = max(side * work[0, n + count + k], 0.0), side * work[0, n + k]
                    last = side * work[-1, n + count + k], side * work[-1, n + k]
                    ends = first[0], first[1] * h, last[0], last[1] * h
                    if last[0] < 0:
                        at = _crossing(ends)
                        if at < cut:
                            cut, switch, sign, high, near, far = at, k, side, h, first, last
                    elif first[1] < 0 < last[1] and tries < 6:
                        at = _bottom(ends)
                        cubic_error = _CUBIC_ERROR * (ends[3] - ends[1]) * (4 * at * (1 - at)) ** 2
                        if 1e-9 < at < min(cut, 1.0) and _cubic(ends, at) < cubic_error:
                            cut, switch = at, -1
                if cut > 1:
                    break
                h *= cut
            for e in range(n + count):
                points[taken, e] = y[e] if e < n else point[e]
            widths[taken], switches[taken] = h, switch
            for e in range(n):
                y[e] = point[e]
            if switch >= 0:
                point[n + switch] = 1 - point[n + switch]
                find_rates(system, 0)
                for e in range(n):
                    jumps[taken, e] = (work[0, e] - work[-1, e]) / work[-1, n + switch]
            else:
                for e in range(work.shape[1]):
                    work[0, e] = work[-1, e]
            taken += 1
            left -= h
        firsts[segment + 1] = taken
        for e in range(n):
            finals[segment, e] = y[e]
    return taken


@loop
def chain(steps: Array, record: Any, products: Array, scratch: Array) -> None:
    """Multiply each segment's step matrices into products[segment, column, state], with the jumps at switches.

    steps[step, 1 + column] is the derivative of (y, g) at a step's end in (y, inputs) at its start.
    """
    switches, jumps, firsts = record
    columns, n = products.shape[1], products.shape[2]
    for segment in range(len(products)):
        for step in range(firsts[segment], firsts[segment + 1]):
            for column in range(columns):
                for e in range(len(scratch)):
                    scratch[e] = steps[step, 1 + column, e] if column >= n else 0.0
                for through in range(n):
                    factor = products[segment, column, through]
                    for e in range(len(scratch)):
                        scratch[e] += factor * steps[step, 1 + through, e]
                for e in range(n):
                    products[segment, column, e] = scratch[e]
                if switches[step] >= 0:
                    for e in range(n):
                        products[segment, column, e] += jumps[step, e] * scratch[n + switches[step]]
