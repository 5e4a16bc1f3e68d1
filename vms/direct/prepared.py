"""The opening of a solve, kept for solves with other parameters or guesses."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from vms._errors import model_error
from vms.direct import diagnose
from vms.direct.attempts import Attempt
from vms.direct.extract import outline_of
from vms.direct.layout import Layout
from vms.direct.opening import COLD_PUSH, WARM_PUSH, Opening
from vms.direct.runs import TURN
from vms.direct.setup import Setup
from vms.direct.solver import DirectSolve, final_trajectory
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
        self._opening = opening = Opening.of(Setup.of(model, method, earlier, parameters), earlier is not None)
        self._starts = {
            nlp: nlp.start for _, nlp in filter(None, [(None, opening.nlp), opening.coarse, opening.simulation])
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

    def _with(self, earlier: Solution | None, named: Mapping[str, Any], values: Mapping[Symbol, float]) -> Opening:
        opening, nlp = self._opening, self._opening.nlp
        plain, setup = (own.with_parameters(named, values) for own in (opening.plain, opening.setup))
        if earlier is None:
            coarse, simulation = (
                own and (own[0].with_parameters(named, values), own[1]) for own in (opening.coarse, opening.simulation)
            )
            return dataclasses.replace(opening, plain=plain, setup=setup, coarse=coarse, simulation=simulation)
        guess = TrajectoryGuess(self.model, named, earlier._trajectory)
        nlp.start = Layout(self.model, setup.meshes, guess, setup.scales).start[nlp.free] / nlp.scale
        plain, setup = (dataclasses.replace(own, guess=guess) for own in (plain, setup))
        return Opening(plain, setup, nlp, warm=True)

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
                opening = self._with(earlier, named, values)
                if (earlier is not None or values != self._values) and _is_faulty(opening):
                    # A fresh start either finds a way round, or names the fault.
                    return DirectSolve(self.model, self.method, earlier or self._earlier, named, progress).solve()
                return _Repeat(self, opening, values, progress).solve()
            finally:
                self._solving = False

    def deferred(self, attempt: Attempt, values: Mapping[Symbol, float]) -> Deferred | None:
        """None for an NLP that is not kept here, and where the user's code is called: that may change."""
        nlp, x = attempt.nlp, attempt.run.iterate.x
        if nlp not in self._starts or nlp.calls_python or any(phase.eliminated for phase in self.model.phases):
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


def _is_faulty(opening: Opening) -> bool:
    nlp = opening.nlp
    x = nlp.inside(nlp.start, WARM_PUSH if opening.warm else COLD_PUSH)
    return bool(diagnose.find_fault(nlp, x) or diagnose.fixed_violation(nlp, x, 0.1 * opening.setup.options.accuracy))


class _Repeat(DirectSolve):
    def __init__(self, kept: Kept, opening: Opening, values: Mapping[Symbol, float], progress: Watcher | None) -> None:
        super().__init__(kept.model, kept.method, None, None, progress)
        self._kept, self._kept_opening, self._values = kept, opening, values

    def _opening(self) -> AbstractContextManager[Opening]:
        return nullcontext(self._kept_opening)

    def _trajectory(self, attempt: Attempt) -> Trajectory | Deferred:
        return self._kept.deferred(attempt, self._values) or super()._trajectory(attempt)
