"""Optimal control and spacecraft trajectories by variational multiple shooting."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from vms._errors import ConvergenceError, Interrupted, ModelError

if TYPE_CHECKING:
    from vms._continuation import continuation
    from vms._solve import conditions, prepare, solve
    from vms.direct.examine import check_derivatives, plot_sparsity
    from vms.direct.options import Shooting
    from vms.indirect.options import Indirect
    from vms.integrate.propagate import propagate
    from vms.integrate.tableau import Tableau
    from vms.model.arguments import free, linear
    from vms.model.problem import Problem
    from vms.solution.solution import Solution
    from vms.solution.storage import load
    from vms.sweeps.running import sweep
    from vms.symbolic.arrays import array
    from vms.symbolic.external import external
    from vms.symbolic.tables import table

__version__ = "0.2.0"

__all__ = [
    "ConvergenceError",
    "Indirect",
    "Interrupted",
    "ModelError",
    "Problem",
    "Shooting",
    "Solution",
    "Tableau",
    "array",
    "check_derivatives",
    "conditions",
    "continuation",
    "external",
    "free",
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
    "Indirect": "indirect.options",
    "Problem": "model.problem",
    "Shooting": "direct.options",
    "Solution": "solution.solution",
    "Tableau": "integrate.tableau",
    "array": "symbolic.arrays",
    "check_derivatives": "direct.examine",
    "conditions": "_solve",
    "continuation": "_continuation",
    "external": "symbolic.external",
    "free": "model.arguments",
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
