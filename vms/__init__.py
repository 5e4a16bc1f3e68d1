"""Optimal control and spacecraft trajectories by variational multiple shooting.

Attributes:
    Scalar: For annotations: a number or an expression.
    Vector: For annotations: an array or a list of them.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from vms._errors import ConvergenceError, Interrupted, ModelError

if TYPE_CHECKING:
    from vms._continuation import continuation
    from vms._low_thrust import LowThrust
    from vms._solve import conditions, prepare, solve
    from vms.direct.examine import check_derivatives, plot_sparsity
    from vms.direct.options import Shooting
    from vms.indirect.options import Indirect
    from vms.integrate.propagate import propagate
    from vms.integrate.propagator import Propagator
    from vms.integrate.tableau import Tableau
    from vms.kernels.function import Function
    from vms.model.arguments import Free, free, linear
    from vms.model.phase import Phase
    from vms.model.problem import Problem
    from vms.solution.progress import Progress
    from vms.solution.solution import Solution
    from vms.solution.storage import load
    from vms.sweeps.running import sweep
    from vms.symbolic.arrays import array, is_symbolic
    from vms.symbolic.external import external
    from vms.symbolic.tables import table
    from vms.symbolic.types import Scalar, Vector

__version__ = "0.2.0"

__all__ = [
    "ConvergenceError",
    "Free",
    "Function",
    "Indirect",
    "Interrupted",
    "LowThrust",
    "ModelError",
    "Phase",
    "Problem",
    "Progress",
    "Propagator",
    "Scalar",
    "Shooting",
    "Solution",
    "Tableau",
    "Vector",
    "array",
    "check_derivatives",
    "conditions",
    "continuation",
    "external",
    "free",
    "is_symbolic",
    "linear",
    "load",
    "plot_sparsity",
    "prepare",
    "propagate",
    "solve",
    "sweep",
    "table",
]

# Loaded on first use, so that `import vms` and `vms --help` do not wait for Numba and SciPy.
_HOMES = {
    "Free": "model.arguments",
    "Function": "kernels.function",
    "Indirect": "indirect.options",
    "LowThrust": "_low_thrust",
    "Phase": "model.phase",
    "Problem": "model.problem",
    "Progress": "solution.progress",
    "Propagator": "integrate.propagator",
    "Scalar": "symbolic.types",
    "Shooting": "direct.options",
    "Solution": "solution.solution",
    "Tableau": "integrate.tableau",
    "Vector": "symbolic.types",
    "array": "symbolic.arrays",
    "check_derivatives": "direct.examine",
    "conditions": "_solve",
    "continuation": "_continuation",
    "external": "symbolic.external",
    "free": "model.arguments",
    "is_symbolic": "symbolic.arrays",
    "linear": "model.arguments",
    "load": "solution.storage",
    "plot_sparsity": "direct.examine",
    "prepare": "_solve",
    "propagate": "integrate.propagate",
    "solve": "_solve",
    "sweep": "sweeps.running",
    "table": "symbolic.tables",
}


def __getattr__(name: str) -> Any:
    if name in ("astro", "missions"):
        return importlib.import_module(f"vms.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'vms' has no attribute '{name}'")
    return getattr(importlib.import_module(f"vms.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "astro", "missions"]
