"""The first NLPs of a solve, kept for solves with other parameters or guesses."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from vms._errors import model_error
from vms.direct.refinement.extract import outline_of
from vms.direct.refinement.first_nlps import COLD_PUSH, WARM_PUSH, FirstNlps
from vms.direct.refinement.restarts import Attempt
from vms.direct.refinement.setup import Setup
from vms.direct.solver import DirectSolve, final_trajectory
from vms.direct.solvers.runs import TURN
from vms.direct.transcription import faults
from vms.direct.transcription.layout import Layout
from vms.model.guess import by_name, note_spans, parameter_values
from vms.model.records import Model
from vms.solution.origins import Origins
from vms.solution.progress import Watcher
from vms.solution.solution import Deferred, Solution
from vms.solution.trajectory import Trajectory, TrajectoryGuess
from vms.symbolic import Symbol


class Kept:
    """Each solve puts its own numbers into the same NLPs, so solves take turns."""

    def __init__(
        self, model: Model, method: Any, earlier: Solution | None, parameters: Mapping[str, Any] | None
    ) -> None:
        self._stated, self._origins = (model, method, earlier), Origins(model, earlier, parameters)
        model, earlier = self._origins.model, self._origins.shifted(earlier)
        self.model, self.method, self._earlier = model, method, earlier
        self._values = parameter_values(model, parameters)
        self._first_nlps = first_nlps = FirstNlps.of(Setup.of(model, method, earlier, parameters), earlier is not None)
        self._starts = {
            nlp: nlp.start
            for _, nlp in filter(None, [(None, first_nlps.nlp), first_nlps.coarse, first_nlps.simulation])
        }
        # An adaptive block takes its budget of steps from its first point, which must not depend on a later solve.
        for nlp in self._starts:
            nlp.expect_many_solves()
            nlp.locals(nlp.inside(nlp.start, COLD_PUSH))
        self._solving = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Machine code does not travel, so a copy is prepared anew."""
        note_spans(self._stated[0])
        return Kept, (*self._stated, by_name(self.model, self._values))

    def _restart(self, values: Mapping[Symbol, float]) -> None:
        for nlp, start in self._starts.items():
            nlp.restart(values)
            nlp.start = start

    def _with(self, earlier: Solution | None, named: Mapping[str, Any], values: Mapping[Symbol, float]) -> FirstNlps:
        first_nlps, nlp = self._first_nlps, self._first_nlps.nlp
        plain, setup = (old.with_parameters(named, values) for old in (first_nlps.plain, first_nlps.setup))
        if earlier is None:
            coarse, simulation = (
                pair and (pair[0].with_parameters(named, values), pair[1])
                for pair in (first_nlps.coarse, first_nlps.simulation)
            )
            return dataclasses.replace(first_nlps, plain=plain, setup=setup, coarse=coarse, simulation=simulation)
        guess = TrajectoryGuess(self.model, named, earlier._trajectory)
        nlp.start = Layout(self.model, setup.meshes, guess, setup.scales).start[nlp.free] / nlp.scale
        plain, setup = (dataclasses.replace(old, guess=guess) for old in (plain, setup))
        return FirstNlps(plain, setup, nlp, warm=True)

    def solve(
        self, earlier: Solution | None, parameters: Mapping[str, Any] | None, progress: Watcher | None
    ) -> Solution:
        return self._origins.solved(
            functools.partial(self._solve, self._origins.shifted(earlier), parameters, progress)
        )

    def _solve(
        self, earlier: Solution | None, parameters: Mapping[str, Any] | None, progress: Watcher | None
    ) -> Solution:
        values = parameter_values(self.model, parameters, self._values)
        named = by_name(self.model, values)
        if earlier is not None:
            earlier._trajectory  # noqa: B018 - it may be deferred, and need these same NLPs
        with TURN:
            if self._solving:
                raise model_error("A prepared problem is solving already. Do not call it from its own progress.")
            self._solving = True
            try:
                self._restart(values)
                first_nlps = self._with(earlier, named, values)
                if (earlier is not None or values != self._values) and _is_faulty(first_nlps):
                    # A fresh start either finds a way round, or names the fault.
                    return DirectSolve(self.model, self.method, earlier or self._earlier, named, progress).solve()
                return _Repeat(self, first_nlps, values, progress).solve()
            finally:
                self._solving = False

    def deferred(self, attempt: Attempt, values: Mapping[Symbol, float]) -> Deferred | None:
        """None for an NLP that is not kept here, and where the user's code is called: that may change."""
        nlp, x = attempt.nlp, attempt.run.iterate.x
        if nlp not in self._starts or nlp.calls_python:
            return None

        def build() -> Trajectory:
            with TURN:
                layout = nlp.transcription.layout
                # A solve's progress function may be what reads an earlier solution.
                present = {symbol: layout.start[layout.index[symbol]] for symbol in values}
                nlp.restart(values)
                try:
                    return final_trajectory(nlp, attempt.run.iterate)
                finally:
                    nlp.restart(present)

        outline = functools.partial(outline_of, nlp.transcription, nlp.unscaled(x), nlp.outputs(x))
        return Deferred(self.model, build, functools.cache(outline))


def _is_faulty(first_nlps: FirstNlps) -> bool:
    nlp = first_nlps.nlp
    x = nlp.inside(nlp.start, WARM_PUSH if first_nlps.warm else COLD_PUSH)
    return bool(faults.find_fault(nlp, x) or faults.fixed_violation(nlp, x, 0.1 * first_nlps.setup.options.accuracy))


class _Repeat(DirectSolve):
    def __init__(
        self, kept: Kept, first_nlps: FirstNlps, values: Mapping[Symbol, float], progress: Watcher | None
    ) -> None:
        super().__init__(kept.model, kept.method, None, None, progress)
        self._kept, self._kept_nlps, self._values = kept, first_nlps, values

    def _first_nlps(self) -> AbstractContextManager[FirstNlps]:
        return nullcontext(self._kept_nlps)

    def _trajectory(self, attempt: Attempt) -> Trajectory | Deferred:
        return self._kept.deferred(attempt, self._values) or super()._trajectory(attempt)
