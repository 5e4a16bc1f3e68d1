"""The public call for an impulsive rendezvous."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

import vms
from vms import Scalar, Vector
from vms._errors import model_error
from vms.missions.impulses.coasts import Burns, CoastDynamics, ImpulsiveTransfer, Perturbation
from vms.missions.impulses.problem import ImpulsiveProblem
from vms.missions.impulses.refinement import TransferLimits, improved
from vms.missions.physics import estimates

Moving = Vector | Callable[[Scalar], Vector]
Times = float | tuple[float, float]

# Of a typical impulse: the smoothing for the solve from the blend, and for the later ones.
_FIRST_SMOOTHING, _SMOOTHING = 0.3, 1e-3
# The smoothing keeps small impulses alive where the primer is near 1, so the last solves shrink it, by steps.
_SMOOTHING_SHARES = 0.2, 0.04, 0.01
_SMALLEST_SIZE = 1e-4
_ROUNDS, _ITERATIONS = 8, 300


@dataclasses.dataclass(frozen=True, eq=False)
class Rendezvous:
    """Row k has an impulse's time, the state just before it, and its inertial vector.

    The first and last rows are the two ends, where the impulse may be nil. `largest_primer` is about 1 where no
    further impulse would pay.
    """

    times_s: np.ndarray
    states: np.ndarray
    impulses_km_s: np.ndarray
    largest_primer: float

    @property
    def delta_v_km_s(self) -> float:
        return float(np.linalg.norm(self.impulses_km_s, axis=1).sum())


def rendezvous_of(dynamics: CoastDynamics, leg: ImpulsiveTransfer, largest_primer: float = np.nan) -> Rendezvous:
    x = np.array([leg.departure(leg.burns.times[0]), *(rows[-1, :6] for rows in leg.coasts)])
    impulses = (leg.burns.impulses[:, None] @ dynamics.chart.axes(x))[:, 0] * dynamics.speed_km_s
    states = dynamics.chart.cartesian(x)[0] * dynamics.units
    return Rendezvous(leg.burns.times * dynamics.time_s, states, impulses, largest_primer)


def _is_optimal(found: Rendezvous | None) -> bool:
    return found is not None and found.largest_primer < 1.01


def _numbers(value: Any, count: int, what: str) -> np.ndarray:
    """So many finite numbers, from one or from that many."""
    with contextlib.suppress(TypeError, ValueError):
        if np.isfinite(array := np.broadcast_to(value, count) * 1.0).all():
            return array
    raise model_error(f"{what} must be {count} finite number{'s' * (count > 1)}; got {value!r}.")


def _range(value: Times, what: str) -> np.ndarray:
    times = _numbers(value, 2, what)
    if times[0] > times[1]:
        raise model_error(f"{what} must be a time or (earliest, latest); got {value!r}.")
    return times


def _object(given: Any, times: np.ndarray, what: str) -> Callable[[Any], Any]:
    if not callable(given):
        state = _numbers(given, 6, f"The {what} state")
        return lambda time_s: state
    if np.size(np.hstack(given(times[0]))) != 6:
        raise model_error(f"The {what} function must return a position and a velocity.")
    return lambda time_s: vms.array(np.hstack(given(time_s)))


def impulsive(
    departure: Moving, arrival: Moving, start_s: Times, end_s: Times, mu: float, *,
    perturbation: Perturbation | None = None, revolutions: int | None = None, max_impulses: int = 6,
    min_periapsis_km: float = 0.0, progress: Callable[[vms.Progress], None] | None = None,
) -> Rendezvous:  # fmt: skip
    """The impulsive rendezvous of least Δv, with free times and vectors for its impulses. It is a local optimum.

    Args:
        departure: A state, six numbers in km and km/s, or a function of the time that gives one and uses NumPy.
        arrival: The same for the target.
        start_s: The time of departure, or (earliest, latest).
        end_s: The time of arrival, or (earliest, latest).
        mu: The centre's gravitational parameter, in km³/s².
        perturbation: A function of (time_s, position_km) that gives any other acceleration, in km/s².
        revolutions: The whole turns of true longitude. By default the likeliest counts are tried.
        max_impulses: The most impulses, with those at the two ends.
        min_periapsis_km: The least radius of periapsis, which holds before and after each impulse.
        progress: A function, such as `print`, that is called at each iteration.

    Returns:
        An object with a row for each impulse in `times_s`, `states` just before it and inertial `impulses_km_s`.
        Its `delta_v_km_s` is the total, and its `largest_primer` is about 1 where no further impulse would pay.

    Raises:
        ModelError: For bad input.
        ConvergenceError: If no transfer meets the target within the periapsis limit.

    Example:
        Hohmann's transfer from 7000 km to 8000 km:

        >>> import numpy as np, vms
        >>> mu = 398600.44
        >>> low, high = [7000, 0, 0, 0, np.sqrt(mu / 7000), 0], [-8000, 0, 0, 0, -np.sqrt(mu / 8000), 0]
        >>> transfer = vms.missions.impulsive(low, high, 0, np.pi * np.sqrt(7500**3 / mu), mu, revolutions=0)
        >>> print(f"{transfer.delta_v_km_s:.3f} km/s")
        0.487 km/s
    """
    starts, ends = _range(start_s, "start_s"), _range(end_s, "end_s")
    if not (_numbers(mu, 1, "mu")[0] > 0 and starts.mean() < ends.mean()):
        raise model_error("An impulsive rendezvous needs a positive mu, and end_s after start_s.")
    for name, value, least in (("max_impulses", max_impulses, 2), ("revolutions", revolutions or 0, 0)):
        if not (isinstance(value, numbers.Integral) and int(value) >= least):
            raise model_error(f"{name} must be a whole number, {least} or more; got {value!r}.")
    objects = _object(departure, starts, "departure"), _object(arrival, ends, "arrival")
    states = objects[0](starts.mean()), objects[1](ends.mean())
    length_km = float(np.mean([np.linalg.norm(state[:3]) for state in states]))
    dynamics = CoastDynamics(mu, length_km, estimates.regular_elements(*states), perturbation)
    first, last = (
        lambda time, state_at=state_at: dynamics.elements(state_at(time * dynamics.time_s)) for state_at in objects
    )
    starts, ends = starts / dynamics.time_s, ends / dynamics.time_s
    times, start, end = np.array([starts.mean(), ends.mean()]), first(starts.mean()), last(ends.mean())
    size = max(estimates.rough_delta_v(start, end, 1.0) / 2, _SMALLEST_SIZE)
    limit = _numbers(min_periapsis_km, 1, "min_periapsis_km")[0] / dynamics.length_km

    def from_blend(count: int, coasts: int) -> Rendezvous | None:
        elements, elapsed = estimates.blend(start, end, estimates.least_angle(start, end) + estimates.TURN * count, 1.0)
        rows = np.column_stack([elements, times[0] + elapsed / elapsed[-1] * (times[1] - times[0])])
        typical = max(size, abs(np.log(elapsed[-1] / (times[1] - times[0]))) / 3)
        cuts = np.linspace(0, len(rows) - 1, coasts + 1).astype(int)
        parts = [rows[a : b + 1] for a, b in itertools.pairwise(cuts)]
        nlp = ImpulsiveProblem(dynamics, typical, _FIRST_SMOOTHING * typical)
        nlp.add(
            ImpulsiveTransfer(first, last, Burns(rows[cuts, 6], np.zeros((coasts + 1, 3))), parts),
            tuple(starts),
            tuple(ends),
        )
        solution = nlp.solve(_ITERATIONS, progress)
        if not solution.converged:
            return None
        (burns,) = nlp.burns(solution)
        smoothing = _SMOOTHING * max(burns.sizes.mean(), _SMALLEST_SIZE)
        limits = TransferLimits(tuple(starts), tuple(ends), max_impulses, limit, smoothing, _ROUNDS, _ITERATIONS)
        leg, peak = improved(dynamics, dynamics.leg(first, last, burns), limits, progress)
        if leg is None:
            return None
        for share in _SMOOTHING_SHARES:
            leg = improved(dynamics, leg, dataclasses.replace(limits, smoothing=share * smoothing, rounds=1))[0] or leg
        return rendezvous_of(dynamics, leg, peak)

    counts = estimates.likely_counts(start, end, times[1] - times[0], 1.0) if revolutions is None else [revolutions]
    found: list[Rendezvous] = []
    for count in counts:
        two_impulses = from_blend(count, 1)
        # Two impulses may not reach in the time at all, or may lead to a poor optimum.
        more = (
            from_blend(count, min(max_impulses - 1, 3)) if max_impulses > 2 and not _is_optimal(two_impulses) else None
        )
        found += filter(None, [two_impulses, more])
    if not found and revolutions is None and min(counts) > 0:
        found += filter(None, [from_blend(min(counts) - 1, 1)])
    if not found:
        raise vms.ConvergenceError(
            "No impulsive transfer was found that meets the target and keeps the periapsis limit. "
            "Change the times, the revolutions or the limit."
        )
    return min(found, key=lambda rendezvous: rendezvous.delta_v_km_s)
