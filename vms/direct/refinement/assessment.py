"""How far the solution of one NLP is from an accurate answer, judged on the solution's own magnitudes."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from vms.direct.options import adapts_steps, refines
from vms.direct.refinement import next_mesh, steps
from vms.direct.refinement.extract import trajectory_of
from vms.direct.refinement.restarts import Attempt
from vms.direct.refinement.root_guesses import renew_root_guesses
from vms.direct.refinement.setup import Setup
from vms.direct.refinement.stiff_meshes import implicit_if_stiff
from vms.direct.refinement.stopping import complementarity
from vms.model.records import Constraint, PhaseModel
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.report import Check
from vms.solution.trajectory import SolvedGuess, scales_along
from vms.solution.verify import Inspection

# An objective whose magnitude falls by more than this was solved on the wrong scales.
_WRONG_SCALE = 100
# The parts of the objective's tolerance that the barrier may leave, and at which the next mesh aims.
_BARRIER_SHARE, _GAIN_AIM = 0.3, 0.3
# The estimated gain lies above the true one. Up to this factor, an objective that has stopped changing overrules it.
_MOST_OVERESTIMATE = 100
# A run that was stopped for slow progress is taken to lack this multiple of its last gain.
_GAINS_TO_COME = 10
# Switches that are good enough stay near, or the solver would creep along flat valleys for no gain that counts.
_REACH_ONCE_OPTIMAL = 0.02


class Assessment:
    """`tolerance` is the error allowed in the objective. Each check is made when it is first needed."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self.setup = attempt, attempt.setup
        self.objective, accuracy = attempt.objective, self.setup.options.accuracy
        trajectory = trajectory_of(attempt.nlp, attempt.run.iterate)
        self.has_jumping_root = renew_root_guesses(trajectory)
        self.scales = scales_along(trajectory)
        self.trajectory = dataclasses.replace(trajectory, scales=self.scales)
        self.tolerance = self.scales.objective_tolerance(self.setup.model.sign * self.objective, accuracy)
        self.inspection = Inspection(self.trajectory, accuracy, attempt.nlp.transcription.stiff_phases, quick=True)
        self.movable = [p for p in self.setup.model.phases if refines(self.setup.meshes[p.name].options)]
        self.barrier_gap = (
            complementarity(attempt.nlp, attempt.run.iterate) / attempt.nlp.row_factors[0] if self.movable else 0.0
        )
        self._solver_gap = max(self.barrier_gap / _BARRIER_SHARE, _GAINS_TO_COME * (attempt.last_gain or 0.0))

    @property
    def is_badly_scaled(self) -> bool:
        return self.setup.scales.objective_spread > _WRONG_SCALE * self.scales.objective_spread

    def _weights(self, phase: PhaseModel) -> dict[Constraint, np.ndarray]:
        """Each path constraint's multipliers in the objective's units, summed at each segment's ends and inside."""
        nlp, count, found = self.attempt.nlp, self.setup.meshes[phase.name].segments, {}
        for path, groups in nlp.transcription.phases[phase.name].path_rows.items():
            weights = abs(nlp.row_weights(self.attempt.run.iterate.multipliers, 1.0)) / nlp.row_factors[0]
            found[path] = np.zeros((2, count))
            for segments, rows, inside in groups:
                found[path][int(inside), segments] += weights[rows].sum(axis=1)
        return found

    @functools.cached_property
    def _paths(self) -> dict[str, tuple[dict[Constraint, np.ndarray], np.ndarray]]:
        """Each phase's `PhaseErrors.paths` and `active`.

        An excess also counts by what it takes off the objective, which is its product with the multiplier.
        """
        found = {}
        for phase in self.movable:
            weights, pure = self._weights(phase), hamiltonian_of(phase).pure
            active, ratios = np.zeros(self.setup.meshes[phase.name].segments, dtype=bool), {}
            for path in (path for path in pure if path in weights):
                size = self.scales.get(path) or self.scales[path.expression]
                active |= weights[path][1] * size > 100 * (self.barrier_gap + 0.01 * self.tolerance)
            for path, (check, excess) in self.inspection.solved_paths[phase.name].items():
                heights = np.maximum(excess.heights, 0)
                if heights.max() > 0:
                    bought = 0.3 * float(np.sum(weights.get(path, 0.0) * np.minimum(heights, 1e300))) / self.tolerance
                    with np.errstate(over="ignore", invalid="ignore"):
                        ratios[path] = np.fmax(heights / check.tolerance, bought * heights / heights.max())
            found[phase.name] = ratios, active
        return found

    @functools.cached_property
    def path_ratio(self) -> float:
        """The largest excess of a path constraint along the solver's own states, over what is allowed."""
        return max((ratios.max() for paths, _ in self._paths.values() for ratios in paths.values()), default=0.0)

    @functools.cached_property
    def gap(self) -> float:
        """An estimate from above of the distance to the optimal objective."""
        gains = sum(self.inspection.optimality[phase.name].gains.sum() for phase in self.movable)
        return max(float(gains), self._solver_gap)

    @functools.cached_property
    def _fixed_control_gap(self) -> float:
        """The part of the gap that is due to controls held on the wrong bound. Finer segments do not test that."""
        fixed = {name: ~np.isnan(mesh.fixed_controls) for name, mesh in self.setup.meshes.items()}
        return float(
            sum((self.inspection.optimality[p.name].shares.sum(axis=1) * fixed[p.name]).sum() for p in self.movable)
        )

    def is_optimal(self, coarser: Assessment | None) -> bool:
        """`coarser` is the solution before, if this one's mesh was made to gain on it."""
        if self.gap <= self.tolerance:
            return True
        if coarser is None or self._fixed_control_gap > self.tolerance or self._solver_gap > self.tolerance:
            return False
        # The gain that was taken, beside the estimate's fall, shows by how much the estimate overstates.
        change, fall = abs(coarser.objective - self.objective), coarser.gap - coarser._fixed_control_gap - self.gap
        return fall > self.gap and self.gap * max(2 * change / fall, 1 / _MOST_OVERESTIMATE) <= self.tolerance

    @functools.cached_property
    def failures(self) -> list[Check]:
        """The checks of the propagated trajectory that fail or nearly do, worst first."""
        inspection = self.inspection
        paths = [check for phase in self.movable for check, _ in inspection.propagated_paths[phase.name].values()]
        failed = [check for check in inspection.propagation_checks if not check.ratio <= 0.5]
        return sorted(failed + [check for check in paths if not check.ratio <= 0.95], key=lambda check: -check.ratio)

    @property
    def is_feasible(self) -> bool:
        return self.path_ratio <= next_mesh.PATH_LIMIT and not self.failures

    def shortfalls(self) -> list[str]:
        """What is not met, in words."""
        checks = [check for p in self.movable for check, _ in self.inspection.solved_paths[p.name].values()]
        broken = [check for check in checks if not check.passed] or self.failures
        gap = [f"the objective may be {self.gap:.3g} from the optimum"] if self.gap > self.tolerance else []
        return [*map(str, broken[:2]), *gap] or ["a path constraint is broken between the nodes, which lowers the cost"]

    def _step_share(self) -> float:
        """The propagation shows how much the present step errors grow; allow a tenth of what would just pass."""
        share, ratio = self.setup.step_share, self.failures[0].ratio
        worst = max(ratios.max() for ratios in self._step_errors(share).values())
        # Fixed steps are chosen from the measured errors; adaptive ones heed only the share.
        if any(adapts_steps(mesh.options) for mesh in self.setup.meshes.values()):
            worst = 1
        return share * float(np.clip(worst / (10 * ratio), 1e-4, 1) if np.isfinite(ratio) else 0.1)

    def _step_errors(self, share: float) -> dict[str, np.ndarray]:
        return steps.step_errors(self.attempt.nlp, self.attempt.run.iterate.x, self.inspection.tolerances, share)

    def rescaled(self) -> Setup:
        """The same meshes, with this solution as the guess and its magnitudes."""
        meshes = {
            name: dataclasses.replace(mesh, knots=self.trajectory.arcs[name].controls.breaks)
            for name, mesh in self.setup.meshes.items()
        }
        guess = SolvedGuess(self.trajectory)
        return dataclasses.replace(
            self.setup, guess=guess, scales=self.scales, meshes=meshes, allowed=self.tolerance, far_bounds=False
        )

    def finer(self, for_optimality: bool) -> Setup:
        """The next NLP. Unless `for_optimality`, it only mends what is broken."""
        setup, accuracy = self.setup, self.setup.options.accuracy
        only_steps = not for_optimality and self.path_ratio <= next_mesh.PATH_LIMIT
        share = self._step_share() if only_steps else setup.step_share
        meshes = {
            name: steps.with_steps(setup.meshes[name], ratios) for name, ratios in self._step_errors(share).items()
        }
        for phase in self.setup.model.phases:
            if steps.parts_for_steps(meshes[phase.name]).max() > 1:
                meshes[phase.name] = implicit_if_stiff(meshes[phase.name], phase, self.trajectory)
        follows_path_repair = any(mesh.reach < 1 for mesh in setup.meshes.values())
        arcs, limit = dict(self.trajectory.arcs), np.inf
        if for_optimality:
            gains = np.concatenate([self.inspection.optimality[phase.name].gains for phase in self.movable])
            limit = next_mesh.gain_limit(gains, _GAIN_AIM * self.tolerance)
        for phase in self.movable:
            name, optimality = phase.name, self.inspection.optimality[phase.name]
            noise = self.barrier_gap / setup.segments
            errors = next_mesh.PhaseErrors(
                arcs[name].controls,
                self.scales,
                optimality,
                *self._paths[name],
                limit,
                noise,
                accuracy,
                follows_path_repair,
            )
            meshes[name] = next_mesh.refined(meshes[name], phase, errors)
            if not for_optimality:
                meshes[name] = dataclasses.replace(meshes[name], reach=_REACH_ONCE_OPTIMAL)
            arcs[name] = dataclasses.replace(arcs[name], controls=optimality.steered)
        guess, gap = SolvedGuess(dataclasses.replace(self.trajectory, arcs=arcs)), self.gap - self._fixed_control_gap
        gap = max(gap - self._solver_gap, 0.0) * for_optimality
        return dataclasses.replace(self.rescaled(), guess=guess, meshes=meshes, step_share=share, coarser_gap=gap)
