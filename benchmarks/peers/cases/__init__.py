"""The cases. Each module has:

- `FORMS`: equivalent ways to write its control, of which each tool may take the one that suits it;
- `SEGMENTS`: the ladder of mesh sizes;
- `build(inputs, form)`: the `Case`;
- `errors(inputs, arcs, fly)`: the objective that was flown, and {name: (error, limit)}.
"""

import importlib

NAMES = ("van-der-pol", "goddard", "delta-iii", "earth-mars", "dionysus", "cubesat", "gtoc9")


def module_of(name):
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
