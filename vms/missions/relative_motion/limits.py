"""Limits on the path and on its abort drifts, and the instants at which they come nearest to breaking."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.missions.relative_motion.motion import RelativeMotion
from vms.missions.relative_motion.regions import Region, Sphere

_SAMPLES_PER_TURN = 64
_ZOOMS = 7
_STENCIL = np.linspace(-1, 1, 9)

# From a piece's index, and the fractions of its failure times and of its duration, to a failure time and a time.
_Placement = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Limit:
    """The chaser stays in `region` from `first_s` to `last_s`. `key` is the section of the file that asks for it.

    With a horizon, those are the times at which the thrusters may fail, and it stays there for so long afterwards.
    """

    key: str
    region: Region
    first_s: float
    last_s: float
    horizon_s: float = 0.0

    def _pieces(self, motion: RelativeMotion) -> tuple[np.ndarray, np.ndarray]:
        times_s = motion.burns.times_s
        inside = times_s[(times_s > self.first_s) & (times_s < self.last_s)]
        return np.append(self.first_s, inside), np.append(inside, self.last_s)

    def _placement(self, motion: RelativeMotion) -> _Placement:
        (firsts, lasts), orbit, horizon_s = self._pieces(motion), motion.orbit, self.horizon_s

        def planned(k: np.ndarray, _: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            times_s = orbit.between(firsts[k], lasts[k], along)
            return times_s, times_s

        def after_coast(k: np.ndarray, _: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            # All failures within a coast give one drift. The earliest that counts stays before the next impulse.
            times_s = orbit.between(firsts[k], lasts[k] + horizon_s, along)
            return np.maximum(firsts[k], times_s * (1 - 1e-12) - horizon_s), times_s

        def after_thrust(k: np.ndarray, failure: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            failures_s = firsts[k] * (1 - failure) + lasts[k] * failure
            return failures_s, orbit.between(failures_s, failures_s + horizon_s, along)

        return planned if not horizon_s else after_coast if motion.burns.are_impulses else after_thrust

    def margins_m(self, motion: RelativeMotion, failures_s: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        return self.region.margin_m(motion.states(times_s, failures_s)[..., :3])

    def normals(self, motion: RelativeMotion, failures_s: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        return self.region.gradient(motion.states(times_s, failures_s)[..., :3])

    def convex(self, reference: RelativeMotion, side: np.ndarray) -> Limit:
        if not isinstance(self.region, Sphere):
            return self
        return TangentLimit(**vars(self), reference=reference, side=side)

    def _worse_failures(
        self, margins_m: Callable[[np.ndarray], np.ndarray], failures: np.ndarray, reach: float
    ) -> np.ndarray:
        """The fractions of a burn at which a failure is worst, by a parabola through three of them.

        As a burn goes on, the place of a drift at a given age moves nearly along a line. So it may sweep through a
        sphere between any samples, but the square of its distance is nearly a parabola.
        """
        middle = np.clip(failures, reach, 1 - reach)
        values = margins_m(np.array([middle - reach, middle, middle + reach]))
        low, mid, high = (values + self.region.radius_m) ** 2 if isinstance(self.region, Sphere) else values
        curvature = np.maximum(low - 2 * mid + high, 1e-12 * abs(high - low) + 1e-300)
        return np.clip(middle + reach * (low - high) / (2 * curvature), 0, 1)

    def minima(self, motion: RelativeMotion, below_m: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The failure times, times and margins of each piece's local minima below a margin, and of the least of all.

        A piece lies between two burns' starts. It is sampled, and each minimum is then located on ever finer samples.
        """
        place, (firsts, lasts) = self._placement(motion), self._pieces(motion)
        turns = motion.orbit.turns(firsts, lasts + self.horizon_s).max()
        alongs = np.linspace(0, 1, max(int(_SAMPLES_PER_TURN * turns), 32 if self.horizon_s else 8) + 1)
        varies = bool(self.horizon_s) and not motion.burns.are_impulses

        def worst(pieces: np.ndarray, along: np.ndarray, failure: np.ndarray, reach: float) -> tuple[Any, Any]:
            def margins_m(failures: np.ndarray) -> np.ndarray:
                return self.margins_m(motion, *place(pieces, failures, along))

            failure = np.broadcast_to(failure, np.broadcast_shapes(pieces.shape, along.shape))
            if varies:
                failure = self._worse_failures(margins_m, failure, reach)
            return failure, margins_m(failure)

        failures, least = worst(np.arange(len(firsts))[:, None], alongs, np.array(0.5), 0.5)
        beside = np.pad(least, ((0, 0), (1, 1)), mode="reflect")
        earlier, later = beside[:, :-2], beside[:, 2:]
        # Between samples a margin falls by no more than about what it changes from one to the next.
        floor = least - 2 * (np.maximum(earlier, later) - least)
        pieces, columns = np.nonzero((least <= earlier) & (least <= later) & (floor <= max(below_m, least.min())))
        rows, failure, along = np.arange(len(pieces)), failures[pieces, columns], alongs[columns]
        for width in alongs[1] * 0.25 ** np.arange(_ZOOMS):
            tried = np.clip(along[:, None] + width * _STENCIL, 0, 1)
            failures, least = worst(pieces[:, None], tried, failure[:, None], 0.05)
            failure, along = (part[rows, least.argmin(axis=1)] for part in (failures, tried))
        failures_s, times_s = place(pieces, failure, along)
        margins_m = self.margins_m(motion, failures_s, times_s)
        kept = (margins_m < below_m) | (rows == margins_m.argmin())
        return failures_s[kept], times_s[kept], margins_m[kept]

    def sampled_minima(
        self, motion: RelativeMotion, below_m: float, step_s: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same among the multiples of a step, which are those on each side of a true minimum."""
        failures_s, times_s, _ = self.minima(motion, below_m)
        times_s = step_s * np.append(np.floor(times_s / step_s), np.ceil(times_s / step_s))
        failures_s = np.maximum(np.tile(failures_s, 2), times_s * (1 - 1e-12) - self.horizon_s)
        if not self.horizon_s:
            failures_s = times_s
        kept = (self.first_s <= failures_s) & (failures_s <= np.minimum(self.last_s, times_s))
        return failures_s[kept], times_s[kept], self.margins_m(motion, failures_s[kept], times_s[kept])


@dataclass(frozen=True, eq=False, kw_only=True)
class TangentLimit(Limit):
    """A convex limit that implies a sphere's: at each instant, the tangent plane that faces an earlier motion.

    A motion that has jumped to the other side of the sphere breaks this one, though it may miss the sphere itself.
    """

    region: Sphere
    reference: RelativeMotion
    side: np.ndarray

    def normals(self, motion: RelativeMotion, failures_s: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        return self.region.tangent_normals(self.reference.states(times_s, failures_s)[..., :3], self.side)

    def margins_m(self, motion: RelativeMotion, failures_s: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        positions_m = motion.states(times_s, failures_s)[..., :3]
        return np.sum(self.normals(motion, failures_s, times_s) * positions_m, axis=-1) - self.region.radius_m


@dataclass(frozen=True)
class Margin:
    """The least margin of one section's limits, and where it is. On the planned path the two times are equal."""

    margin_m: float
    time_s: float
    failure_s: float


def least_margins(limits: list[Limit], motion: RelativeMotion) -> dict[str, Margin]:
    found: dict[str, Margin] = {}
    for limit in limits:
        (failure_s,), (time_s,), (margin_m,) = limit.minima(motion, -np.inf)
        if limit.key not in found or margin_m < found[limit.key].margin_m:
            found[limit.key] = Margin(float(margin_m), float(time_s), float(failure_s))
    return found
