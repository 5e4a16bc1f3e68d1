"""States and costates between the knots, by integrating through the nodes of each step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vms.direct.transcription.blocks import SegmentBlock
from vms.integrate.collocation import Collocation
from vms.integrate.plan import Plan
from vms.solution.pieces import chebyshev_nodes, legendre_coefficients

# A costate is resolved in a step if the last term of its Legendre series is below this part of its magnitude.
_RESOLVED = 1e-4
_HALVINGS, _ROUNDS = 10, 3


class DenseOutput(NamedTuple):
    """`states` and `costates` have the shape (steps of the plan, nodes, states)."""

    plan: Plan
    nodes: np.ndarray
    states: np.ndarray
    costates: np.ndarray


def _along(block: SegmentBlock, plan: Plan, degree: int, local: np.ndarray, weights: np.ndarray) -> DenseOutput:
    nodes = chebyshev_nodes(degree)
    sweep = block.sweep_along(plan.subdivided(nodes[:-1]))
    histories = (h.reshape(-1, degree, 2, h.shape[-1]) for h in sweep.histories(weights, *block.given(local)))
    return DenseOutput(plan, nodes, *(np.concatenate([h[:, :, 0], h[:, -1:, 1]], axis=1) for h in histories))


def dense_output(block: SegmentBlock, local: np.ndarray, weights: np.ndarray) -> DenseOutput:
    """At the block's variables `local`, with `weights` on its outputs."""
    method = block.tableau
    if not isinstance(method, Collocation):
        return _along(block, block.plan, min(max(method.order + 1, 3), 9), local, weights)
    # The states choose the steps, so a layer of the costates before a knot or a constraint's node needs more.
    degree = len(method.c) + 1
    output = _along(block, block.plan_for_output(local), degree, local, weights)
    for _ in range(_ROUNDS):
        last = output.costates[np.cumsum(output.plan.counts) - 1]
        tails = abs(legendre_coefficients(output.nodes)[-1] @ last)
        rough = (tails > _RESOLVED * abs(output.costates).max(axis=(0, 1))).any(axis=1)
        if not rough.any():
            break
        output = _along(block, output.plan.graded_at_ends(rough, _HALVINGS), degree, local, weights)
    return output
