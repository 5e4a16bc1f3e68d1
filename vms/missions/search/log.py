"""The count of iterations over a search's many solves, and the last point worth saving."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import vms
from vms import Progress
from vms.missions.formulation.problem import Answer

Watcher = Callable[[Progress], None]
Method = vms.Shooting | Mapping[str, vms.Shooting] | vms.Indirect


class IterationLimit(Exception):
    """A solve has used up its iterations."""


class SearchLog:
    """`latest()` makes that point into a solution, which is put off until it is needed.

    `answers` are those that the search has finished on its way, for when its time runs out.
    """

    def __init__(self, progress: Watcher | None) -> None:
        self.iterations = 0
        self.latest: Callable[[], vms.Solution | None] = lambda: None
        self.answers: list[Answer] = []
        self._progress = progress

    def report(self, stage: str, objective: float, violation: float) -> None:
        if self._progress:
            self._progress(Progress(stage, self.iterations, objective, violation))

    def watcher(self, prefix: str = "", budget: float = math.inf) -> Watcher:
        """For one solve. It raises IterationLimit after `budget` iterations."""
        before = self.iterations

        def watch(step: Progress) -> None:
            self.iterations = before + step.iteration
            self.report(prefix + step.stage, step.objective, step.violation)
            if step.iteration > budget:
                raise IterationLimit

        return watch

    def solve(
        self, stage: str, problem: vms.Problem, method: Method, guess: vms.Solution | None, budget: int
    ) -> vms.Solution:
        try:
            solution = vms.solve(problem, method, guess, progress=self.watcher(f"{stage}, ", budget))
        except vms.ConvergenceError as error:
            failed = error.solution
            self.latest = lambda: failed
            raise
        self.latest = lambda: solution
        return solution
