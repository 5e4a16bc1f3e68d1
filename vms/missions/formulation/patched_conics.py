"""The constraints where a leg meets a planet whose sphere of influence is taken as a point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import vms
from vms import Scalar, Vector
from vms._errors import model_error
from vms.missions.formulation.phases import (
    POSITION_TOLERANCE_KM,
    RELATIVE_TOLERANCE,
    VELOCITY_TOLERANCE_KM_S,
    TimedPhase,
)

# A position and a velocity, or a function of the leg's time that gives them.
Planet = Vector | Callable[[Scalar], Vector]


def meet(leg: TimedPhase, end: int, planet: Planet, phasing_s: tuple[float, float] | None = None) -> np.ndarray:
    """Put one end of the leg at the planet, which may be shifted in time within `phasing_s`. Returns its velocity."""
    time_s = (leg.phase.start, leg.phase.end)[end]
    if phasing_s is not None:
        name = f"{leg.phase.name}_{('start', 'end')[end]}_phasing_s"
        time_s = time_s + leg.problem.variable(name, 0, phasing_s, scale=leg.length_km / leg.speed_km_s)
    state = vms.array(np.hstack([*(planet(time_s) if callable(planet) else planet)]))
    if state.shape != (6,):
        raise model_error(f"A body has a position and a velocity, six numbers in all; got {state.size}.")
    leg.require_equal(leg.state_at(end)[:3], state[:3], leg.length_km, POSITION_TOLERANCE_KM)
    return state[3:]


def limit_excess(leg: TimedPhase, end: int, planet_km_s: np.ndarray, most_km_s: float) -> None:
    """Limit the hyperbolic excess speed at one end of the leg."""
    velocity = leg.state_at(end)[3:]
    if most_km_s == 0:
        leg.require_equal(velocity, planet_km_s, leg.speed_km_s, VELOCITY_TOLERANCE_KM_S)
    elif most_km_s < np.inf:
        excess, tolerance = velocity - planet_km_s, 2 * most_km_s * VELOCITY_TOLERANCE_KM_S
        leg.problem.constrain(excess @ excess <= most_km_s**2, scale=most_km_s * leg.speed_km_s, tolerance=tolerance)


def join_by_flyby(
    earlier: TimedPhase, later: TimedPhase, planet: Planet, mu: Scalar | None, min_radius_km: Scalar | None,
    phasing_s: tuple[float, float] | None = None, drop_kg: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Returns the excess velocities before and after. Without `mu`, any turn is allowed."""
    earlier.link(later, drop_kg, turns=True)
    planet_km_s = meet(earlier, 1, planet, phasing_s)
    before, after = earlier.state_at(1)[3:] - planet_km_s, later.state_at(0)[3:] - planet_km_s
    earlier.require_equal(np.linalg.norm(after), np.linalg.norm(before), earlier.speed_km_s, VELOCITY_TOLERANCE_KM_S)
    if mu is not None:
        # The excess velocity turns through a chord of 2 v / e, and the hyperbola has e = 1 + r v² / μ.
        longest = 4 * (before @ before) / (1 + min_radius_km * (before @ before) / mu) ** 2
        size, chord = (0.1 * earlier.speed_km_s) ** 2, after - before
        earlier.problem.constrain(chord @ chord <= longest, scale=size, tolerance=RELATIVE_TOLERANCE * size)
    return before, after
