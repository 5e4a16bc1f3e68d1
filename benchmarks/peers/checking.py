"""The one checker: SciPy propagates a tool's control from the true initial state, in one piece."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.peers.algebra import NUMPY
from benchmarks.peers.cases import SEVERAL_OPTIMA, module_of
from benchmarks.peers.description import END, START, lagrange

# On a throttle or a direction, between the nodes too.
CONTROL_LIMIT = 1e-3
_TOLERANCE = 1e-11
_OBJECTIVE = "relative objective"
# A propagation that needs more, in all and for each segment, has gone astray.
_MOST_EVALUATIONS, _MORE_PER_SEGMENT = 10_000, 100


@dataclass(frozen=True)
class Verdict:
    """`error` is the objective's, relative to the optimum. `errors` has every check, as (error, limit)."""

    objective: float
    error: float
    errors: dict[str, tuple[float, float]]

    @property
    def feasible(self):
        """Whether it passes every check but that of the objective."""
        return all(error <= limit for name, (error, limit) in self.errors.items() if name != _OBJECTIVE)

    @property
    def failure(self):
        """Empty if the answer passes."""
        broken = [(name, *pair) for name, pair in self.errors.items() if not pair[0] <= pair[1]]
        return "; ".join(f"{name} {error:.3g} > {limit:.3g}" for name, error, limit in broken)


def _propagation(phase, arc, state):
    """Rows of (x, s) at each step."""
    rows, evaluations = [], iter(range(_MOST_EVALUATIONS + _MORE_PER_SEGMENT * len(arc.controls)))
    powers = np.arange(len(arc.nodes))
    polynomials = np.linalg.inv(arc.nodes[:, None] ** powers) @ arc.controls

    def rates(s, x, start, end, polynomial):
        if next(evaluations, None) is None:
            raise FloatingPointError
        given = phase.table.cubic(np.array(s)) if phase.table else phase.constants
        return phase.rates(NUMPY, s, x, ((s - start) / (end - start)) ** powers @ polynomial, given)

    for start, end, polynomial in zip(arc.breaks[:-1], arc.breaks[1:], polynomials, strict=True):
        if end == start:
            continue
        propagated = solve_ivp(
            rates, (start, end), state, "DOP853", args=(start, end, polynomial), rtol=_TOLERANCE, atol=_TOLERANCE / 100
        )
        if not propagated.success:
            raise FloatingPointError
        rows.append(np.column_stack([propagated.y.T, propagated.t]))
        state = propagated.y[:, -1]
    return np.vstack(rows)


def _control_excess(phase, arc):
    controls = lagrange(arc.nodes, np.linspace(0, 1, 21)) @ arc.controls
    limited = [(controls[..., k], *bounds) for k, bounds in phase.control_bounds.items()]
    # A direction that is divided by its length may have any.
    if phase.norm_limits and phase.norm_limits[1] < phase.norm_limits[2] == 1:
        first = phase.norm_limits[0]
        limited.append((np.linalg.norm(controls[..., first : first + 3], axis=-1), 0, 1))
    return max((np.maximum(low - values, values - high).max() for values, low, high in limited), default=0)


def _span_excess(phase, arc):
    ends = arc.breaks[[0, -1]]
    limits = np.array([phase.reach.get(end, [phase.span[end]] * 2) for end in (START, END)])
    return max(*(limits[:, 0] - ends), *(ends - limits[:, 1]), *-np.diff(arc.breaks))


def check(name, inputs, form, arcs, accuracy=None):
    """`accuracy` replaces the case's own limit on the objective."""
    module = module_of(name)
    phases = module.build(inputs, form).phases
    pairs = list(zip(phases, arcs, strict=True))
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            objective, errors = module.errors(inputs, arcs, lambda k, state: _propagation(*pairs[k], state))
    except (FloatingPointError, ValueError):
        return Verdict(np.nan, np.nan, {"cannot be propagated": (1, 0)})
    errors["control beyond its limit"] = max(_control_excess(*pair) for pair in pairs), CONTROL_LIMIT
    errors["start or end beyond its limit"] = max(_span_excess(*pair) for pair in pairs), 1e-6
    shortfall = float(1 - objective / module.OPTIMUM)
    errors[_OBJECTIVE] = shortfall if name in SEVERAL_OPTIMA else abs(shortfall), accuracy or module.ACCURACY
    return Verdict(float(objective), abs(shortfall), errors)
