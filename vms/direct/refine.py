"""Decides from a solution's errors what the next mesh should be."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from vms.direct.mesh import Mesh
from vms.direct.nlp import Nlp
from vms.direct.options import refines
from vms.direct.switches import collapsed_segments, with_switches, with_throttles_held
from vms.integrate.tableau import is_adaptive, tableau_of
from vms.model.records import PhaseModel
from vms.solution.verify import Inspection
from vms.symbolic import Symbol

# A segment that needs more steps than this is split, if the mesh may change.
_MOST_STEPS = 24
_MOST_STEPS_ON_A_FIXED_MESH = 20_000
_MOST_PARTS = 4


def step_errors(nlp: Nlp, x: np.ndarray, tolerances: Mapping[Symbol, float], share: float) -> dict[str, np.ndarray]:
    """Each segment's integration error, over its part of `share` × the tolerances."""
    transcription, local = nlp.transcription, nlp.locals(x)
    errors = {k: block.errors(local[k]) for k, block in transcription.segment_blocks().items()}
    ratios = {}
    for phase in transcription.model.phases:
        own, symbols = transcription.of_phase(phase, errors), phase.x + phase.integrals
        rounding = 4e-15 * np.array([transcription.scales[symbol] for symbol in symbols])
        allowed = np.maximum(share * np.array([tolerances[symbol] for symbol in symbols]) / len(own), rounding)
        with np.errstate(over="ignore"):
            ratios[phase.name] = np.nan_to_num(own / allowed, nan=np.inf, posinf=np.inf).max(axis=1)
    return ratios


def with_steps(mesh: Mesh, ratios: np.ndarray, most: int = _MOST_STEPS_ON_A_FIXED_MESH) -> Mesh:
    """As many steps as bring the error `ratios` below 1, unless the user has fixed their number."""
    options = mesh.options
    if is_adaptive(options.integrator) or (options.steps and not refines(options)):
        return mesh
    factors = np.clip((4 * ratios) ** (1 / tableau_of(options.integrator).order), 0.5, 4)
    steps = np.where((ratios > 1) | (ratios < 1e-3), np.ceil(mesh.steps * factors), mesh.steps)
    return dataclasses.replace(
        mesh, steps=np.clip(steps, options.steps or 1, max(most, options.steps or 1)).astype(int)
    )


def parts_for_steps(mesh: Mesh) -> np.ndarray:
    """Into how many parts to cut each segment so that none is long."""
    most = max(_MOST_STEPS * (1 if tableau_of(mesh.options.integrator).order > 5 else 8), 2 * (mesh.options.steps or 0))
    return np.where(mesh.steps > most, np.ceil(2 * mesh.steps / most), 1).astype(int)


def _parts(ratios: np.ndarray, order: float) -> np.ndarray:
    return np.where(ratios > 1, np.clip(np.ceil(np.maximum(ratios, 1) ** (1 / order)), 2, _MOST_PARTS), 1).astype(int)


def refined(mesh: Mesh, phase: PhaseModel, inspection: Inspection, step_ratios: np.ndarray, gain_limit: float) -> Mesh:
    """The next mesh of one phase. Segments that could gain more than `gain_limit` are split."""
    arc, options = inspection.trajectory.arcs[phase.name], mesh.options
    collapsed = collapsed_segments(mesh, arc.controls.breaks)
    mesh = with_steps(dataclasses.replace(mesh, knots=arc.controls.breaks), step_ratios)
    if not refines(options):
        return mesh
    parts, watched = parts_for_steps(mesh), set(mesh.watched)
    for path, (_, ratios) in inspection.solved_paths[phase.name].items():
        state = next((k for k, symbol in enumerate(phase.x) if phase.bounds.get(symbol) is path), None)
        if ratios.max() > 0.5:
            parts = np.maximum(parts, _parts(4 * ratios, mesh.degree + 1))
            watched |= set() if state is None else {state}
    mesh = dataclasses.replace(mesh, watched=frozenset(watched))

    gains = inspection.optimality[phase.name].gains / gain_limit
    for_gain = _parts(gains, 2 * mesh.degree + 2)
    if options.continuous_control or not phase.u:
        return mesh.split(np.maximum(parts, for_gain))
    # A pin that still costs after its knot has settled was wrong: look closer there before trying another.
    pinned = mesh.free[:-1] | mesh.free[1:]
    near_collapse = np.convolve(collapsed, [1, 1, 1])[1:-1] > 0
    doubtful = inspection.optimality[phase.name].bound_gains > gain_limit
    wrong = pinned & doubtful & ~near_collapse
    trial = with_switches(mesh, phase, arc.controls, collapsed, wrong)
    fresh = trial.knots[trial.free & ~np.isin(trial.knots, mesh.knots[mesh.free])]
    smeared = np.zeros(mesh.segments, dtype=bool)
    smeared[arc.controls.piece_of(fresh)] = True
    for_gain[(np.convolve(smeared, [1, 1, 1])[1:-1] > 0) | near_collapse] = 1
    # A held throttle in doubt is first set free, which may be all that it needs.
    for_gain[doubtful & ~np.isnan(mesh.pins).all(axis=1)] = 1
    parts = np.where(collapsed, 1, np.where(wrong, _MOST_PARTS, np.maximum(parts, for_gain)))
    mesh = with_switches(mesh.split(parts), phase, arc.controls, collapsed, wrong)
    return with_throttles_held(mesh, phase, arc.controls, doubtful | (near_collapse & doubtful.any()))
