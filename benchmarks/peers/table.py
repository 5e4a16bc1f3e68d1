"""settings.toml: a line for each case and tool."""

import json
import tomllib
from pathlib import Path

from benchmarks.peers.cases import NAMES
from benchmarks.peers.tools import TOOLS

PATH = Path(__file__).with_name("settings.toml")
_HEADER = """\
# The fastest settings found that pass the check. `python -m benchmarks.peers --tune` searches on from these, among
# the choices in tuning.py, and rewrites this file. `segments` counts all phases; `weight` multiplies the objective.
"""


def read():
    return tomllib.loads(PATH.read_text())


def settings_for(case):
    """For every row, those without a line of their own too."""
    lines = read().get(case, {})
    return lines | {"vms-unprepared": lines["vms-ipopt"], "vms-defaults": {}}


def line(settings):
    return "{ " + ", ".join(f"{key} = {json.dumps(value)}" for key, value in settings.items()) + " }"


def store(case, tool, settings):
    table = read()
    table.setdefault(case, {})[tool] = settings
    lines = [_HEADER]
    for name in (name for name in NAMES if name in table):
        lines += [f"[{name}]", *(f"{own} = {line(table[name][own])}" for own in TOOLS if own in table[name]), ""]
    PATH.write_text("\n".join(lines))
