"""A Solution from samples of a trajectory that was found in other coordinates or by another method."""

from __future__ import annotations

import dataclasses

import numpy as np

from vms.model.guess import Guess
from vms.model.problem import Problem, model_of
from vms.model.records import end_of, symbols_of
from vms.model.scales import Scales
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.outcome import Outcome
from vms.solution.pieces import gauss_legendre, spread_over
from vms.solution.solution import Solution
from vms.solution.trajectory import Arc, Trajectory
from vms.symbolic.derive import gradient
from vms.symbolic.evaluate import evaluate


def assembled(problem: Problem, arc: Arc, outcome: Outcome) -> Solution:
    """For one phase, whose times are as guessed and whose parameters appear only in its equations.

    Fills in the outcome's objective, and its sensitivities as ∫ ∂H/∂p dt.
    """
    model = model_of(problem)
    (phase,), guess = model.phases, Guess(model)
    trajectory = Trajectory(model, {phase.name: arc}, dict(guess.point), Scales(model, guess))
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
    return Solution(trajectory, dataclasses.replace(outcome, objective=objective, sensitivities=slopes))
