"""A problem ready to be transcribed: its guess, magnitudes and meshes."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import gc
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.direct.options import Shooting, adapts_steps, derivative_sources, options_by_phase, refines
from vms.direct.refinement import steps
from vms.direct.refinement.extract import trajectory_of
from vms.direct.refinement.first_mesh import DEFAULT_DEGREE, DEFAULT_SEGMENTS, first_mesh
from vms.direct.refinement.stiff_meshes import (
    implicit_if_stiff,
    is_implicit_by_request,
    lasting_defects,
    may_become_implicit,
)
from vms.direct.solvers.runs import at_rest
from vms.direct.transcription.mesh import Mesh
from vms.direct.transcription.nlp import Nlp
from vms.direct.transcription.transcription import Transcription
from vms.model.guess import EndValueGuess, Guess
from vms.model.records import Model, PhaseModel
from vms.model.scales import Scales
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.solution import Solution
from vms.solution.trajectory import SolvedGuess, Trajectory, TrajectoryGuess, scales_along
from vms.solution.verify import tolerances_of
from vms.symbolic import Symbol

# A guess may pass close to a singularity that the answer avoids, so it earns only so much effort.
_MOST_STEPS_AT_A_GUESS = 64
_MOST_SEGMENTS_AT_A_GUESS = 640
# How far a state's own tolerance may lie below the accuracy before it sets the adaptive steps.
_LOOSENESS = 100
# Scaled misses of the next segment's start: a guess that is nearly a solution, a segment that diverges, and worse.
_SLIGHT_DEFECT, _DIVERGED_DEFECT, _BLOWN_UP_DEFECT = 1e-3, 1.0, 10.0
# A diverged segment is halved down to this part of the phase, and no further unless it blows up.
_MOST_SEGMENTS_IF_DIVERGED = 40
# The part of a diverged segment's integration error that counts in the choice of its steps.
_DIVERGED_STEP_SHARE = 1e-3
# The steps for a guess with defects are chosen for this accuracy at least.
_LOOSEST_ACCURACY = 1e-6
# A scaled defect, or a slope of one, that may be due to unstable steps.
_UNSTABLE = 1e3
# A segment is short beside the motion if one step integrates it to this relative error.
_BURN_RESOLUTION = 1e-3


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Many phases make many lasting objects, and Python's collector would walk them all again and again."""
    # A thread that finds it off must leave it alone: the one that paused it may be turning it on.
    if was_on := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@dataclass(frozen=True, eq=False)
class Setup:
    """`step_share` is the part of the tolerances given to integration errors; the rest is for their growth.

    `allowed` is the error allowed in the objective, once a solution has shown it, and `coarser_gap` what that
    solution was estimated to lack. Bounds far from the guess are left out of the NLP, unless `far_bounds`.
    """

    model: Model
    options: Shooting
    parameters: Mapping[str, Any] | None
    guess: Guess
    scales: Scales
    meshes: dict[str, Mesh]
    step_share: float = 1e-2
    allowed: float | None = None
    coarser_gap: float = 0.0
    far_bounds: bool = False

    @classmethod
    @_collector_paused()
    def of(cls, model: Model, method: Any, earlier: Solution | None, parameters: Mapping[str, Any] | None) -> Setup:
        by_phase, options = options_by_phase(model, method)
        guess, scales = _guess_and_scales(model, parameters, earlier._trajectory if earlier else None)
        meshes = {p.name: first_mesh(p, by_phase[p.name], options, guess, scales, earlier) for p in model.phases}
        return cls(model, options, parameters, guess, scales, meshes)

    @property
    def segments(self) -> int:
        return sum(mesh.segments for mesh in self.meshes.values())

    @property
    def has_fixed_controls(self) -> bool:
        return any(mesh.has_fixed_controls for mesh in self.meshes.values())

    @property
    def refines(self) -> bool:
        return any(refines(mesh.options) for mesh in self.meshes.values())

    @property
    def is_settled(self) -> bool:
        """Whether the user has chosen all the segments and steps."""
        return all(mesh.options.steps and not refines(mesh.options) for mesh in self.meshes.values())

    def with_parameters(self, parameters: Mapping[str, Any] | None, values: Mapping[Symbol, float]) -> Setup:
        """With the same guess and magnitudes. `values` are those of all the parameters."""
        guess = copy.copy(self.guess)
        guess.point = {**guess.point, **values}
        return dataclasses.replace(self, parameters=parameters, guess=guess)

    def starting_from(self, trajectory: Trajectory) -> Setup:
        """`trajectory` is one of this very problem."""
        return dataclasses.replace(self, guess=SolvedGuess(trajectory), scales=scales_along(trajectory))

    def without_state_guesses(self) -> Setup:
        """With the states between their end values, as if the user had guessed only the rest."""
        guess = EndValueGuess(self.model, self.parameters)
        return dataclasses.replace(self, guess=guess, scales=Scales(self.model, guess))

    def with_free_controls(self) -> Setup:
        """With fixed knots and free controls, on which the solver has to find the arcs again."""
        meshes = {}
        for phase in self.model.phases:
            mesh = self.meshes[phase.name]
            has_throttle_floor = mesh.has_fixed_controls and bool(hamiltonian_of(phase).throttles)
            meshes[phase.name] = dataclasses.replace(mesh.on(mesh.knots), has_throttle_floor=has_throttle_floor)
        return dataclasses.replace(self, meshes=meshes)

    def with_options(self, **changes: Any) -> Setup:
        """With other settings in every phase."""
        meshes = {
            name: dataclasses.replace(mesh, options=dataclasses.replace(mesh.options, **changes))
            for name, mesh in self.meshes.items()
        }
        return dataclasses.replace(self, meshes=meshes)

    def coarser(self) -> Setup | None:
        """With fewer segments in each phase that has many. None if that would save little.

        Knots that the user has placed one by one may all be needed.
        """
        if any(np.ndim(mesh.options.segments) for mesh in self.meshes.values()):
            return None
        meshes = {}
        for name, mesh in self.meshes.items():
            count = min(max(mesh.segments // 5, DEFAULT_SEGMENTS), mesh.segments)
            meshes[name] = mesh.on(mesh.knots[np.linspace(0, mesh.segments, count + 1).round().astype(int)])
        coarse = dataclasses.replace(self, meshes=meshes)
        return coarse if 4 * coarse.segments <= self.segments else None

    @_collector_paused()
    def nlp(self) -> Nlp:
        tolerances = tolerances_of(self.model, self.scales, self.options.accuracy)
        finest = min(tolerances[x] / self.scales[x] for phase in self.model.phases for x in phase.x)
        step_tolerance = max(1e-3 * self.step_share * min(self.options.accuracy, _LOOSENESS * finest), 1e-15)
        transcription = Transcription(self.model, self.meshes, self.guess, self.scales, step_tolerance, self.far_bounds)
        # The barrier has a term for each bound, so the objective must grow with the mesh to hold its own.
        return Nlp(transcription, derivative_sources(self.options), self.segments)

    def fitted(self, push: float) -> tuple[Setup, Nlp]:
        """With enough steps, and segments if the mesh may change, to integrate the guess."""
        nlp = self.nlp()
        if any(is_implicit_by_request(mesh) and refines(mesh.options) for mesh in self.meshes.values()):
            setup = self._suited_to_stiffness(nlp, nlp.inside(nlp.start, push))
            return setup._fitted(setup.nlp(), push) if setup else self._fitted(nlp, push)
        return self._fitted(nlp, push)

    def _fitted(self, nlp: Nlp, push: float) -> tuple[Setup, Nlp]:
        tolerances, setup = tolerances_of(self.model, self.scales, self.options.accuracy), self
        for turn in range(0 if self.is_settled else 12):
            x = nlp.inside(nlp.start, push)
            rows = np.nan_to_num(abs(nlp.all_rows(x) * nlp.row_factors), nan=np.inf)
            defects = {phase.name: lasting_defects(nlp, x, phase, rows) for phase in self.model.phases}
            if turn == 0 and not rows.max() < _UNSTABLE and (implicit := self._implicit_where_stiff(nlp, x)):
                return implicit._fitted(implicit.nlp(), push)
            ratios = steps.step_errors(nlp, x, tolerances, self.step_share)
            # The solver has far to go from a guess with defects, and would gain from loose steps on its way.
            if self.refines and max(worst.max() for worst in defects.values()) > _SLIGHT_DEFECT:
                ratios = {
                    name: part * max(self.options.accuracy / _LOOSEST_ACCURACY, 1) for name, part in ratios.items()
                }
            meshes = {p.name: setup._fitted_mesh(p, ratios[p.name], defects[p.name]) for p in self.model.phases}
            if all(np.array_equal(meshes[name].steps, mesh.steps) for name, mesh in setup.meshes.items()):
                break
            segments, setup = setup.segments, dataclasses.replace(setup, meshes=meshes)
            if setup.segments == segments:
                nlp.take_steps(meshes)
            else:
                nlp = setup.nlp()
        # A guess at rest has no defects however unstable the steps are, but their slopes show it.
        x = nlp.inside(nlp.start, push)
        if not abs(nlp.jacobian(x)).max(initial=0) < _UNSTABLE and (implicit := self._implicit_where_stiff(nlp, x)):
            return implicit._fitted(implicit.nlp(), push)
        return setup, nlp

    def _implicit_where_stiff(self, nlp: Nlp, x: np.ndarray) -> Setup | None:
        """None if no phase needs to change its integrator."""
        if not any(map(may_become_implicit, self.meshes.values())):
            return None
        setup = self._suited_to_stiffness(nlp, x)
        changes = setup and any(setup.meshes[name].options is not mesh.options for name, mesh in self.meshes.items())
        return setup if changes else None

    def _suited_to_stiffness(self, nlp: Nlp, x: np.ndarray) -> Setup | None:
        """With implicit steps and graded meshes where the guess `x` calls for them. None if it does nowhere."""
        with np.errstate(all="ignore"):
            guess = trajectory_of(nlp, at_rest(nlp, x))
        meshes = {p.name: implicit_if_stiff(self.meshes[p.name], p, guess, True) for p in self.model.phases}
        return None if meshes == self.meshes else dataclasses.replace(self, meshes=meshes)

    def _fitted_mesh(self, phase: PhaseModel, ratios: np.ndarray, defects: np.ndarray) -> Mesh:
        mesh, ratios = self.meshes[phase.name], np.maximum(ratios, 0.01)
        if not refines(mesh.options):
            return steps.with_steps(mesh, ratios, 64 * _MOST_STEPS_AT_A_GUESS)
        # The steps of a segment that diverges say little about those of the answer.
        ratios = np.where(
            (defects > _DIVERGED_DEFECT) & (mesh.steps >= 4), np.maximum(ratios * _DIVERGED_STEP_SHARE, 0.01), ratios
        )
        finer = steps.with_steps(mesh, ratios, _MOST_STEPS_AT_A_GUESS)
        # Halving helps a segment that diverges, but never mends a jump in the guess: hence the limits.
        shortest = 1.5 / np.where(defects > _BLOWN_UP_DEFECT, _MOST_SEGMENTS_AT_A_GUESS, _MOST_SEGMENTS_IF_DIVERGED)
        diverged = (defects > _DIVERGED_DEFECT) & (np.diff(mesh.knots) > shortest) & (finer.steps == mesh.steps)
        parts = np.maximum(steps.parts_for_steps(finer), 1 + diverged)
        if mesh.has_throttle_floor and not adapts_steps(mesh.options):
            # A constant throttle shows each burn only on segments that are short beside the motion.
            errors = ratios * min(self.options.accuracy, _LOOSEST_ACCURACY)
            natural = mesh.steps * (errors / _BURN_RESOLUTION) ** (1 / 8)
            parts = np.maximum(parts, np.where(defects < _DIVERGED_DEFECT, np.ceil(natural).clip(1, 4), 1).astype(int))
        if not mesh.segments < parts.sum() <= min(_MOST_SEGMENTS_AT_A_GUESS, self.options.max_segments):
            return finer
        if mesh.options.control_degree is None and parts.sum() > DEFAULT_SEGMENTS and not mesh.has_fixed_controls:
            finer = dataclasses.replace(finer, degree=min(mesh.degree, DEFAULT_DEGREE))
        return dataclasses.replace(finer.split(parts), has_throttle_floor=mesh.has_throttle_floor)


def _guess_and_scales(
    model: Model, parameters: Mapping[str, Any] | None, earlier: Trajectory | None
) -> tuple[Guess, Scales]:
    if earlier is None:
        guess = Guess(model, parameters)
        scales = Scales(model, guess)
        if scales.idle & guess.unguessed:
            guess = Guess(model, parameters, {symbol: scales[symbol] for symbol in scales.idle})
        return guess, scales
    guess = TrajectoryGuess(model, parameters, earlier)
    return guess, Scales(model, guess, guess.scales())
