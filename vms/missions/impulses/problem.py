"""Impulsive transfers as one multi-phase problem: a phase for each coast, in the true longitude."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import vms
from vms import is_symbolic
from vms.missions.impulses.coasts import Burns, CoastDynamics, ImpulsiveTransfer, periapsis, wrapped
from vms.missions.physics.estimates import TURN

# In radians of longitude: how far an impulse may move in one solve, and the shortest coast.
TRUST_RAD, SHORTEST_COAST = 1.5, 2e-3
_STEPS_PER_TURN = 12
_LONGEST_SEGMENT_TURNS = 24
# The periapsis limit is imposed where the guess comes this near to it.
_NEAR_LIMIT = 1.03
_PRIMER_SAMPLES_PER_TURN = 30


@dataclass(frozen=True, eq=False)
class _Coast:
    phase: Any
    x: Any
    time: Any
    primer_terms: Any


class ImpulsiveProblem:
    """Add legs, constrain the `starts` and `ends` that they return, and solve.

    An impulse costs √(|Δv|² + smoothing²), so that one which vanishes leaves no corner. `size` is a typical impulse.
    """

    def __init__(self, dynamics: CoastDynamics, size: float, smoothing: float, least_periapsis: float = 0.0) -> None:
        self.dynamics, self.size, self.smoothing, self.least_periapsis = dynamics, size, smoothing, least_periapsis
        self.problem = vms.Problem("impulsive transfer")
        self._meshes: dict[str, dict[str, Any]] = {}
        self._legs: list[tuple[list[_Coast], list[Any]]] = []
        self._cost: Any = 0
        self._names = map(str, itertools.count())

    def _near(self, name: str, guess: float, low: float, high: float) -> Any:
        """A number that may move by so much. The variable is the move, which keeps it well scaled."""
        if low == high == 0:
            return guess
        return guess + self.problem.variable(f"{name} {next(self._names)}", 0, (low, high), scale=1)

    def _coast(self, rows: np.ndarray, first_reach: float) -> _Coast:
        dynamics, first, span = self.dynamics, rows[0, 5], max(rows[-1, 5] - rows[0, 5], 2 * SHORTEST_COAST)
        rising = np.append(True, np.diff(rows[:, 5]) > 0)
        guess = CubicSpline((rows[rising, 5] - first) / (rows[-1, 5] - first), rows[rising])
        phase = self.problem.phase(f"coast {next(self._names)}", 0, 1)
        start = self._near("longitude", first, -first_reach, first_reach)
        angle = self._near("angle", span, SHORTEST_COAST - span, np.inf)
        slow = phase.state(
            "elements", size=5, guess=lambda s: guess(s)[:5], scale=self.size * np.array([rows[0, 0], 1, 1, 1, 1])
        )
        time = phase.state("time", guess=lambda s: guess(s)[6], scale=1)
        x: Any = np.append(slow, start + phase.time * angle)
        rates = dynamics.rates(x, time)
        slopes = np.append(rates[:5], 1) * (1 / rates[5])
        phase.dynamics(elements=slopes[:5] * angle, time=slopes[5] * angle)

        turns, e = span / TURN, min(np.hypot(*rows[0, 1:3]), 0.95)
        segments = int(np.clip(2 * turns, 1, max(8, turns / _LONGEST_SEGMENT_TURNS)))
        steps = _STEPS_PER_TURN * (1 + 4 * e / np.sqrt(1 - e)) * (turns + 0.25)
        self._meshes[phase.name] = {"segments": segments, "steps": int(np.ceil(steps / segments))}
        for end, row in ((x.initial, rows[0]), (x.final, rows[-1])):
            if periapsis(row) < _NEAR_LIMIT * self.least_periapsis:
                self.problem.constrain(periapsis(end) >= self.least_periapsis, scale=self.size)
        # An impulse shifts the longitude too, which at a fixed longitude is a step back along the coast.
        matrix = dynamics.equinoctial.matrix(x, 1.0)
        return _Coast(phase, x, time, np.vstack([matrix[:5], np.zeros(3)]) - np.outer(slopes, matrix[5]))

    def _join(self, before: Any, after: Any) -> None:
        self.problem.constrain(after[:5] == before[:5], scale=self.size)
        self.problem.constrain(wrapped(after[5] - before[5]) == 0, scale=1)

    def _object(self, motion: Any, epoch: Any, guess: float) -> Any:
        """An object's elements as variables, so that its motion and the impulse are differentiated apart."""
        x = motion(guess)
        if is_symbolic(moving := motion(epoch)):
            scales = np.append(self.size * np.array([x[0], 1, 1, 1, 1]), 1)
            x = self.problem.variable(f"object {next(self._names)}", x, size=6, scale=scales)
            self._join(moving, x)
        return x

    def add(
        self, leg: ImpulsiveTransfer, start: tuple[float, float], end: tuple[float, float], weight: float = 1.0
    ) -> tuple[Any, Any]:
        """`start` and `end` are the ranges of the two epochs. Returns the epochs as expressions."""
        problem, dynamics = self.problem, self.dynamics
        epochs = []
        for time, (low, high) in zip(leg.burns.times[[0, -1]], (start, end), strict=True):
            inside = float(np.clip(time, low, high))
            epochs.append(self._near("epoch", inside, low - inside, high - inside))
        coasts = [self._coast(rows, TRUST_RAD if k else np.inf) for k, rows in enumerate(leg.coasts)]
        impulses = [
            problem.variable(f"impulse {next(self._names)}", guess, size=3, scale=self.size)
            for guess in leg.burns.impulses
        ]
        before = [
            (self._object(leg.departure, epochs[0], leg.burns.times[0]), epochs[0]),
            *((coast.x.final, coast.time.final) for coast in coasts),
        ]
        after = [
            *((coast.x.initial, coast.time.initial) for coast in coasts),
            (self._object(leg.arrival, epochs[1], leg.burns.times[-1]), epochs[1]),
        ]
        for (x, time), impulse, (next_x, next_time) in zip(before, impulses, after, strict=True):
            self._join(dynamics.after_impulse(x, impulse), next_x)
            problem.constrain(next_time == time, scale=1)
            self._cost = self._cost + weight * np.sqrt(impulse @ impulse + self.smoothing**2)
        self._legs.append((coasts, impulses))
        return epochs[0], epochs[1]

    def methods(self, iterations: int, **settings: Any) -> dict[str, vms.Shooting]:
        """Close the problem, and return each phase's method."""
        if self._cost is not None:
            self.problem.minimize(self._cost, scale=self.size * sum(mesh["segments"] for mesh in self._meshes.values()))
            self._cost = None
        options = {
            "max_iter": iterations,
            "mu_strategy": "monotone",
            "mu_init": 1e-5,
            "bound_push": 1e-4,
            "bound_frac": 1e-4,
        }
        first = {"ipopt": options, "tolerance": 1e-7, **settings}
        return {
            name: vms.Shooting(**mesh, **({} if k else first)) for k, (name, mesh) in enumerate(self._meshes.items())
        }

    def solve(self, iterations: int, progress: Any = None, guess: vms.Solution | None = None) -> vms.Solution:
        """The optimum, or else the last iterate: its impulses may still be better than the guess's."""
        try:
            return vms.solve(self.problem, self.methods(iterations), guess, progress=progress)
        except vms.ConvergenceError as error:
            return error.solution

    def burns(self, solution: vms.Solution) -> list[Burns]:
        found = []
        for coasts, impulses in self._legs:
            times = solution.value([coasts[0].time.initial, *(coast.time.final for coast in coasts)])
            found.append(Burns(times, solution.value(impulses)))
        return found

    def primer(self, solution: vms.Solution, leg: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the primer vector. Where its size exceeds 1, a small impulse along it would pay."""
        times, vectors = [], []
        for coast in self._legs[leg][0]:
            turns = solution.value(coast.x.final[5] - coast.x.initial[5]) / TURN
            places = np.linspace(0, 1, int(_PRIMER_SAMPLES_PER_TURN * (turns + 1)))
            costates = solution.costate([*coast.x[:5], coast.time], places)
            vectors.append(-(costates[:, None] @ solution.sample(coast.primer_terms, places))[:, 0])
            times.append(solution.sample(coast.time, places))
        return np.concatenate(times), np.vstack(vectors)


def total(legs: Sequence[ImpulsiveTransfer]) -> float:
    return float(sum(leg.burns.sizes.sum() for leg in legs))
