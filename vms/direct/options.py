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
    """The settings of direct multiple shooting. All are keywords, and the defaults suit most problems.

    Args:
        segments: A count, or the rising knots between unequal segments, from first to last in any unit. By default
            it follows from the error. If it is given, the mesh is kept unless `refine` is True.
        control_degree: The degree of the control's polynomial in a segment, from 0 to 12. By default it is 3, or 5
            where refinement finds that cheaper. A throttle that multiplies a constrained direction is constant.
        integrator: "rk4", "rk8", the adaptive "dop853", a `Tableau`, or the implicit "radau" or "gauss". If neither
            it nor `steps` is given, it is "rk8", and "radau" in a stiff phase.
        steps: The integrator's steps in a segment. By default they follow from the error.
        derivatives: "variational", "finite-difference", "bfgs", or a dict of them over "gradient", "jacobian" and
            "hessian".
        tolerance: IPOPT's, on the scaled problem. If it is not given, it is 1e-8 on a fixed mesh and follows from
            `accuracy` on a refined one.
        refine: Whether to change the mesh until the answer is accurate. By default, yes unless `segments` is given.
        ipopt: Any other of IPOPT's options, by name. Files named ipopt.opt are ignored.
        continuous_control: Whether the control is joined across segments.
        path_nodes: The Gauss-Legendre nodes inside a segment at which path constraints hold, beside its ends. By
            default the nodes are Gauss-Lobatto, and their number follows from the degree.
        quadrature_nodes: Gauss-Legendre nodes for integrals. By default they are integrated with the states.
        accuracy: The relative error that refinement and verification accept, in the objective and the constraints.
        max_refinements: The most times that the mesh is refined.
        max_segments: The most segments that refinement gives a phase.
        time_limit_s: The seconds after which the solve stops. It cannot cut compilation short.
        solver: "ipopt", or "builtin" for a leaner interior-point iteration that hands over to IPOPT where it fails.

    Raises:
        ModelError: If a setting is out of range, or two contradict each other.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> vms.solve(problem, vms.Shooting(segments=4, control_degree=1)).mesh()
        array([0.  , 0.25, 0.5 , 0.75, 1.  ])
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
