"""Solves one leg again and again, dropping impulses that vanish and adding those that the primer asks for."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

import vms
from vms.missions.impulses.coasts import Burns, CoastDynamics, ImpulsiveTransfer, periapsis
from vms.missions.impulses.problem import SHORTEST_COAST, ImpulsiveProblem

# An impulse is dropped below this many times the smoothing, and a new one starts a little above.
_VANISHED, _SEEDED = 3.0, 5.0
_PRIMER_SLACK = 0.005
# Of the periapsis limit: room for the last small correction.
PERIAPSIS_MARGIN = 2e-5


@dataclass(frozen=True)
class TransferLimits:
    """`start` and `end` are the ranges of the epochs. `most` counts the impulses at the two ends too."""

    start: tuple[float, float]
    end: tuple[float, float]
    most: int
    least_periapsis: float
    smoothing: float
    rounds: int
    iterations: int


def pruned(burns: Burns, smoothing: float, time_per_radian: float) -> Burns:
    """Merge impulses that have met, and drop inner ones that have vanished."""
    times, impulses = list(burns.times), list(burns.impulses)
    for k in range(len(times) - 2, 0, -1):
        nearest = k - 1 if times[k] - times[k - 1] < times[k + 1] - times[k] else k + 1
        met = abs(times[nearest] - times[k]) < 3 * SHORTEST_COAST * time_per_radian
        if met or np.linalg.norm(impulses[k]) < _VANISHED * smoothing:
            impulses[nearest] = impulses[nearest] + met * impulses[k]
            del times[k], impulses[k]
    return Burns(np.array(times), np.array(impulses))


def lowest_periapsis(leg: ImpulsiveTransfer) -> float:
    """Just before and just after the impulses."""
    return float(min(periapsis(rows[end]) for rows in leg.coasts for end in (0, -1)))


def time_per_radian_of(leg: ImpulsiveTransfer) -> float:
    return float((leg.burns.times[-1] - leg.burns.times[0]) / sum(rows[-1, 5] - rows[0, 5] for rows in leg.coasts))


def feasible(
    dynamics: CoastDynamics, like: ImpulsiveTransfer, burns: Burns, smoothing: float, least_periapsis: float
) -> ImpulsiveTransfer | None:
    """`burns` between the objects of `like`, targeted exactly, if that keeps the periapsis limit."""
    for candidate in (
        (pruned(burns, smoothing, time_per_radian_of(like)), burns) if (np.diff(burns.times) > 0).all() else ()
    ):
        with contextlib.suppress(vms.ConvergenceError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            leg = dynamics.targeted(like.departure, like.arrival, candidate)
            if (
                leg
                and lowest_periapsis(leg) >= least_periapsis
                and leg.burns.sizes.sum() < 1.002 * burns.sizes.sum() + smoothing
            ):
                return leg
    return None


def improved(
    dynamics: CoastDynamics, guess: ImpulsiveTransfer, limits: TransferLimits, progress: object = None
) -> tuple[ImpulsiveTransfer | None, float]:
    """The best leg found that is feasible, and the largest primer on it: NaN if the solver did not converge."""
    best, peak = feasible(dynamics, guess, guess.burns, limits.smoothing, limits.least_periapsis), np.nan
    size = max(guess.burns.sizes.mean(), 10 * limits.smoothing)
    for _ in range(limits.rounds):
        nlp = ImpulsiveProblem(dynamics, size, limits.smoothing, limits.least_periapsis * (1 + PERIAPSIS_MARGIN))
        nlp.add(guess, limits.start, limits.end)
        solution = nlp.solve(limits.iterations, progress)
        (burns,) = nlp.burns(solution)
        found = feasible(dynamics, guess, burns, limits.smoothing, limits.least_periapsis)
        if found is None:
            if best or not solution.converged:
                break
            guess = dynamics.leg(guess.departure, guess.arrival, burns)
            continue
        times, primers = nlp.primer(solution)
        strengths = np.linalg.norm(primers, axis=1)
        gain = np.inf if best is None else best.burns.sizes.sum() - found.burns.sizes.sum()
        if gain > -0.1 * limits.smoothing:
            best, peak = found, strengths.max() if solution.converged else np.nan
        burns, k = found.burns, int(np.argmax(strengths))
        if not solution.converged or strengths[k] < 1 + _PRIMER_SLACK or gain < -limits.smoothing:
            break
        # Beside an inner impulse, a high primer only says that this one has met the end of its reach.
        apart = abs(burns.times[1:-1] - times[k]).min(initial=np.inf) > 0.5 * time_per_radian_of(found)
        if apart and len(burns.times) < limits.most and burns.times[0] < times[k] < burns.times[-1]:
            place = np.searchsorted(burns.times, times[k])
            seed = _SEEDED * limits.smoothing * primers[k] / strengths[k]
            burns = Burns(np.insert(burns.times, place, times[k]), np.insert(burns.impulses, place, seed, axis=0))
        elif gain < limits.smoothing:
            break
        guess = dynamics.leg(guess.departure, guess.arrival, burns)
        with contextlib.suppress(vms.ConvergenceError):
            guess = dynamics.targeted(guess.departure, guess.arrival, burns) or guess
    return best, float(peak)
