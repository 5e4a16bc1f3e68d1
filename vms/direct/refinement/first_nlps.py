"""The NLPs that a solve begins with, and the check of the user's guess."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vms._errors import model_error
from vms.direct.refinement.extract import trajectory_of
from vms.direct.refinement.setup import Setup
from vms.direct.solvers.runs import at_rest
from vms.direct.transcription import faults
from vms.direct.transcription.nlp import Nlp
from vms.model.records import Model
from vms.solution.propagation import simulated
from vms.solution.trajectory import Trajectory

COLD_PUSH = 1e-2
WARM_PUSH = 1e-4
# A guess that breaks a constraint by this much, scaled, is tried after its simulation.
_FAR_OFF, _AT_REST = 2.0, 1e-12
# With fewer entries in the derivatives, setting up a coarser mesh costs more than it saves.
_LARGE_ENTRIES = 15_000


def _entries(nlp: Nlp) -> int:
    return len(nlp.jacobian_structure[0]) + len(nlp.hessian_structure[0])


def is_far_off(nlp: Nlp, violation: float = _FAR_OFF) -> bool:
    return not abs(nlp.violations(nlp.inside(nlp.start, COLD_PUSH))).max(initial=0) < violation


def _is_initial_value_problem(model: Model) -> bool:
    """Whether nothing is guessed or prescribed of the states beyond their initial values."""
    states = [state for phase in model.phases for state in phase.states]
    return all(state.guess is None and np.isnan([state.fixed[1], state.hints[1]]).all() for state in states)


def _lowered_scales(simulation: Trajectory) -> dict[Any, float]:
    """Stiff rates at a poor guess overstate magnitudes by any factor, so no state's may exceed its vector's."""
    scales = dict(simulation.scales)
    for phase in simulation.model.phases:
        sizes = dict(zip(phase.x, abs(simulation.arcs[phase.name].states.values).max(axis=(0, 1)), strict=False))
        for state in phase.states:
            if largest := float(max(sizes[symbol] for symbol in state.symbols)):
                scales.update({symbol: min(scales[symbol], largest) for symbol in state.symbols})
    return scales


def simulation_of(plain: Setup, nlp: Nlp) -> tuple[Setup, Nlp] | None:
    """The states that the guessed controls really give, as a new guess."""
    guess, stiff = trajectory_of(nlp, at_rest(nlp, nlp.inside(nlp.start, COLD_PUSH))), nlp.transcription.stiff_phases
    propagated = simulated(guess, stiff)
    if propagated is None:
        return None
    if stiff:
        meshes = nlp.transcription.meshes
        plain = replace(plain, meshes={**plain.meshes, **{name: meshes[name] for name in stiff}})
    if stiff and _is_initial_value_problem(plain.model):
        propagated = replace(propagated, scales=_lowered_scales(propagated))
    return finite_start(plain.starting_from(propagated))


def finite_start(plain: Setup) -> tuple[Setup, Nlp] | None:
    """With the steps that its guess needs. None if that cannot be evaluated."""
    setup, nlp = plain.fitted(COLD_PUSH)
    return None if faults.find_fault(nlp, nlp.inside(nlp.start, COLD_PUSH)) else (setup, nlp)


@dataclass(frozen=True, eq=False)
class FirstNlps:
    """`setup` is `plain` with the steps that its guess needs.

    A large problem has a `coarse` one to solve first. `far_off` is None until it matters; if true, `simulation` is
    known.
    """

    plain: Setup
    setup: Setup
    nlp: Nlp
    warm: bool
    coarse: tuple[Setup, Nlp] | None = None
    far_off: bool | None = None
    simulation: tuple[Setup, Nlp] | None = None

    @property
    def entries(self) -> int:
        """In the NLP's derivatives."""
        return _entries(self.nlp)

    @classmethod
    def of(cls, plain: Setup, warm: bool, warm_only: bool = False) -> FirstNlps:
        """Raises ModelError for a guess that cannot be evaluated, and for a fixed constraint that is broken."""
        push = WARM_PUSH if warm else COLD_PUSH
        setup, nlp = plain.fitted(push)
        if fault := faults.find_fault(nlp, nlp.inside(nlp.start, push)):
            # Segments that diverge may only mean that the guessed states are far from any real trajectory.
            other = (
                (simulation_of(plain, nlp) or finite_start(plain.without_state_guesses())) if fault.diverges else None
            )
            if other is None:
                raise model_error(
                    f"The guess cannot be evaluated. {fault.message} Mend the guess or the model.", fault.line
                )
            (setup, nlp), warm = other, warm_only
        if fault := faults.fixed_violation(nlp, nlp.inside(nlp.start, push), 0.1 * setup.options.accuracy):
            raise model_error(fault.message, fault.line)
        if warm:
            return cls(plain, setup, nlp, warm)
        large = _entries(nlp) > _LARGE_ENTRIES
        if large and not (setup.options.ipopt or setup.refines) and (coarse := setup.coarser()):
            return cls(plain, setup, nlp, warm, (coarse, coarse.nlp()))
        # The simulation puts fast states where they belong, unless the guess is at rest and has them there already.
        prefers_simulation = nlp.transcription.stiff_phases and _is_initial_value_problem(plain.model)
        far_off = is_far_off(nlp, _AT_REST if prefers_simulation else _FAR_OFF)
        return cls(plain, setup, nlp, warm, None, far_off, simulation_of(plain, nlp) if far_off else None)
