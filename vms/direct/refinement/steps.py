"""The integration errors of an NLP, and the numbers of steps that they call for."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from vms.direct.options import adapts_steps, refines
from vms.direct.transcription.blocks import SegmentBlock
from vms.direct.transcription.mesh import Mesh, fewest_steps
from vms.direct.transcription.nlp import Nlp
from vms.integrate.tableau import tableau_of
from vms.symbolic import Symbol

# A segment that needs more steps than this is split, if the mesh may change.
_MOST_STEPS = 24
_MOST_STEPS_ON_A_FIXED_MESH = 20_000
_NUDGE = 1e-4


def _errors_nearby(block: SegmentBlock, variables: np.ndarray) -> np.ndarray:
    """With the states nudged. At rest any step is exact, yet the solver could gain from its error all around."""
    if block.adapts:
        return np.zeros((len(variables), block.equations.system.sizes.states))
    nudged, count = variables.copy(), variables.shape[1] - block.equations.system.sizes.inputs
    states = variables[:, :count]
    nudged[:, :count] += _NUDGE * np.cos(np.arange(count) ** 2) * np.where(states, states, block.floors[:, :count])
    errors = block.errors(nudged)
    return errors if np.isfinite(errors).all() else np.where(np.isfinite(errors), errors, block.errors(variables))


def step_errors(nlp: Nlp, x: np.ndarray, tolerances: Mapping[Symbol, float], share: float) -> dict[str, np.ndarray]:
    """Each segment's integration error, over its part of `share` × the tolerances. Adaptive steps count as exact."""
    transcription, local = nlp.transcription, nlp.locals(x)
    errors = {k: _errors_nearby(block, local[k]) for k, block in transcription.segment_blocks().items()}
    ratios = {}
    for phase in transcription.model.phases:
        by_segment, symbols = transcription.of_phase(phase, errors), phase.x + phase.integrals
        rounding = 4e-15 * np.array([transcription.scales[symbol] for symbol in symbols])
        allowed = np.maximum(share * np.array([tolerances[symbol] for symbol in symbols]) / len(by_segment), rounding)
        with np.errstate(over="ignore"):
            ratios[phase.name] = np.nan_to_num(by_segment[:, : len(symbols)] / allowed, nan=np.inf, posinf=np.inf).max(
                axis=1
            )
    return ratios


def with_steps(mesh: Mesh, ratios: np.ndarray, most: int = _MOST_STEPS_ON_A_FIXED_MESH) -> Mesh:
    """As many steps as bring the error `ratios` below 1, unless the user has fixed their number."""
    options = mesh.options
    if adapts_steps(options) or (options.steps and not refines(options)):
        return mesh
    factors = np.clip((4 * ratios) ** (1 / tableau_of(options.integrator).order), 0.5, 4)
    steps = np.where((ratios > 1) | (ratios < 1e-3), np.ceil(mesh.steps * factors), mesh.steps)
    return dataclasses.replace(
        mesh, steps=np.clip(steps, fewest_steps(options, mesh.degree), max(most, options.steps or 1)).astype(int)
    )


def parts_for_steps(mesh: Mesh) -> np.ndarray:
    """Into how many parts to cut each segment so that none is long."""
    most = max(_MOST_STEPS * (1 if tableau_of(mesh.options.integrator).order > 5 else 8), 2 * (mesh.options.steps or 0))
    return np.where(mesh.steps > most, np.ceil(2 * mesh.steps / most), 1).astype(int)
