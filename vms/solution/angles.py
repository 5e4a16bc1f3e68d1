"""Controls that are angles. Unbounded, one can settle whole turns apart at neighbouring times and spin between."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from vms.model.records import PhaseModel, once_per_phase
from vms.solution.hamiltonian import Hamiltonian
from vms.solution.trajectory import Values
from vms.symbolic import Expr, Symbol
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import additive_terms, ordered, substitute, symbols, symbols_in

_SHIFTS = np.linspace(0, 1, 12, endpoint=False)[:, None]
# An angle is replaced where its H lies above the least by this part of H's range over a turn.
_FAR_FROM_BEST = 0.2


@once_per_phase
def periods(phase: PhaseModel) -> dict[int, float]:
    """The period of each control that enters only through sines and cosines, and has room for whole turns."""
    outputs = [*phase.rates, *phase.integrands, *(path.expression for path in phase.paths)]
    waves, found = [node for node in ordered(outputs) if node.op in ("sin", "cos")], {}
    elsewhere = set(symbols(substitute(outputs, {wave: Symbol("wave") for wave in waves})))
    for k, control in enumerate(phase.u):
        frequencies = set(map(functools.partial(_frequency, control), waves)) - {0.0}
        if control not in elsewhere and len(frequencies) == 1 and np.isfinite(frequency := frequencies.pop()):
            bound, period = phase.bounds.get(control), 2 * np.pi / frequency
            if bound is None or bound.upper - bound.lower > 3 * period:
                found[k] = period
    return found


def _frequency(control: Symbol, wave: Expr) -> float:
    """The size of the control's factor in a sine's or cosine's argument. Infinite if it enters in another way."""
    terms = additive_terms(wave.args[0])
    others = (symbol for term in terms if term is not control for symbol in symbols_in(term))
    return np.inf if control in set(others) else abs(terms.get(control, 0.0))


def untangled(hamiltonian: Hamiltonian, values: Mapping[Symbol, Any], controls: np.ndarray) -> np.ndarray | None:
    """controls[point] in order of time, with each angle near the least H and free of turns. None if they were so."""
    phase, result = hamiltonian.phase, controls.copy()
    for k, period in periods(phase).items():
        angles, points = controls[:, k] + period * _SHIFTS, np.arange(len(controls))
        levels = evaluate(hamiltonian.terms[:1], Values({phase.u[k]: angles}, values).__getitem__, angles.shape)[..., 0]
        with np.errstate(all="ignore"):
            wrong = levels[0] - levels.min(axis=0) > _FAR_FROM_BEST * np.ptp(levels, axis=0) + 1e-9 * abs(levels).max()
        # On a path constraint, H alone does not choose the angle.
        wrong &= not any(phase.u[k] in set(symbols_in(path.expression)) for path in phase.paths)
        result[:, k] = np.unwrap(angles[np.where(wrong, levels.argmin(axis=0), 0), points], period=period)
    return None if np.allclose(result, controls, rtol=1e-9, atol=0, equal_nan=True) else result
