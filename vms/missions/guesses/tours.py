"""First guesses for a tour: differential evolution over its dates and excess velocities, with a shape for each leg."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import differential_evolution

import vms
from vms import astro
from vms._deadline import check_deadline
from vms.missions.formulation.events import Encounter, Itinerary
from vms.missions.formulation.path import SampledPath
from vms.missions.formulation.waypoints import Flyby, Waypoint
from vms.missions.guesses.paths import shaped_between
from vms.missions.physics.forces import State

_GENERATIONS, _POPULATION = 50, 10
# Shapes rank long legs poorly, so soft dates get more runs.
_PARTS, _SOFT_PARTS = (5,), (5, 3)
# The greatest excess speed that is tried at a flyby, as a share of the planet's own speed.
_FASTEST_FLYBY = 0.6
_MOST_REVOLUTIONS = 12
# In units of the departure's speed.
_NO_SHAPE = 10.0
# The azimuth and elevation of an excess velocity.
_AIM = [(-np.pi, np.pi), (-1.0, 1.0)]
_LEAST_MASS_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class TourGuess:
    """A path for each leg, in seconds since departure, which is `delay_s` after the scenario's date."""

    delay_s: float
    paths: list[SampledPath]


def _direction(
    states: np.ndarray, azimuth: np.ndarray, elevation: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A unit vector at those angles from a body's velocity and plane, and two more across it."""
    along, normal = states[:, 3:], np.cross(states[:, :3], states[:, 3:])
    along, normal = (axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (along, normal))
    side = np.cross(normal, along)
    cos, sin, c, s = (
        factor[:, None] for factor in (np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation))
    )
    level = along * cos + side * sin
    return level * c + normal * s, side * cos - along * sin, normal * c - level * s


def _genes_of(waypoint: Waypoint) -> list[tuple[float, float]]:
    """The bounds of its date and its stay, or of its date, excess velocity and, with gravity, its turn."""
    if not isinstance(waypoint, Flyby):
        return [waypoint.window_s, waypoint.stay_s]
    return [waypoint.window_s, (0.01, _FASTEST_FLYBY), *_AIM, *[(0.0, 1.0), (-np.pi, np.pi)] * bool(waypoint.mu_km3_s2)]


class _Genome:
    """Genes: the delay, the flight time, the launch's speed and two angles; then those of each waypoint.

    `dates` are the places of the waypoints' first genes.
    """

    def __init__(self, itinerary: Itinerary) -> None:
        self.itinerary, scenario = itinerary, itinerary.scenario
        departure, arrival = itinerary.ends
        assert isinstance(departure, Encounter) and isinstance(arrival, Encounter)
        self._origin_at, self._target_at = departure.state_at, arrival.state_at
        shortest_s = max(scenario.shortest_s, min(0.02 * scenario.longest_s, scenario.period_s / 4))
        self.bounds = [scenario.delays_s, (shortest_s, scenario.longest_s), (0.0, departure.excess_km_s)]
        self.bounds += _AIM if departure.excess_km_s else [(0.0, 0.0)] * 2
        self.dates: list[int] = []
        for waypoint in itinerary.waypoints:
            self.dates.append(len(self.bounds))
            self.bounds += _genes_of(waypoint)
        self._drops_kg = [*(waypoint.drop_kg for waypoint in itinerary.waypoints), 0.0]
        output = functools.partial(scenario.motion.thruster.output, scenario.environment)
        mass_kg = scenario.mission.spacecraft.mass_kg
        self._thrust_n = vms.Function(lambda row: [output(State(row[0], row[1:4], row[4:], mass_kg))[0]], 7)

    def _flyby_states(self, flyby: Flyby, genes: np.ndarray) -> list[np.ndarray]:
        """Before and after."""
        scenario, body = self.itinerary.scenario, np.array(flyby.state_at(genes[0]))
        if not flyby.mu_km3_s2:
            # Its own velocity is then of no account, so the genes count from a circular orbit in the departure's sense.
            ahead = np.cross(np.cross(scenario.initial[:3], scenario.initial[3:]), body[:, :3])
            speed = np.sqrt(scenario.mu / np.linalg.norm(body[:, :3], axis=1))
            body[:, 3:] = ahead * (speed / np.linalg.norm(ahead, axis=1))[:, None]
        speed, (ahead, side, up) = genes[1] * np.linalg.norm(body[:, 3:], axis=1), _direction(body, *genes[2:4])
        turned = ahead.T
        if flyby.mu_km3_s2:
            turn, clock = genes[4] * 2 * np.arcsin(1 / (1 + flyby.min_radius_km * speed**2 / flyby.mu_km3_s2)), genes[5]
            turned = ahead.T * np.cos(turn) + (side.T * np.cos(clock) + up.T * np.sin(clock)) * np.sin(turn)
        return [body + np.pad((heading * speed).T, ((0, 0), (3, 0))) for heading in (ahead.T, turned)]

    def ends(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For columns of genes: the times and the states, by leg and by its two ends."""
        times, states = [genes[0]], [np.array(self._origin_at(genes[0]))]
        states[0][:, 3:] += genes[2, :, None] * _direction(states[0], genes[3], genes[4])[0]
        for waypoint, k in zip(self.itinerary.waypoints, self.dates, strict=True):
            if isinstance(waypoint, Flyby):
                times += [genes[k]] * 2
                states += self._flyby_states(waypoint, genes[k:])
            else:
                times += [genes[k], genes[k] + genes[k + 1]]
                states += [waypoint.state_at(times_s) for times_s in times[-2:]]
        times.append(genes[0] + genes[1])
        states.append(self._target_at(times[-1]))
        return np.reshape(times, (-1, 2, genes.shape[1])), np.reshape(states, (-1, 2, genes.shape[1], 6))

    def _legs(self, times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each leg's least Δv and count of revolutions."""
        scenario, costs, counts = self.itinerary.scenario, [], []
        for (first, last), duration_s in zip(states, times[:, 1] - times[:, 0], strict=True):
            radii = np.linalg.norm([first[:, :3], last[:, :3]], axis=2).mean(axis=0)
            natural = np.minimum(duration_s / (2 * np.pi * np.sqrt(radii**3 / scenario.mu)), _MOST_REVOLUTIONS)
            best, turns = (
                np.full(len(radii), _NO_SHAPE * np.linalg.norm(scenario.initial[3:])),
                np.zeros(len(radii), dtype=int),
            )
            fixed = scenario.fixed_revolutions
            for count in range(_MOST_REVOLUTIONS + 2) if fixed is None else [fixed]:
                near = (abs(count + 0.5 - natural) < 1.3) | (fixed is not None)
                if len(rows := np.flatnonzero(near & (duration_s > self.itinerary.shortest_leg_s))):
                    found, _ = astro.estimate_transfers(first[rows], last[rows], duration_s[rows], scenario.mu, count)
                    turns[rows[found < best[rows]]], best[rows] = count, np.minimum(best[rows], found)
            costs.append(best)
            counts.append(turns)
        return np.array(costs), np.array(counts)

    def cost(self, genes: np.ndarray) -> np.ndarray:
        """Δv or time, with a penalty on any leg for which the engine is too weak."""
        check_deadline()
        scenario, (times, states) = self.itinerary.scenario, self.ends(genes)
        craft, costs = scenario.mission.spacecraft, self._legs(times, states)[0]
        spent = np.minimum((np.cumsum(costs, axis=0) - costs / 2) / scenario.exhaust_km_s, 2)
        kept_kg = craft.mass_kg - (np.cumsum(self._drops_kg) - self._drops_kg)[:, None]
        dates_s = np.clip(times, scenario.delays_s[0], scenario.delays_s[1] + scenario.longest_s)
        thrust_n = self._thrust_n(np.concatenate([dates_s[..., None], states], axis=-1))[..., 0].mean(axis=1)
        reach = thrust_n / 1000 / (kept_kg * np.exp(-spent)) * (times[:, 1] - times[:, 0])
        lacking = np.maximum(costs - reach, 0).sum(axis=0)
        timed = scenario.thrust_n / 1000 / craft.mass_kg * genes[1]
        return (timed if scenario.mission.objective == "time" else costs.sum(axis=0)) + 3 * lacking

    def guess(self, genes: np.ndarray) -> tuple[tuple[object, ...], TourGuess | None]:
        """With a label that is the same for guesses that are alike."""
        scenario, (times, states) = self.itinerary.scenario, self.ends(genes[:, None])
        counts, paths = self._legs(times, states)[1][:, 0].tolist(), list[SampledPath]()
        spans, mass_kg = times[..., 0] - genes[0], scenario.mission.spacecraft.mass_kg
        for (first, last), span, count, drop_kg in zip(states[:, :, 0], spans, counts, self._drops_kg, strict=True):
            if (path := shaped_between(scenario, first, last, span, count, mass_kg)) is None:
                return (), None
            paths.append(path)
            mass_kg = max(path.rows[-1, 6] - drop_kg, _LEAST_MASS_SHARE * mass_kg)
        return (*counts, *np.round(times.ravel() / (0.04 * scenario.longest_s))), TourGuess(genes[0], paths)


def _boxes(genome: _Genome) -> Iterator[Sequence[tuple[float, ...]]]:
    """The bounds of each run: its own part of the first open date or, if dates are soft, of the first two."""
    opened = [k for k in (*genome.dates, 0, 1) if genome.bounds[k][0] < genome.bounds[k][1]]
    parts = dict(zip(opened, _SOFT_PARTS if genome.itinerary.has_soft_dates else _PARTS, strict=False))
    for places in itertools.product(*map(range, parts.values())) if opened else [(), ()]:
        bounds = list(genome.bounds)
        for (k, count), place in zip(parts.items(), places, strict=True):
            bounds[k] = tuple(np.linspace(bounds[k][0], bounds[k][1], count + 1)[place : place + 2])
        yield bounds


def tour_guesses(itinerary: Itinerary) -> list[TourGuess]:
    """The best of each of a few seeded runs, the cheapest first."""
    genome, found = _Genome(itinerary), {}
    for run, bounds in enumerate(_boxes(genome)):
        best = differential_evolution(
            genome.cost, bounds, maxiter=_GENERATIONS, popsize=_POPULATION, recombination=0.9, seed=run, polish=False,
            vectorized=True, updating="deferred", tol=1e-3,
        )  # fmt: skip
        label, guess = genome.guess(best.x)
        if guess:
            found[label] = best.fun, guess
    return [guess for _, guess in sorted(found.values(), key=lambda pair: pair[0])]
