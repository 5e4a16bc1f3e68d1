"""The solve on one mesh: IPOPT's settings, and the other starts to try when a run fails."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.direct.options import BFGS, BUILTIN, Shooting, adapts_steps
from vms.direct.refinement import steps
from vms.direct.refinement.extract import trajectory_of
from vms.direct.refinement.first_nlps import COLD_PUSH, WARM_PUSH, FirstNlps, finite_start, is_far_off, simulation_of
from vms.direct.refinement.setup import Setup
from vms.direct.refinement.stiff_meshes import may_become_implicit, with_implicit_steps
from vms.direct.refinement.stopping import StallDetector, complementarity, negligible_gain, stopping_rule
from vms.direct.solvers import kkt
from vms.direct.solvers.interior.running import run_interior
from vms.direct.solvers.runs import Iterate, Run, at_rest
from vms.direct.transcription.nlp import Nlp
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.stiffness import has_unstable_steps

_ESCAPES = 2
# Scaled integration errors that sum to this over a phase make its solution meaningless.
_ARTEFACT = 0.05

# A low theta_max_fact keeps IPOPT from trading a far worse violation for a better objective.
FIRST_SETTINGS = {
    "mu_strategy": "adaptive",
    "bound_push": COLD_PUSH,
    "bound_frac": COLD_PUSH,
    "theta_max_fact": 4.0,
    "first_hessian_perturbation": 0.1,
    "perturb_inc_fact_first": 8.0,
}
_STEADY = {**FIRST_SETTINGS, "mu_strategy": "monotone"}
# A large first shift of the Hessian shortens the steps while it is indefinite.
_DAMPED = {**_STEADY, "first_hessian_perturbation": 1.0, "min_hessian_perturbation": 1e-2, "max_iter": 200}
_NEAR = {**_STEADY, "mu_init": 1e-3, "bound_push": 1e-4, "bound_frac": 1e-4}
_ROUGH = {
    **FIRST_SETTINGS,
    "tol": 1e-3,
    "constr_viol_tol": 1e-6,
    "compl_inf_tol": 1e-3,
    "mu_min": 1e-4,
    "max_iter": 100,
}
_AFTER_ROUGH = {**_NEAR, "mu_init": 1e-4, "mu_linear_decrease_factor": 0.05, "max_iter": 150}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = {
    **FIRST_SETTINGS,
    "mu_init": 1e-6,
    "first_hessian_perturbation": 1e-4,
    "max_iter": 200,
    **{f"warm_start_{name}": WARM_PUSH for name in _PUSHES},
}
# No other start is likely to be nearer than the solution on the last mesh.
_REFINED = {**_WARM, "max_iter": 1000}
# With the right arcs it takes a few iterations.
_FIXED_CONTROLS = {**_WARM, "max_iter": 100}
# A barrier that rose again would push short burns off their places.
_FIXED_BURNS = {**_FIXED_CONTROLS, "mu_max": 1e-6}


@dataclass(frozen=True, eq=False)
class Attempt:
    """A run, and what it ran on. `last_gain` is what its last iterations gained, if it was stopped as too slow."""

    setup: Setup
    nlp: Nlp
    run: Run
    last_gain: float | None = None

    @property
    def is_on_scale(self) -> bool:
        """Whether the objective has about the size that the scales foresaw."""
        objective = abs(self.nlp.all_rows(self.run.iterate.x)[0])
        return objective > 1e-2 * min(self.setup.scales.objective_spread, self.setup.scales["objective"])

    def is_minimum(self) -> bool | None:
        """By the second-order conditions. None if they cannot be told, as short of a stationary point."""
        return None if self.last_gain is not None else self.run.certified or kkt.is_minimum(self.nlp, self.run.iterate)

    @property
    def objective(self) -> float:
        """In the user's units, with the sign that is minimised."""
        return float(self.nlp.all_rows(self.run.iterate.x)[0] + self.nlp.transcription.objective_offset)


def _is_artefact(attempt: Attempt) -> bool:
    """Whether a run has met its constraints only by the errors of its steps."""
    errors = steps.step_errors(attempt.nlp, attempt.run.iterate.x, attempt.setup.scales, 1.0)
    return max(ratios.mean() for ratios in errors.values()) > _ARTEFACT


def _has_throttles(setup: Setup) -> bool:
    return any(hamiltonian_of(phase).throttles for phase in setup.model.phases)


def cold_settings(setup: Setup) -> dict[str, Any]:
    """A throttle times a direction is far from convex, and an adaptive barrier falls before the burns are found."""
    return _STEADY if _has_throttles(setup) else FIRST_SETTINGS


def _has_shrunk(attempt: Attempt) -> bool:
    """Whether a run ended with a phase of less than half its guessed duration."""
    layout, z = attempt.nlp.transcription.layout, attempt.nlp.unscaled(attempt.run.iterate.x)
    limits = np.array([[layout.index[limit] for limit in phase.limits] for phase in layout.model.phases])
    return bool((2 * np.diff(z[limits]) < np.diff(layout.start[limits])).any())


class Attempts:
    """Runs the solver from one start after another, and keeps count. `latest` is the last run of any kind."""

    def __init__(self, options: Shooting, watch: Callable[[Nlp, int, float, float], None], warm_only: bool) -> None:
        self.options, self.watch, self.warm_only = options, watch, warm_only
        self.iterations = 0
        self.solver_seconds = self.derivative_seconds = 0.0
        self.latest: Attempt | None = None

    def _run(
        self, setup: Setup, nlp: Nlp, start: np.ndarray | Iterate, settings: dict[str, Any], may_rest: bool = True
    ) -> Attempt:
        stopping, negligible = stopping_rule(setup, nlp), negligible_gain(setup, nlp)
        if nlp.sources["hessian"] == BFGS:
            settings = {**settings, "max_iter": 10000}

        stall = StallDetector(stopping, negligible)

        def watched(solver: Callable[..., Run], *options: Any) -> Run:
            def watch(iteration: int, objective: float, violation: float) -> bool:
                self.watch(nlp, self.iterations + iteration, objective, violation)
                return not stall.is_seen(iteration, objective, violation)

            run = solver(nlp, start, {**stopping, **settings}, *options, watch)
            self.iterations += run.iterations
            self.solver_seconds += run.solver_seconds
            self.derivative_seconds += run.derivative_seconds
            self.latest = Attempt(setup, nlp, run)
            if run.error is not None:
                raise run.error
            return run

        run = watched(run_interior) if self.options.solver == BUILTIN and nlp.size else None
        if run is None or not run.converged:
            # The built-in solver does without loading IPOPT.
            from vms.direct.solvers.ipopt import run_ipopt

            run = watched(run_ipopt, self.options.ipopt)
            run = run if stall.last_gain is None else dataclasses.replace(run, converged=True)
        if nlp.transcription.layout.breaks_bounds(nlp.unscaled(run.iterate.x)):
            return self._run_within_far_bounds(setup, settings)
        if stall.last_gain is not None and may_rest and complementarity(nlp, run.iterate) > 30 * negligible:
            # It had only come to rest on a barrier that is still high.
            return self._run(setup, nlp, run.iterate, _REFINED, may_rest=False)
        if run.converged:
            # The solver's own test is not the last word: the constraints are measured again, after a Newton step.
            x = run.iterate.x if run.certified else kkt.polished(nlp, run.iterate.x)
            run = dataclasses.replace(run, iterate=dataclasses.replace(run.iterate, x=x))
            if not abs(nlp.violations(x)).max(initial=0) <= max(self.options.tolerance, self.options.accuracy):
                run = dataclasses.replace(run, converged=False, reason="IPOPT stopped before the constraints were met")
        self.latest = Attempt(setup, nlp, run, stall.last_gain and stall.last_gain / nlp.row_factors[0])
        return self.latest

    def _run_within_far_bounds(self, setup: Setup, settings: dict[str, Any]) -> Attempt:
        setup = dataclasses.replace(setup, far_bounds=True)
        nlp = setup.nlp()
        return self._run(setup, nlp, nlp.start, {**settings, "bound_mult_init_method": "mu-based"})

    def _warm(self, setup: Setup, nlp: Nlp, settings: dict[str, Any] = _WARM) -> Iterator[Attempt]:
        estimate = kkt.with_multipliers(nlp, nlp.inside(nlp.start, WARM_PUSH))
        if setup.has_fixed_controls:
            settings = _FIXED_BURNS if _has_throttles(setup) else _FIXED_CONTROLS
        if estimate is not None:
            yield self._run(setup, nlp, estimate, settings)
        if not setup.has_fixed_controls:
            yield self._run(setup, nlp, nlp.start, _NEAR)

    def _from_coarse(self, first_nlps: FirstNlps) -> Iterator[Attempt]:
        """Most iterations go into finding the shape of the answer, which a few segments show as well as many."""
        if first_nlps.coarse is None:
            return
        setup, (coarse, nlp) = first_nlps.setup, first_nlps.coarse
        rough = self._run(coarse, nlp, nlp.start, _ROUGH)
        if rough.run.converged and not _is_artefact(rough):
            near = setup.starting_from(trajectory_of(nlp, rough.run.iterate))
            nlp = near.nlp()
            yield self._run(near, nlp, nlp.start, _AFTER_ROUGH)

    def _projected(self, setup: Setup, nlp: Nlp) -> Iterator[Attempt]:
        x = nlp.inside(nlp.start, COLD_PUSH)
        for x in kkt.projected(nlp, x, 100, 1e-4):  # noqa: B020
            self.watch(
                nlp, self.iterations, *(float(part) for part in (nlp.functions(x)[0], abs(nlp.violations(x)).max()))
            )
        setup, nlp = setup.starting_from(trajectory_of(nlp, at_rest(nlp, x))).fitted(COLD_PUSH)
        yield self._run(setup, nlp, nlp.start, _STEADY)

    def _prolonged(self, setup: Setup, nlp: Nlp) -> Iterator[Attempt]:
        """Too little time is a trap, since a phase of no duration has small defects. Forbid it for a while."""
        layout = nlp.transcription.layout
        ends = np.array([layout.index[phase.limits[1]] for phase in setup.model.phases])
        starts = np.array([layout.index[phase.limits[0]] for phase in setup.model.phases])
        free = layout.is_free(ends)
        if not free.any():
            return
        columns, lower = np.searchsorted(nlp.free, ends[free]), nlp.x_lower
        for factor in (1, 4, 16):
            wanted = (layout.start[starts] + factor * (layout.start[ends] - layout.start[starts]))[free] / nlp.scale[
                columns
            ]
            nlp.x_lower = lower.copy()
            nlp.x_lower[columns] = np.minimum(wanted, 0.1 * lower[columns] + 0.9 * nlp.x_upper[columns])
            try:
                held = self._run(setup, nlp, nlp.start, _STEADY)
            finally:
                nlp.x_lower = lower
            if held.run.converged and held.nlp is nlp:
                x = held.run.iterate.x
                yield held if (x[columns] > wanted + COLD_PUSH).all() else self._run(setup, nlp, x, _NEAR)

    def _cold(self, first_nlps: FirstNlps) -> Iterator[Attempt]:
        """The guess and its simulation, the one with smaller defects first; then each again from its projection."""
        if self.warm_only:
            return
        setup, nlp = first_nlps.setup, first_nlps.nlp
        starts = [(setup, nlp)]
        far_off = is_far_off(nlp) if first_nlps.far_off is None else first_nlps.far_off
        shrunk = False
        if not far_off:
            yield (first := self._run(setup, nlp, nlp.start, cold_settings(setup)))
            if shrunk := _has_shrunk(first):
                yield from self._prolonged(setup, nlp)
        if simulation := first_nlps.simulation if first_nlps.far_off else simulation_of(first_nlps.plain, nlp):
            yield self._run(*simulation, simulation[1].start, _STEADY)
            starts.insert(0 if far_off else 1, simulation)
        if far_off:
            yield self._run(setup, nlp, nlp.start, cold_settings(setup))
        if not shrunk:
            yield from self._prolonged(*starts[0])
        for start in starts:
            yield from self._projected(*start)

    def _with_free_controls(self, setup: Setup) -> Iterator[Attempt]:
        """Switches that were read wrongly can leave no way to meet the constraints."""
        if setup.has_fixed_controls:
            setup = setup.with_free_controls()
            nlp = setup.nlp()
            yield self._run(setup, nlp, nlp.start, _NEAR)
            if not self.warm_only:
                yield self._run(setup, nlp, nlp.start, FIRST_SETTINGS)

    def _best(self, *series: Iterator[Attempt]) -> Attempt:
        """The first run that converges; else the one that ends nearest to the constraints."""
        best, least = None, np.inf
        limited = any(name.startswith("max_") for name in self.options.ipopt)
        for attempt in (attempt for attempts in series for attempt in attempts):
            if attempt.run.converged or (limited and "limit" in attempt.run.reason):
                return attempt
            violation = np.nan_to_num(abs(attempt.nlp.violations(attempt.run.iterate.x)).sum(), nan=np.inf)
            if best is None or violation < least:
                best, least = attempt, violation
        assert best is not None
        self.latest = best
        return best

    def first(self, first_nlps: FirstNlps) -> Attempt:
        """Solve from the user's guess."""
        setup, nlp, warm = first_nlps.setup, first_nlps.nlp, first_nlps.warm
        self.latest = Attempt(setup, nlp, Run(at_rest(nlp, nlp.start), False, "not started", 0, 0.0, 0.0, None, None))
        starts = self._warm(setup, nlp) if warm else self._from_coarse(first_nlps)
        attempt = self._best(
            starts, self._with_free_controls(setup), self._or_implicit(self._cold(first_nlps), first_nlps.plain)
        )
        setup = attempt.setup if attempt.nlp.transcription.stiff_phases else setup
        chosen = any(mesh.options.steps or adapts_steps(mesh.options) for mesh in setup.meshes.values())
        if warm or chosen or not attempt.run.converged or not _is_artefact(attempt):
            return attempt
        implicit = next((other for other in self._implicit(attempt, first_nlps.plain) if other.run.converged), None)
        return implicit or self._with_true_steps(setup, attempt)

    def _implicit(self, attempt: Attempt, plain: Setup) -> Iterator[Attempt]:
        """From the guess again, with implicit steps in the phases where a run has come to their limit of stability."""
        phases = [phase for phase in plain.model.phases if may_become_implicit(attempt.setup.meshes[phase.name])]
        if not phases or self.warm_only:
            return
        with np.errstate(all="ignore"):
            reached = trajectory_of(attempt.nlp, attempt.run.iterate)
        if names := [phase.name for phase in phases if has_unstable_steps(reached, phase)]:
            meshes = {**plain.meshes, **{name: with_implicit_steps(plain.meshes[name]) for name in names}}
            plain = dataclasses.replace(plain, meshes=meshes)
            if start := finite_start(plain):
                yield from self._cold(FirstNlps(plain, *start, warm=False))

    def _or_implicit(self, attempts: Iterator[Attempt], plain: Setup) -> Iterator[Attempt]:
        """Equations may become stiff only on the way to the answer, which the first run then shows."""
        for number, attempt in enumerate(attempts):
            yield attempt
            if number == 0:
                yield from self._implicit(attempt, plain)

    def _with_true_steps(self, setup: Setup, artefact: Attempt) -> Attempt:
        """From the guess again, with adaptive steps that leave no error to gain from, and gently."""
        exact = setup.with_options(integrator="dop853")
        for settings in (_DAMPED, FIRST_SETTINGS):
            nlp = exact.nlp()
            if (other := self._run(exact, nlp, nlp.start, settings)).run.converged:
                near, nlp = setup.starting_from(trajectory_of(nlp, other.run.iterate)).fitted(WARM_PUSH)
                if (found := self._best(self._warm(near, nlp))).run.converged:
                    return found
        return artefact

    def again(self, setup: Setup) -> Attempt:
        """Solve on a finer mesh."""
        nlp = setup.nlp()
        return self._best(
            self._warm(setup, nlp, _REFINED),
            self._with_free_controls(setup),
            self._cold(FirstNlps(setup, setup, nlp, warm=True)),
        )

    def off_saddle(self, saddle: Attempt) -> Attempt | None:
        """A run from near a saddle point, where a symmetric guess can leave IPOPT. None if none converges."""
        nlp, x, random = saddle.nlp, saddle.run.iterate.x, np.random.default_rng(0)
        for _ in range(_ESCAPES):
            other = self._run(saddle.setup, nlp, x + random.normal(0, 0.02, nlp.size), FIRST_SETTINGS)
            if other.run.converged:
                return other
        return None
