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

_SEARCH: dict[str, Any] = {
    "control_degree": 1,
    "path_nodes": 0,
    "tolerance": 1e-6,
    "accuracy": 1e-4,
    "max_refinements": 0,
}
_SEARCH_ITERATIONS = 400
# An arrival this near, relative to the size of the orbit, is within reach.
_REACHED = 1e-4
# The relative gain that makes a second candidate worth refining.
_WORTHWHILE = 1e-4
# A flight that strays this far from a coarse solution, relative to the size of the orbit, disowns it.
_ASTRAY = 0.02


def _is_flyable(coarse: vms.Solution) -> bool:
    """A coarse mesh can step over a close pass, and gain from a flyby that no spacecraft could make."""
    miss_km = np.linalg.norm(coarse.verify().end_errors["transfer"]["position_km"])
    return bool(miss_km < _ASTRAY * np.linalg.norm(coarse.value("position_km.final")))


class _DirectSearch:
    def __init__(self, scenario: Scenario, progress: Callable[[Any], None] | None) -> None:
        self.scenario, self.progress = scenario, progress
        self.iterations = 0
        self.latest: vms.Solution | None = None

    def _solve(self, stage: str, path: Path, objective: str, method: vms.Shooting, guess: Any = None) -> vms.Solution:
        def watch(step: Any) -> None:
            if self.progress:
                renamed = {"stage": f"{stage}, {step.stage}", "iteration": self.iterations + step.iteration}
                self.progress(dataclasses.replace(step, **renamed))

        try:
            self.latest = vms.solve(transfer_problem(self.scenario, path, objective), method, guess, progress=watch)
        except vms.ConvergenceError as error:
            self.latest = error.solution
            self.iterations += error.solution.iterations
            raise
        self.iterations += self.latest.iterations
        return self.latest

    def _coarse(self, stage: str, path: Path, objective: str, guess: Any = None) -> vms.Solution | None:
        method = vms.Shooting(segments=knots(self.scenario, path), ipopt={"max_iter": _SEARCH_ITERATIONS}, **_SEARCH)
        # A ModelError here is a guess that cannot be integrated; the next one may be.
        with contextlib.suppress(vms.ConvergenceError, vms.ModelError):
            return self._solve(stage, path, objective, method, guess)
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
        flyable = [solution for solution in found if _is_flyable(solution)]
        return sorted(flyable or found, key=self._cost)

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
        """Refine candidates until none that is left promises more than the best one verified."""
        paths, objective = guesses(self.scenario), self.scenario.mission.objective
        best, failure = None, None
        for start in [guess] if guess else self._candidates(paths):
            if best and self._cost(start) > self._cost(best) - _WORTHWHILE * abs(best.objective):
                continue
            try:
                found = self._solve("refining", paths[0], objective, vms.Shooting(), start)
            except vms.ConvergenceError as error:
                failure = failure or error
                continue
            best = min(best or found, found, key=self._cost)
        if best is None:
            raise failure or self._out_of_reach(None)
        return best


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
