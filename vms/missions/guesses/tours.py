"""First guesses for a tour: differential evolution over its dates and excess velocities, with a shape for each leg."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import differential_evolution

from vms import astro
from vms._deadline import check_deadline
from vms.missions.formulation.events import Encounter, Itinerary
from vms.missions.formulation.path import SampledPath
from vms.missions.guesses.paths import shaped_between

_RUNS, _GENERATIONS, _POPULATION = 5, 50, 10
# The greatest excess speed that is tried at a flyby, as a share of the planet's own speed.
_FASTEST_FLYBY = 0.6
_MOST_REVOLUTIONS = 12
# In units of the departure's speed.
_NO_SHAPE = 10.0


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


class _Genome:
    """Genes: the delay, the flight time, the launch's speed and two angles; then a date and five numbers per flyby."""

    def __init__(self, itinerary: Itinerary) -> None:
        self.itinerary, scenario = itinerary, itinerary.scenario
        departure, arrival = itinerary.ends
        assert isinstance(departure, Encounter) and isinstance(arrival, Encounter)
        self.ephemerides = [departure.state_at, *(flyby.state_at for flyby in itinerary.waypoints), arrival.state_at]
        aim = [(-np.pi, np.pi), (-1.0, 1.0)]
        shortest_s = max(scenario.shortest_s, min(0.02 * scenario.longest_s, scenario.period_s / 4))
        self.bounds = [scenario.delays_s, (shortest_s, scenario.longest_s), (0.0, departure.excess_km_s)]
        self.bounds += aim if departure.excess_km_s else [(0.0, 0.0)] * 2
        for flyby in itinerary.waypoints:
            self.bounds += [flyby.window_s, (0.01, _FASTEST_FLYBY), *aim, (0.0, 1.0), (-np.pi, np.pi)]

    def ends(self, genes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        """For columns of genes: the times of the stops, and each leg's first and last states."""
        flybys = genes[5:].reshape(-1, 6, genes.shape[1])
        times = np.array([genes[0], *flybys[:, 0], genes[0] + genes[1]])
        states = [np.array(state_at(times_s)) for state_at, times_s in zip(self.ephemerides, times, strict=True)]
        states[0][:, 3:] += genes[2, :, None] * _direction(states[0], genes[3], genes[4])[0]
        firsts, lasts = states[:1], list[np.ndarray]()
        for flyby, planet, flyby_genes in zip(self.itinerary.waypoints, states[1:], flybys, strict=False):
            _, share, azimuth, elevation, bend, clock = flyby_genes
            speed = share * np.linalg.norm(planet[:, 3:], axis=1)
            turn = bend * 2 * np.arcsin(1 / (1 + flyby.min_radius_km * speed**2 / flyby.mu_km3_s2))
            ahead, side, up = _direction(planet, azimuth, elevation)
            turned = ahead.T * np.cos(turn) + (side.T * np.cos(clock) + up.T * np.sin(clock)) * np.sin(turn)
            for side_of, excess in ((lasts, ahead.T * speed), (firsts, turned * speed)):
                side_of.append(planet + np.pad(excess.T, ((0, 0), (3, 0))))
        return times, firsts, [*lasts, states[-1]]

    def _legs(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each leg's duration, least Δv and count of revolutions."""
        scenario, (times, firsts, lasts) = self.itinerary.scenario, self.ends(genes)
        durations, costs, counts = np.diff(times, axis=0), [], []
        for first, last, duration_s in zip(firsts, lasts, durations, strict=True):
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
        return durations, np.array(costs), np.array(counts)

    def cost(self, genes: np.ndarray) -> np.ndarray:
        """Δv or time, with a penalty on any leg for which the engine is too weak."""
        check_deadline()
        scenario, (durations, costs, _) = self.itinerary.scenario, self._legs(genes)
        craft = scenario.mission.spacecraft
        masses = craft.mass_kg * np.exp(-np.minimum((np.cumsum(costs, axis=0) - costs / 2) / scenario.exhaust_km_s, 2))
        lacking = np.maximum(costs - scenario.thrust_n / 1000 / masses * durations, 0).sum(axis=0)
        timed = scenario.thrust_n / 1000 / craft.mass_kg * genes[1]
        return (timed if scenario.mission.objective == "time" else costs.sum(axis=0)) + 3 * lacking

    def guess(self, genes: np.ndarray) -> tuple[tuple[object, ...], TourGuess | None]:
        """With a label that is the same for guesses that are alike."""
        scenario, (times, firsts, lasts) = self.itinerary.scenario, self.ends(genes[:, None])
        counts, elapsed, paths = self._legs(genes[:, None])[2][:, 0], times[:, 0] - times[0, 0], list[SampledPath]()
        for first, last, span, count in zip(firsts, lasts, itertools.pairwise(elapsed), counts.tolist(), strict=True):
            mass_kg = paths[-1].rows[-1, 6] if paths else scenario.mission.spacecraft.mass_kg
            if (path := shaped_between(scenario, first[0], last[0], span, count, mass_kg)) is None:
                return (), None
            paths.append(path)
        return (*counts, *np.round(times[:, 0] / (0.04 * scenario.longest_s))), TourGuess(times[0, 0], paths)


def tour_guesses(itinerary: Itinerary) -> list[TourGuess]:
    """The best of each of a few seeded runs, the cheapest first. Each has its own part of the first open date."""
    genome, found = _Genome(itinerary), {}
    opened = [k for k in (*range(5, len(genome.bounds), 6), 0, 1) if genome.bounds[k][0] < genome.bounds[k][1]]
    for run in range(_RUNS if opened else 2):
        bounds = list(genome.bounds)
        for k in opened[:1]:
            bounds[k] = tuple(np.linspace(bounds[k][0], bounds[k][1], _RUNS + 1)[run : run + 2])
        best = differential_evolution(
            genome.cost, bounds, maxiter=_GENERATIONS, popsize=_POPULATION, recombination=0.9, seed=run, polish=False,
            vectorized=True, updating="deferred", tol=1e-3,
        )  # fmt: skip
        label, guess = genome.guess(best.x)
        if guess:
            found[label] = best.fun, guess
    return [guess for _, guess in sorted(found.values(), key=lambda pair: pair[0])]
