"""What verification finds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_SHOWN_FAILURES = 8


@dataclass(frozen=True)
class Check:
    """One error beside its tolerance, in the user's units, and where it is largest."""

    name: str
    error: float
    tolerance: float
    phase: str | None = None
    time: float | None = None

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.tolerance)

    @property
    def ratio(self) -> float:
        """The error over the tolerance."""
        return np.inf if np.isnan(self.error) else self.error / self.tolerance

    def __str__(self) -> str:
        place = f" in phase '{self.phase}'" if self.phase is not None else ""
        place += f" at time {self.time:.9g}" if self.time is not None else ""
        return f"{self.name}{place}: off by {self.error:.3g}, tolerance {self.tolerance:.3g}"


@dataclass(frozen=True, eq=False)
class Verification:
    """The result of `Solution.verify`. Only `checks` and `second_order` decide whether it `passed`.

    Attributes:
        checks: They compare an independent propagation with the states at every knot, the integrals, the point
            constraints, and the path constraints and bounds between the nodes. Others test the first-order
            conditions. Each has `name`, `error`, `tolerance`, `phase`, `time` and `passed`.
        end_errors: At [phase][state], the propagated final state less the solution's.
        restarts: (phase, time) wherever the propagation started again from the solution. It does so only if the
            dynamics amplify even rounding errors beyond the tolerance.
        optimality_gap: An estimate of how much a finer control would improve the objective.
        stationarity: The mean of ∂H/∂u that the constraints do not account for, relative to the terms of H.
        hamiltonian_variation: The range of H on the same measure, or None if H depends on time.
        second_order: Whether the Lagrangian curves upwards along the constraints. It is False at a saddle point,
            and None if that was not decided.
        accurate: As `Solution.accurate`.
        shortfall: Why `accurate` is False, if it is.
    """

    checks: tuple[Check, ...]
    end_errors: dict[str, dict[str, np.ndarray]]
    restarts: tuple[tuple[str, float], ...]
    optimality_gap: float
    stationarity: float
    hamiltonian_variation: float | None
    second_order: bool | None
    accurate: bool | None = None
    shortfall: str = ""

    @property
    def failures(self) -> list[Check]:
        """The checks that failed, worst first."""
        return sorted((check for check in self.checks if not check.passed), key=lambda check: -check.ratio)

    @property
    def passed(self) -> bool:
        """Whether every check holds, and the point is no saddle."""
        return not self.failures and self.second_order is not False

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        failures = self.failures
        lines = [f"Verification {'passed' if self.passed else 'failed'}: {len(self.checks)} checks"]
        lines += [f"  FAILED {check}" for check in failures[:_SHOWN_FAILURES]]
        if len(failures) > _SHOWN_FAILURES:
            lines.append(f"  and {len(failures) - _SHOWN_FAILURES} more")
        if not failures:
            lines.append(f"  closest: {max(self.checks, key=lambda check: check.ratio)}")
        if self.accurate is False:
            lines.append(f"  NOT SHOWN TO BE ACCURATE: {self.shortfall}")
        if self.restarts:
            lines.append(f"  the dynamics are too unstable for one propagation: {len(self.restarts)} restarts")
        lines.append(f"  estimated distance from the optimal objective: {self.optimality_gap:.2g}")
        lines.append(f"  stationarity in the control: {self.stationarity:.2g}")
        if self.hamiltonian_variation is not None:
            lines.append(f"  variation of the Hamiltonian: {self.hamiltonian_variation:.2g}")
        if self.second_order is not None:
            lines.append(f"  second order: {'a minimum' if self.second_order else 'FAILED, not a minimum'}")
        return "\n".join(lines)
