"""The settings of the direct method."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vms._errors import choices, model_error
from vms.integrate.tableau import is_adaptive, tableau_of
from vms.model.records import Model

VARIATIONAL, DIFFERENCES, BFGS = "variational", "finite-difference", "bfgs"
IPOPT, BUILTIN = "ipopt", "builtin"
MAX_SEGMENTS = 200_000

_WHOLE_SOLVE = (
    "derivatives", "tolerance", "ipopt", "solver", "accuracy", "max_refinements", "max_segments", "time_limit_s",
)  # fmt: skip


class _LeftOpen(float):
    """A default that reads as its number, but can be told from the same number given by the user."""


class _NameLeftOpen(str):
    """The same for a name."""


_DEFAULT_INTEGRATOR, DEFAULT_IMPLICIT = _NameLeftOpen("rk8"), _NameLeftOpen("radau")


@dataclass(frozen=True, kw_only=True)
class Shooting:
    """Direct multiple shooting.

    segments: a count, or the rising knots between unequal segments, from first to last in any unit.
    control_degree, continuous_control: the control's polynomial in a segment, and whether segments join.
        By default cubic, or quintic where refinement finds that cheaper. A throttle, which multiplies other
        controls, is constant.
    integrator: "rk4", "rk8", "dop853", a Tableau, or the implicit "radau" or "gauss". If neither it nor `steps` is
        given, it is "rk8", and "radau" in a stiff phase. steps: per segment; chosen from the error if not given.
    path_nodes: Gauss-Legendre nodes inside a segment at which path constraints hold, beside its ends.
    quadrature_nodes: Gauss-Legendre nodes for integrals; by default they are integrated with the states.
    derivatives: "variational", "finite-difference", "bfgs", or a dict over "gradient", "jacobian", "hessian".
    tolerance: IPOPT's, on the scaled problem. If it is not given, it is 1e-8 on a fixed mesh and follows from
        `accuracy` on a refined one. ipopt: any other of its options.
    solver: "ipopt", or "builtin" for a leaner interior-point iteration that hands over to IPOPT where it fails.
    refine: change the mesh until the answer is accurate. On unless `segments` is given.
    accuracy: the relative error that refinement and verification accept, in the objective and the constraints.
    max_refinements, max_segments, time_limit_s: the budget. Segments are counted per phase.
    """

    segments: Any = None
    control_degree: int | None = None
    integrator: Any = _DEFAULT_INTEGRATOR
    steps: int | None = None
    derivatives: Any = VARIATIONAL
    tolerance: float = _LeftOpen(1e-8)
    refine: bool | None = None
    ipopt: Mapping[str, Any] = field(default_factory=dict)
    continuous_control: bool = False
    path_nodes: int | None = None
    quadrature_nodes: int | None = None
    accuracy: float = 1e-6
    max_refinements: int = 20
    max_segments: int = 2000
    time_limit_s: float | None = None
    solver: str = IPOPT

    def __getstate__(self) -> dict[str, Any]:
        # A sweep's folder knows its method by this state, so a later setting counts only where it is used.
        return {name: value for name, value in self.__dict__.items() if name != "solver" or value != IPOPT}

    def __post_init__(self) -> None:
        knots_of(self)
        tableau_of(self.integrator)
        hessian_source = derivative_sources(self)["hessian"]
        if not isinstance(self.solver, str) or self.solver not in (IPOPT, BUILTIN):
            raise model_error(f"Shooting: there is no solver {self.solver!r}. {choices(self.solver, [IPOPT, BUILTIN])}")
        if self.solver == BUILTIN and hessian_source == BFGS:
            raise model_error(
                "Shooting: only IPOPT has BFGS. Drop solver='builtin', or take the Hessian from elsewhere."
            )
        ranges = {
            "control_degree": (0, 12),
            "steps": (1, 1_000_000),
            "path_nodes": (0, 100),
            "quadrature_nodes": (1, 100),
            "max_refinements": (0, 1000),
            "max_segments": (1, MAX_SEGMENTS),
        }
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            optional = value is None and getattr(Shooting, name) is None
            if not optional and not (_is_whole(value) and low <= value <= high):
                raise model_error(f"Shooting: {name} must be a whole number from {low} to {high}; got {value!r}.")
        for name, limit in (("tolerance", 1), ("accuracy", 1), ("time_limit_s", math.inf)):
            value = getattr(self, name)
            optional = value is None and getattr(Shooting, name) is None
            if not optional and not (isinstance(value, numbers.Real) and 0 < float(value) < limit):
                raise model_error(f"Shooting: {name} must be a number between 0 and {limit}; got {value!r}.")
        if adapts_steps(self) and self.steps is not None:
            raise model_error("Shooting: dop853 chooses its own steps. Drop steps, or use integrator='rk8'.")
        if not (isinstance(self.ipopt, Mapping) and all(isinstance(name, str) for name in self.ipopt)):
            raise model_error(f"Shooting: ipopt must be a dict of IPOPT options; got {self.ipopt!r}.")


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def is_left_open(setting: Any) -> bool:
    return isinstance(setting, _LeftOpen | _NameLeftOpen)


def adapts_steps(options: Shooting) -> bool:
    """Whether the steps are chosen anew at each point of the NLP."""
    return is_adaptive(options.integrator, options.steps)


def refines(options: Shooting) -> bool:
    return options.segments is None if options.refine is None else bool(options.refine)


def knots_of(options: Shooting) -> np.ndarray | None:
    """The user's knots as fractions of the phase."""
    segments = options.segments
    if segments is None:
        return None
    if _is_whole(segments):
        if not 1 <= segments <= MAX_SEGMENTS:
            raise model_error(f"Shooting: segments must be from 1 to the limit of {MAX_SEGMENTS}; got {segments}.")
        return np.linspace(0, 1, segments + 1)
    try:
        knots = np.array(segments, dtype=float)
    except (TypeError, ValueError):
        knots = np.empty(0)
    if knots.ndim != 1 or len(knots) < 2 or not (np.isfinite(knots).all() and (np.diff(knots) > 0).all()):
        raise model_error(
            f"Shooting: segments must be a whole number or rising knots like [0, 0.1, 1]; got {segments!r}."
        )
    return (knots - knots[0]) / (knots[-1] - knots[0])


def derivative_sources(options: Shooting) -> dict[str, str]:
    """Where the gradient, the Jacobian and the Hessian come from."""
    given = options.derivatives
    sources = dict.fromkeys(("gradient", "jacobian", "hessian"), VARIATIONAL)
    if not isinstance(given, Mapping):
        given = {"hessian": BFGS} if given == BFGS else dict.fromkeys(sources, given)
    for name, source in given.items():
        if name not in sources:
            raise model_error(f"Shooting: derivatives has no key '{name}'. {choices(name, sources)}")
        valid = [VARIATIONAL, DIFFERENCES] + [BFGS] * (
            name == "hessian" or not isinstance(options.derivatives, Mapping)
        )
        if source not in valid:
            raise model_error(f"Shooting: the {name} cannot come from {source!r}. {choices(source, valid)}")
        sources[name] = source
    return sources


def options_by_phase(model: Model, method: Any) -> tuple[dict[str, Shooting], Shooting]:
    """Each phase's settings, and those of the whole solve, from one Shooting or a dict of them by phase."""
    names = [phase.name for phase in model.phases]
    if method is None or isinstance(method, Shooting):
        return dict.fromkeys(names, method or Shooting()), method or Shooting()
    if not isinstance(method, Mapping) or not all(isinstance(value, Shooting) for value in method.values()):
        raise model_error(f"method must be vms.Shooting(...), or a dict of them by phase; got {method!r}.")
    by_phase = dict.fromkeys(names, Shooting())
    for key, options in method.items():
        name = getattr(key, "name", key)
        if name not in by_phase:
            raise model_error(f"Problem '{model.name}' has no phase '{name}'. {choices(name, names)}")
        by_phase[name] = options
    default, shared = Shooting(), {}
    for name in _WHOLE_SOLVE:
        values = [getattr(options, name) for options in method.values()]
        values = [v for v in values if v != getattr(default, name) or (name == "tolerance" and not is_left_open(v))]
        if any(value != values[0] for value in values):
            raise model_error(f"{name} applies to the whole solve, but the phases disagree. Give it in one of them.")
        if values:
            shared[name] = values[0]
    return by_phase, dataclasses.replace(default, **shared)
