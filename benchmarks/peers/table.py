"""The settings: a file for each level of accuracy, with a line for each case and tuned tool."""

import json
import tomllib
from pathlib import Path

from benchmarks.peers.cases import FINE, NAMES, module_of
from benchmarks.peers.tools import TOOLS

_PATHS = {None: Path(__file__).with_name("settings.toml"), FINE: Path(__file__).with_name("settings_fine.toml")}
_HEADERS = {
    None: """\
# The fastest settings found that pass the check. `python -m benchmarks.peers --tune` searches on from these, among
# the choices in tuning.py, and rewrites this file. `segments` counts all phases; `weight` multiplies the objective.
""",
    FINE: """\
# As settings.toml, for `--accuracy 1e-7`. Where nothing was found to pass, the line is the one that came nearest.
""",
}


def read(accuracy=None):
    return tomllib.loads(_PATHS[accuracy].read_text())


def settings_for(case, accuracy=None):
    """For every row, those without a line of their own too."""
    asked = {"accuracy": accuracy or module_of(case).ACCURACY}
    return read(accuracy).get(case, {}) | {"vms-accuracy": asked, "vms-accuracy-builtin": asked, "vms-defaults": {}}


def line(settings):
    return "{ " + ", ".join(f"{key} = {json.dumps(value)}" for key, value in settings.items()) + " }"


def store(case, tool, settings, accuracy=None):
    table = read(accuracy)
    table.setdefault(case, {})[tool] = settings
    lines = [_HEADERS[accuracy]]
    for name in (name for name in NAMES if name in table):
        lines += [f"[{name}]", *(f"{tool} = {line(table[name][tool])}" for tool in TOOLS if tool in table[name]), ""]
    _PATHS[accuracy].write_text("\n".join(lines))
