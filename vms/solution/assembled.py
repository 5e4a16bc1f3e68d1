"""A trajectory from samples that were found in other coordinates or by another method."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.polynomial import chebyshev

from vms._errors import model_error
from vms.model.guess import Guess
from vms.model.problem import Problem, model_of
from vms.model.records import end_of, symbols_of
from vms.model.scales import Scales
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.outcome import Outcome
from vms.solution.pieces import Pieces, chebyshev_nodes, gauss_legendre, lagrange_weights, spread_over
from vms.solution.trajectory import Arc, Trajectory
from vms.symbolic.derive import gradient
from vms.symbolic.evaluate import evaluate

# A piece this short, as a part of the phase, is lost in the rounding of its times.
_NEGLIGIBLE = 1e-13


def _in_time(times: np.ndarray, *samples: np.ndarray) -> list[Pieces]:
    """From samples at the Chebyshev points of another variable, to polynomials in the fraction of the phase."""
    nodes, elapsed = chebyshev_nodes(times.shape[1] - 1), times - times[0, 0]
    kept = elapsed[:, -1] - elapsed[:, 0] > _NEGLIGIBLE * elapsed[-1, -1]
    elapsed = elapsed[kept]
    shares = (elapsed - elapsed[:, :1]) / (elapsed[:, -1:] - elapsed[:, :1])
    series = chebyshev.chebfit(2 * nodes - 1, shares.T, len(nodes) - 1)[..., None]
    slopes, places = chebyshev.chebder(series), np.tile(2 * nodes - 1, (len(elapsed), 1))
    for _ in range(8):
        misses = chebyshev.chebval(places, series, tensor=False) - nodes
        places = np.clip(places - misses / chebyshev.chebval(places, slopes, tensor=False), -1, 1)
    breaks = np.concatenate([[0], elapsed[1:, 0], elapsed[-1:, -1]]) / elapsed[-1, -1]
    weights = lagrange_weights(nodes, (places + 1) / 2)
    return [Pieces(breaks, nodes, weights @ values[kept]) for values in samples]


def assembled(
    problem: Problem, times: np.ndarray, states: np.ndarray, controls: np.ndarray, costates: np.ndarray,
    outcome: Outcome,
) -> tuple[Trajectory, Outcome]:  # fmt: skip
    """See `Solution.from_samples`. Fills in the outcome's objective, and its sensitivities as ∫ ∂H/∂p dt."""
    model = model_of(problem)
    phase, guess = model.phases[0], Guess(model)
    shapes = [(*times.shape, len(symbols)) for symbols in (phase.x, phase.u, phase.x)]
    if len(model.phases) > 1 or times.ndim != 2 or [states.shape, controls.shape, costates.shape] != shapes:
        raise model_error(
            "Samples need a problem of one phase, times of shape (pieces, nodes), and states, controls and costates "
            f"of the shapes {shapes}; got {[states.shape, controls.shape, costates.shape]}."
        )
    if times.shape[1] < 2 or not times[-1, -1] > times[0, 0]:
        raise model_error("The times of samples must rise, with at least two in each piece.")
    costates = np.dstack([costates, np.full((*times.shape, len(phase.integrals)), np.nan)])
    trajectory = Trajectory(model, {}, dict(guess.point), Scales(model, guess))
    # The costate of an integral is the cost's slope in it.
    by_integral = evaluate(gradient(model.sign * model.objective, phase.integrals), guess.point.__getitem__)
    costates[..., len(phase.x) :] = by_integral
    arc = trajectory.arcs[phase.name] = Arc(*_in_time(times, states, controls, costates))
    if not np.allclose(trajectory.span(phase), times[[0, -1], [0, -1]], rtol=0, atol=1e-6 * np.ptp(times)):
        raise model_error(f"The samples run from {times[0, 0]:.9g} to {times[-1, -1]:.9g}. Give the phase those times.")
    for end in (0, 1):
        values = trajectory.at(phase, np.array(float(end)))
        trajectory.point.update({end_of(symbol, end): float(values[symbol]) for symbol in phase.x + phase.u})

    hamiltonian, parameters = hamiltonian_of(phase), symbols_of(model.parameters)
    (nodes, weights), (start, end_time) = gauss_legendre(6), trajectory.span(phase)
    fractions = spread_over(arc.controls.breaks, nodes).ravel()
    integrands = [*phase.integrands, *gradient(hamiltonian.terms[0], parameters)]
    samples = evaluate(integrands, hamiltonian.values(trajectory, fractions).__getitem__, fractions.shape)
    integrals = (np.outer(np.diff(arc.controls.breaks), weights).ravel() @ samples * (end_time - start)).tolist()
    trajectory.point.update(zip(phase.integrals, integrals, strict=False))
    slopes = {
        p.name: model.sign * slope for p, slope in zip(parameters, integrals[len(phase.integrals) :], strict=True)
    }
    objective = float(evaluate([model.objective], trajectory.point.__getitem__)[0])
    return trajectory, dataclasses.replace(outcome, objective=objective, sensitivities=slopes)
