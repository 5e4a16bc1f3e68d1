"""The count of iterations over a search's many solves, and the last point worth saving."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import vms
from vms.missions.formulation.problem import Answer
from vms.solution.progress import Progress, Watcher

Method = vms.Shooting | Mapping[str, vms.Shooting] | vms.Indirect


def cost_of(solution: vms.Solution) -> float:
    """The objective, with the sign for which less is better."""
    return solution._model.sign * solution.objective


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

    def solve(
        self, stage: str, problem: vms.Problem, method: Method, guess: vms.Solution | None, budget: int
    ) -> vms.Solution:
        """Raises IterationLimit after `budget` iterations."""
        before = self.iterations

        def watch(step: Progress) -> None:
            self.iterations = before + step.iteration
            self.report(f"{stage}, {step.stage}", step.objective, step.violation)
            if step.iteration > budget:
                raise IterationLimit

        try:
            solution = vms.solve(problem, method, guess, progress=watch)
        except vms.ConvergenceError as error:
            failed = error.solution
            self.latest = lambda: failed
            raise
        self.latest = lambda: solution
        return solution
