"""A phase as the maximum principle sees it: its Hamiltonian, its kinds of control, and its limits."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vms._errors import ModelError, model_error
from vms.model.records import RUNNING_ROLES, Constraint, Model, PhaseModel, stacked
from vms.symbolic import ONE, ZERO, Expr, Symbol, constant
from vms.symbolic.derive import dot, gradient, jacobian
from vms.symbolic.graph import ordered, substitute, symbols

HIGHEST_ORDER = 3
# The limits that are active on an arc, by their places in `Terms.limits`.
Mode = frozenset[int]


def refusal(reason: str, line: str = "") -> ModelError:
    return model_error(
        f"The indirect method cannot take this problem: {reason}. Use the direct method, vms.Shooting.", line
    )


def among(candidates: Sequence[Symbol], expressions: Iterable[Expr]) -> list[Symbol]:
    used = set(symbols(expressions))
    return [symbol for symbol in candidates if symbol in used]


def rate_of(expression: Expr, variables: Sequence[Symbol], rates: Sequence[Expr]) -> Expr:
    """The total derivative in time."""
    return dot(gradient(expression, variables), rates)


@dataclass(frozen=True, eq=False)
class Limit:
    """chain[0] ≤ 0, or = 0. For a limit on states, `chain` goes on with its rates until a control appears.

    `controls` are those in the chain's last entry. `bound` is set for one side of a control's bounds.
    """

    name: str
    chain: list[Expr]
    controls: list[Symbol]
    source: Constraint
    bound: float | None = None

    @property
    def order(self) -> int:
        return len(self.chain) - 1

    @property
    def is_equality(self) -> bool:
        return self.source.is_equality


@dataclass(frozen=True, eq=False)
class Sphere:
    """Controls that enter H linearly, and whose length is limited to `radius`."""

    controls: list[Symbol]
    radius: Expr


class Terms:
    """An integral counts as one more state, from zero. `held` are the constants in the equations that are not given.

    `linear` controls are bang-bang or singular. `throttles[u]` is (throttle, off, on) for a control u that
    has no effect while that throttle is at zero.
    """

    def __init__(self, phase: PhaseModel) -> None:
        self.phase = phase
        self.states, self.rates = phase.x + phase.integrals, phase.rates + phase.integrands
        self.costates = [Symbol(f"λ_{state.name}") for state in self.states]
        self.hamiltonian = dot(self.costates, self.rates)
        every = self.rates + [path.expression for path in phase.paths]
        self._check_smooth(every)
        self.constants = [symbol for symbol in symbols(every) if symbol.role not in RUNNING_ROLES]
        self.held = [constant for constant in self.constants if constant.role != "parameter"]
        self.sums = [Symbol(f"λ_{constant.name}") for constant in self.held]
        self.slopes = dict(zip(phase.u, gradient(self.hamiltonian, phase.u), strict=True))
        self._coupled = {(phase.u[i], phase.u[j]) for i, j in jacobian([*self.slopes.values()], phase.u)}
        self.ranges = dict(
            zip(
                phase.u,
                zip(stacked(phase.controls, "lower"), stacked(phase.controls, "upper"), strict=True),
                strict=True,
            )
        )
        spheres = {path: sphere for path in phase.paths if (sphere := self._sphere(path))}
        self.spheres = list(spheres.values())
        on_spheres = {control for sphere in self.spheres for control in sphere.controls}
        self.limits = [
            limit
            for name, source in [
                *((f"path {k}", path) for k, path in enumerate(phase.paths)),
                *((control.name, bound) for control, bound in phase.bounds.items()),
            ]
            if source not in spheres and source.expression not in on_spheres
            for limit in self._limits(name, source)
        ]
        self.always: Mode = frozenset(k for k, limit in enumerate(self.limits) if limit.is_equality)
        curved = {
            control
            for limit in self.limits
            for control in limit.controls
            if among([control], gradient(limit.chain[-1], [control]))
        }
        self.linear = [u for u in phase.u if (u, u) not in self._coupled and u not in on_spheres and u not in curved]
        self.throttles = self._throttles()
        self._check_controls(on_spheres)

    def _check_smooth(self, expressions: list[Expr]) -> None:
        for node in ordered(expressions):
            if node.op == "call":
                raise refusal(f"phase '{self.phase.name}' calls an external function, which has no exact derivatives")
            is_control_norm = node.op == "norm" and set(symbols([node])) <= set(self.phase.u)
            corner = node.op in ("abs", "floor", "fmod") or is_control_norm
            if corner and (controls := among(self.phase.u, [node])):
                raise refusal(
                    f"{node!r} has a corner in the control {controls[0].name}; a throttle times a unit vector has none"
                )

    def _check_controls(self, on_spheres: set[Symbol]) -> None:
        for u in self.phase.u:
            limited = any(control is u for limit in self.limits for control in limit.controls)
            if self.slopes[u] is ZERO and not limited and u not in on_spheres:
                raise refusal(f"the control {u.name} of phase '{self.phase.name}' has no effect")
        for u in self.linear:
            if not any(control is u for limit in self.limits if not limit.order for control in limit.controls):
                raise refusal(f"the control {u.name} enters linearly and has no bounds, so no value of it minimises H")
        for limit in (candidate for candidate in self.limits if candidate.is_equality and not candidate.controls):
            raise refusal(f"no control acts on the equality {limit.source.text}", limit.source.line)

    def _sphere(self, path: Constraint) -> Sphere | None:
        controls = among(self.phase.u, [path.expression])
        if len(controls) < 2 or any(symbol.role in ("state", "time") for symbol in symbols([path.expression])):
            return None
        if any((a, b) in self._coupled for a in controls for b in controls):
            return None
        # A constraint is held as one side less the other, so look for the length among its terms.
        for node in ordered([path.expression]):
            curves = jacobian(gradient(node, controls), controls)
            round_ = list(curves) == [(k, k) for k in range(len(controls))] and set(curves.values()) == {constant(2)}
            at_centre = substitute([node, *gradient(node, controls)], dict.fromkeys(controls, ZERO))
            if round_ and set(at_centre) == {ZERO}:
                return self._sphere_around(path, controls, node)
        return None

    def _sphere_around(self, path: Constraint, controls: list[Symbol], square: Expr) -> Sphere | None:
        length = Symbol("length")
        rooted = [node for node in ordered([path.expression]) if node.op in ("norm", "sqrt") and node.args[0] is square]
        (level,) = substitute([path.expression], {rooted[0] if rooted else square: length})
        (slope,) = gradient(level, [length])
        if slope.op != "constant" or among(controls, [level]):
            return None
        top = path.upper if slope.attribute > 0 else path.lower
        if not np.isfinite(top):
            return None
        reach = (top - substitute([level], {length: ZERO})[0]) / slope
        radius = reach if rooted else reach**0.5
        bound = min(min(-self.ranges[control][0], self.ranges[control][1]) for control in controls)
        return Sphere(controls, radius) if bound >= (radius.attribute if radius.op == "constant" else np.inf) else None

    def _limits(self, name: str, source: Constraint) -> Iterable[Limit]:
        phase, is_bound = self.phase, not name.startswith("path ")
        two_sided = is_bound or (np.isfinite([source.lower, source.upper]).all() and not source.is_equality)
        for side, sign, value in (("max", 1, source.upper), ("min", -1, source.lower))[: 2 - source.is_equality]:
            if np.isfinite(value):
                chain = [sign * (source.expression - value)]
                while len(chain) <= HIGHEST_ORDER and not among(phase.u, chain[-1:]):
                    chain.append(rate_of(chain[-1], [phase.time, *phase.x], [ONE, *phase.rates]))
                controls = among(phase.u, chain[-1:])
                on_control = source.expression in self.ranges
                yield Limit(
                    f"{name} {side}" if two_sided else name,
                    chain if controls else chain[:2],
                    controls,
                    source,
                    value if on_control else None,
                )

    def _throttles(self) -> dict[Symbol, tuple[Symbol, float, float]]:
        found = {}
        for throttle in self.linear:
            for off, other in (self.ranges[throttle], self.ranges[throttle][::-1]):
                on = other if np.isfinite(other) else off + np.sign(other)
                for u, slope in self.slopes.items() if np.isfinite(off) else ():
                    if (u, throttle) in self._coupled and substitute([slope], {throttle: constant(off)})[0] is ZERO:
                        found[u] = throttle, float(off), float(on)
        return found

    def singular(self, mode: Mode) -> list[Symbol]:
        """The linear controls that no active limit sets."""
        settled = {control for k in mode for control in self.limits[k].controls}
        return [control for control in self.linear if control not in settled]

    def describe(self, mode: Mode) -> str:
        words = [self.limits[k].name for k in sorted(mode - self.always)]
        return ", ".join(words + [f"{control.name} singular" for control in self.singular(mode)]) or "free"


terms_of = functools.lru_cache(maxsize=256)(Terms)


def check_model(model: Model) -> None:
    """Refuse what cannot be derived."""
    controlled = any(phase.u for phase in model.phases)
    if controlled and model.objective.op == "constant":
        raise refusal("it has controls but no objective, so every costate is zero")
    control_ends = {end for phase in model.phases for control in phase.u for end in control.ends or ()}
    for expression, line in [
        (model.objective, model.objective_line),
        *((constraint.expression, constraint.line) for constraint in model.constraints),
    ]:
        for symbol in control_ends.intersection(symbols([expression])):
            raise refusal(f"{symbol!r} is a control at one instant, which the maximum principle leaves free", line)
        if any(node.op == "call" for node in ordered([expression])):
            raise refusal("it calls an external function, which has no exact derivatives", line)
    for phase in model.phases:
        for sample in phase.samples:
            raise refusal(f"it uses {sample.name}, and needs a phase to end at that time")
        terms_of(phase)
