"""From an iterate of the NLP to a trajectory in the user's terms."""

from __future__ import annotations

import numpy as np

from vms.direct.solvers.runs import Iterate
from vms.direct.transcription.bernstein import to_node_values
from vms.direct.transcription.dense_output import dense_output
from vms.direct.transcription.nlp import Nlp
from vms.direct.transcription.transcription import Transcription
from vms.model.records import symbols_of
from vms.solution.pieces import Pieces, gauss_legendre
from vms.solution.trajectory import Arc, Trajectory

_NOTHING = Pieces(np.array([0.0, 1.0]), np.zeros(1), np.empty((1, 1, 0)))


def _multiplier_weights(nlp: Nlp, iterate: Iterate) -> np.ndarray:
    """Row weights for a Lagrangian in the objective's own units."""
    return nlp.row_weights(iterate.multipliers, 1.0) / nlp.row_factors[0]


def outline_of(transcription: Transcription, z: np.ndarray, outputs: list[np.ndarray]) -> Trajectory:
    """What needs no integration: the controls, and all that is constant in time. States and costates are empty."""
    layout, arcs = transcription.layout, {}
    point = dict(zip(layout.index, z[list(layout.index.values())].tolist(), strict=True))
    for phase in transcription.model.phases:
        for k, symbol in enumerate(phase.integrals):
            columns, shares = transcription.phases[phase.name].integral_shares(k)
            point[symbol] = float((transcription.of_phase(phase, outputs)[:, columns] @ shares).sum())
        index = layout.phases[phase.name]
        degree = index.controls.shape[1] - 1
        controls = Pieces(z[index.knots], gauss_legendre(degree + 1)[0], to_node_values(degree) @ z[index.controls])
        arcs[phase.name] = Arc(_NOTHING, controls, _NOTHING)
    return Trajectory(transcription.model, arcs, point, transcription.scales)


def trajectory_of(nlp: Nlp, iterate: Iterate) -> Trajectory:
    """The costates are the adjoints of the discrete steps, so they match the multipliers at the knots."""
    transcription = nlp.transcription
    model, layout = transcription.model, transcription.layout
    z, local = nlp.unscaled(iterate.x), nlp.locals(iterate.x)
    outline = outline_of(transcription, z, nlp.outputs(iterate.x))
    weights = nlp.output_weights(_multiplier_weights(nlp, iterate))
    for phase in model.phases:
        own_weights = transcription.of_phase(phase, weights)
        for k in range(len(phase.integrals)):
            columns, _ = transcription.phases[phase.name].integral_shares(k)
            # Weighting the running integral, not the quadrature's nodes, keeps the costates smooth.
            weight = own_weights[:, columns].sum(axis=1)
            own_weights[:, columns] = 0
            own_weights[:, len(phase.x) + k] = weight

    dense = {k: dense_output(block, local[k], weights[k]) for k, block in transcription.segment_blocks().items()}
    first_steps = {k: np.append(0, np.cumsum(output.plan.counts.sum(axis=1))) for k, output in dense.items()}
    arcs = {}
    for phase in model.phases:
        items, index, n = transcription.phases[phase.name].items, layout.phases[phase.name], len(phase.x)
        number = items.batch.number
        plan, nodes, states, costates = dense[number]
        first = first_steps[number][items.where.start : items.where.stop + 1]
        steps, knots = slice(first[0], first[-1]), z[index.knots]
        segment = np.repeat(np.arange(len(knots) - 1), np.diff(first))
        breaks = np.append(knots[segment] + plan.nodes[steps] * np.diff(knots)[segment], 1.0)
        # Spread each segment's defect along it, so that the states pass through the NLP's values.
        along = plan.nodes[steps, None] + np.outer(plan.ends[steps] - plan.nodes[steps], nodes)
        with np.errstate(all="ignore"):
            defects = z[index.states[1:]] - states[first[1:] - 1, -1, :n]
            values = states[steps, :, :n] + along[..., None] * defects[segment, None]
        line = z[index.states[segment]][:, None] + along[..., None] * np.diff(z[index.states], axis=0)[segment, None]
        arcs[phase.name] = Arc(
            Pieces(breaks, nodes, np.where(np.isfinite(values), values, line)),
            outline.arcs[phase.name].controls,
            Pieces(breaks, nodes, costates[steps, :, : n + len(phase.integrals)]),
        )
    return Trajectory(model, arcs, outline.point, transcription.scales)


def sensitivities(nlp: Nlp, iterate: Iterate) -> dict[str, float]:
    """d(objective)/d(parameter), which at an optimum is the Lagrangian's partial derivative."""
    transcription = nlp.transcription
    model, rows = transcription.model, _multiplier_weights(nlp, iterate)
    if not model.parameters:
        return {}
    linear = transcription.linear
    gradient = np.bincount(linear.columns, linear.weights * rows[linear.rows], transcription.layout.size)
    for block, local, weights in zip(nlp.blocks, nlp.locals(iterate.x), nlp.output_weights(rows), strict=True):
        if block.parameters.size:
            np.add.at(gradient, block.parameters, block.hessian(local, weights)[1])
    return {s.name: float(model.sign * gradient[transcription.layout.index[s]]) for s in symbols_of(model.parameters)}
