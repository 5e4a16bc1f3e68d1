"""Solves one leg again and again, dropping impulses that vanish and adding those that the primer asks for."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

import vms
from vms.missions.impulses.coasts import Burns, Coasting, Leg, periapsis
from vms.missions.impulses.problem import SHORTEST_COAST, Impulses

# An impulse is dropped below this many times the softness, and a new one starts a little above.
_VANISHED, _SEEDED = 3.0, 5.0
_PRIMER_SLACK = 0.005
# Of the periapsis limit: room for the last small correction.
PERIAPSIS_MARGIN = 2e-5


@dataclass(frozen=True)
class Rules:
    """`start` and `end` are the ranges of the epochs. `most` counts the impulses at the two ends too."""

    start: tuple[float, float]
    end: tuple[float, float]
    most: int
    least_periapsis: float
    softness: float
    rounds: int
    iterations: int


def tidied(burns: Burns, softness: float, pace: float) -> Burns:
    """Merge impulses that have met, and drop inner ones that have vanished. `pace` is the time for one radian."""
    times, impulses = list(burns.times), list(burns.impulses)
    for k in range(len(times) - 2, 0, -1):
        nearest = k - 1 if times[k] - times[k - 1] < times[k + 1] - times[k] else k + 1
        met = abs(times[nearest] - times[k]) < 3 * SHORTEST_COAST * pace
        if met or np.linalg.norm(impulses[k]) < _VANISHED * softness:
            impulses[nearest] = impulses[nearest] + met * impulses[k]
            del times[k], impulses[k]
    return Burns(np.array(times), np.array(impulses))


def lowest_periapsis(leg: Leg) -> float:
    """Just before and just after the impulses."""
    return float(min(periapsis(rows[end]) for rows in leg.coasts for end in (0, -1)))


def pace_of(leg: Leg) -> float:
    return float((leg.burns.times[-1] - leg.burns.times[0]) / sum(rows[-1, 5] - rows[0, 5] for rows in leg.coasts))


def flyable(coasting: Coasting, like: Leg, burns: Burns, softness: float, least_periapsis: float) -> Leg | None:
    """`burns` between the objects of `like`, aimed exactly, if that keeps the periapsis limit."""
    for own in (tidied(burns, softness, pace_of(like)), burns) if (np.diff(burns.times) > 0).all() else ():
        with contextlib.suppress(vms.ConvergenceError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            leg = coasting.aimed(like.departure, like.arrival, own)
            if (
                leg
                and lowest_periapsis(leg) >= least_periapsis
                and leg.burns.sizes.sum() < 1.002 * burns.sizes.sum() + softness
            ):
                return leg
    return None


def improved(coasting: Coasting, guess: Leg, rules: Rules, progress: object = None) -> tuple[Leg | None, float]:
    """The best leg found that can be flown, and the largest primer on it: NaN if the solver did not converge."""
    best, peak = flyable(coasting, guess, guess.burns, rules.softness, rules.least_periapsis), np.nan
    size = max(guess.burns.sizes.mean(), 10 * rules.softness)
    for _ in range(rules.rounds):
        nlp = Impulses(coasting, size, rules.softness, rules.least_periapsis * (1 + PERIAPSIS_MARGIN))
        nlp.add(guess, rules.start, rules.end)
        solution = nlp.solve(rules.iterations, progress)
        (burns,) = nlp.burns(solution)
        found = flyable(coasting, guess, burns, rules.softness, rules.least_periapsis)
        if found is None:
            if best or not solution.converged:
                break
            guess = coasting.leg(guess.departure, guess.arrival, burns)
            continue
        times, primers = nlp.primer(solution)
        strengths = np.linalg.norm(primers, axis=1)
        gain = np.inf if best is None else best.burns.sizes.sum() - found.burns.sizes.sum()
        if gain > -0.1 * rules.softness:
            best, peak = found, strengths.max() if solution.converged else np.nan
        burns, k = found.burns, int(np.argmax(strengths))
        if not solution.converged or strengths[k] < 1 + _PRIMER_SLACK or gain < -rules.softness:
            break
        # Beside an inner impulse, a high primer only says that this one has met the end of its reach.
        apart = abs(burns.times[1:-1] - times[k]).min(initial=np.inf) > 0.5 * pace_of(found)
        if apart and len(burns.times) < rules.most and burns.times[0] < times[k] < burns.times[-1]:
            place = np.searchsorted(burns.times, times[k])
            seed = _SEEDED * rules.softness * primers[k] / strengths[k]
            burns = Burns(np.insert(burns.times, place, times[k]), np.insert(burns.impulses, place, seed, axis=0))
        elif gain < rules.softness:
            break
        guess = coasting.leg(guess.departure, guess.arrival, burns)
        with contextlib.suppress(vms.ConvergenceError):
            guess = coasting.aimed(guess.departure, guess.arrival, burns) or guess
    return best, float(peak)
