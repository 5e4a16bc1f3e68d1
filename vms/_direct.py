"""The direct method on a model as the user wrote it. Algebraic unknowns are eliminated where they have roots."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

from vms._errors import ConvergenceError, ModelError
from vms.direct.options import options_by_phase
from vms.model.algebraic import eliminated, index_hint
from vms.model.guess import by_name, parameter_values
from vms.model.records import Model
from vms.slacks.solver import SlackSolve, prepared
from vms.solution.progress import Watcher
from vms.solution.solution import Solution

Parameters = Mapping[str, Any] | None


class ModelSolve:
    """One call of the direct method. `first_iterations` counts those on the first mesh."""

    def __init__(
        self, model: Model, method: Any, earlier: Solution | None, parameters: Parameters, progress: Watcher | None,
        near: bool = False,
    ) -> None:  # fmt: skip
        self._model, self._method, self._earlier, self._began = model, method, earlier, time.perf_counter()
        self._arguments = parameters, progress, near, self._began
        self.first_iterations = 0

    def _solve(self, model: Model, earlier: Solution | None) -> Solution:
        solver = SlackSolve(model, self._method, earlier, *self._arguments)
        solution = solver.solve()
        self.first_iterations = solver.first_iterations
        return solution

    def solve(self, first_try: Callable[[], Solution] | None = None) -> Solution:
        reduced = eliminated(self._model)
        try:
            return first_try() if first_try else self._solve(reduced, self._earlier)
        except (ConvergenceError, ModelError) as error:
            if isinstance(error, ConvergenceError):
                error.args = (f"{error}{index_hint(self._model)}",)
            limit = options_by_phase(self._model, self._method)[1].time_limit_s
            if reduced is self._model or (limit is not None and time.perf_counter() - self._began > limit):
                raise
        return self._simultaneous(reduced)

    def _simultaneous(self, reduced: Model) -> Solution:
        """With the algebraic equations as constraints of the NLP, which need no root on the way to the answer."""
        try:
            solution = self._solve(self._model, self._earlier)
        except ConvergenceError as error:
            # An equation that is hard to meet between the nodes may still have led to where it has a root.
            if error.solution is None:
                raise
            try:
                return self._solve(reduced, error.solution)
            except (ConvergenceError, ModelError):
                raise error from None
        return solution


class PreparedModel:
    """A prepared model that has algebraic unknowns."""

    def __init__(self, model: Model, method: Any, earlier: Solution | None, parameters: Parameters) -> None:
        self._model, self._method, self._earlier = model, method, earlier
        self._values = parameter_values(model, parameters)
        try:
            self._kept = prepared(eliminated(model), method, earlier, parameters)
        except ModelError:
            self._kept = prepared(model, method, earlier, parameters)

    def solve(self, earlier: Solution | None, parameters: Parameters, progress: Watcher | None) -> Solution:
        named = by_name(self._model, parameter_values(self._model, parameters, self._values))
        fresh = ModelSolve(self._model, self._method, earlier or self._earlier, named, progress)
        return fresh.solve(lambda: self._kept.solve(earlier, parameters, progress))


def prepared_model(model: Model, method: Any, earlier: Solution | None, parameters: Parameters) -> Any:
    return (prepared if eliminated(model) is model else PreparedModel)(model, method, earlier, parameters)
