"""Where modules were in release 0.2, whose users' pickles and sweep folders name them by those paths."""

from __future__ import annotations

import sys
import types

# Only those that hold a public name, a part of a public object, or the task of `vms sweep`.
FORMER_PATHS = {
    "vms.cli.sweep_cases": "vms.missions.varying",
    "vms.missions.formulation.edelbaum": "vms.missions.averaged",
    "vms.missions.formulation.legs": "vms.missions.legs",
    "vms.missions.formulation.scenario": "vms.missions.scenario",
    "vms.missions.guesses.date_grid": "vms.missions.windows.sampling",
    "vms.missions.guesses.survey": "vms.missions.windows.survey",
    "vms.missions.results.transfer": "vms.missions.transfer",
    "vms.missions.search.scan": "vms.missions.windows.scanning",
    "vms.missions.search.solve": "vms.missions.solving",
    "vms.missions.search.targets": "vms.missions.windows.ranking",
    "vms.missions.spec.reading": "vms.missions.reading",
    "vms.missions.spec.schema": "vms.missions.schema",
}


def former_path(module: str) -> str:
    """The path by which a sweep's folder knows a module."""
    return FORMER_PATHS.get(module, module)


def register_former_paths() -> None:
    """Let pickle find the modules that are loaded under their former paths too."""
    for path, former in FORMER_PATHS.items():
        if path in sys.modules:
            package = former.rpartition(".")[0]
            sys.modules.setdefault(package, types.ModuleType(package))
            sys.modules[former] = sys.modules[path]
