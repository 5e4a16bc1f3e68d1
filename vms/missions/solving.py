"""Solves a mission: several first guesses on a coarse mesh, then the best refined until it is verified."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import vms
from vms._errors import choices
from vms.missions.cartesian import transfer_problem
from vms.missions.guesses import Path, guesses, knots
from vms.missions.reading import read_mission
from vms.missions.scenario import Scenario
from vms.missions.schema import Mission
from vms.missions.transfer import Transfer

METHODS = ("direct",)

# Adaptive steps, since the solver would learn to step over a close pass and gain from the error.
_SEARCH: dict[str, Any] = {"integrator": "dop853", "control_degree": 1, "path_nodes": 0, "max_refinements": 0}
_SEARCH |= {"tolerance": 1e-6, "accuracy": 1e-4}
# For one guess, over all the starts that the solver makes from it.
_SEARCH_ITERATIONS = 400
# With the engine quite off, nothing steers its direction, and the solver cannot see where a burn would pay.
_SEARCH_THROTTLE = 0.002
# Of the objective. The states have their own tolerances.
_ACCURACY = 5e-5
# An arrival this near, relative to the size of the orbit, is within reach.
_REACHED = 1e-4


class _Abandoned(Exception):
    """A guess has used up its iterations."""


class _DirectSearch:
    def __init__(self, scenario: Scenario, progress: Callable[[Any], None] | None) -> None:
        self.scenario, self.progress = scenario, progress
        self.iterations = 0
        self.latest: vms.Solution | None = None

    def _solve(self, stage: str, problem: vms.Problem, method: vms.Shooting, guess: Any, budget: float) -> vms.Solution:
        before = self.iterations

        def watch(step: Any) -> None:
            self.iterations = before + step.iteration
            if self.progress:
                self.progress(dataclasses.replace(step, stage=f"{stage}, {step.stage}", iteration=self.iterations))
            if step.iteration > budget:
                raise _Abandoned

        try:
            self.latest = vms.solve(problem, method, guess, progress=watch)
        except vms.ConvergenceError as error:
            self.latest = error.solution
            raise
        return self.latest

    def _coarse(self, stage: str, path: Path, objective: str, guess: Any = None) -> vms.Solution | None:
        problem = transfer_problem(self.scenario, path, objective, _SEARCH_THROTTLE * (objective == "fuel"))
        method = vms.Shooting(segments=knots(self.scenario, path), **_SEARCH)
        # A ModelError here is a guess that cannot be integrated; the next one may be.
        with contextlib.suppress(vms.ConvergenceError, vms.ModelError, _Abandoned):
            return self._solve(stage, problem, method, guess, _SEARCH_ITERATIONS)
        return None

    def _candidates(self, paths: list[Path]) -> list[vms.Solution]:
        """Coarse solutions, best first. If no guess leads to one, first try only to get near the target."""
        objective = self.scenario.mission.objective
        stages = [(f"guess {k} of {len(paths)}", path) for k, path in enumerate(paths, start=1)]
        found = [solution for stage, path in stages if (solution := self._coarse(stage, path, objective))]
        if not found:
            near = [
                (solution, path)
                for stage, path in stages
                if (solution := self._coarse(f"approach from {stage}", path, "miss"))
            ]
            reached = [(solution, path) for solution, path in near if solution.objective < _REACHED**2]
            found = [
                solution for start, path in reached if (solution := self._coarse("rendezvous", path, objective, start))
            ]
            if not found:
                raise self._out_of_reach(
                    min((pair[0] for pair in near), key=lambda own: own.objective, default=self.latest)
                )
        return sorted(found, key=self._cost)

    def _cost(self, solution: vms.Solution) -> float:
        return -solution.objective if self.scenario.mission.objective == "fuel" else solution.objective

    def _out_of_reach(self, nearest: vms.Solution | None) -> vms.ConvergenceError:
        if nearest is None or not nearest.converged:
            return vms.ConvergenceError(nearest.message if nearest else "No first guess could be flown.", nearest)
        reached = np.concatenate([nearest.value("position_km.final"), nearest.value("velocity_km_s.final")])
        position_km, velocity_km_s = (np.linalg.norm(part) for part in np.split(reached - self.scenario.final, 2))
        return vms.ConvergenceError(
            f"The arrival constraint is violated: the nearest trajectory found misses the target's position by "
            f"{position_km:,.0f} km and its velocity by {velocity_km_s:.4g} km/s, ending with "
            f"{nearest.value('mass_kg.final'):.6g} kg. Raise spacecraft.thrust_n, or change arrival.flight_days "
            "or the date.",
            nearest,
        )

    def best(self, guess: vms.Solution | None) -> vms.Solution:
        """The first candidate that can be refined and verified."""
        paths = guesses(self.scenario)
        problem = transfer_problem(self.scenario, paths[0], self.scenario.mission.objective)
        failures = []
        for start in [guess] if guess else self._candidates(paths):
            try:
                return self._solve("refining", problem, vms.Shooting(accuracy=_ACCURACY), start, np.inf)
            except vms.ConvergenceError as error:
                failures.append(error)
        raise failures[0]


def solve(
    mission: Mission | str | os.PathLike[str] | Mapping[str, Any],
    method: str = "direct",
    guess: vms.Solution | None = None,
    *,
    progress: Callable[[Any], None] | None = None,
) -> Transfer:
    """Find and verify the best transfer, given a Mission or whatever `read_mission` takes.

    `guess`, an earlier solution or iterate, takes the place of the search for a first guess.
    Raises ModelError for bad input, and ConvergenceError if there is no verified answer.
    """
    began = time.perf_counter()
    if method not in METHODS:
        raise vms.ModelError(f"Unknown method '{method}'. {choices(method, METHODS)}")
    scenario = Scenario(mission if isinstance(mission, Mission) else read_mission(mission))
    search = _DirectSearch(scenario, progress)
    try:
        solution = search.best(guess)
    except KeyboardInterrupt as interrupt:
        raise vms.Interrupted(getattr(interrupt, "solution", None) or search.latest) from None
    return Transfer(scenario, solution, search.iterations, time.perf_counter() - began)
