"""The cases. Each module has:

- `FORMS`: equivalent ways to write its control, of which each tool may take the one that suits it;
- `SEGMENTS`: the ladder of mesh sizes;
- `OPTIMUM`, and `ACCURACY`: the check's limit on the relative error in the objective;
- `build(inputs, form)`: the `Case`;
- `errors(inputs, arcs, propagate)`: the objective that was propagated, and the other checks as {name: (error, limit)}.
"""

import importlib

NAMES = ("van-der-pol", "goddard", "delta-iii", "earth-mars", "dionysus", "cubesat", "gtoc9")
# The second level of accuracy, which replaces each case's own.
FINE = 1e-7
# Their OPTIMUM is only the best that is known, so a better answer passes, and the second level leaves them out.
SEVERAL_OPTIMA = {"cubesat"}
WITH_SWITCHES = {"goddard", "earth-mars", "dionysus", "cubesat"}


def names_at(accuracy):
    """`accuracy` is FINE, or None for each case's own."""
    return [name for name in NAMES if not (accuracy and name in SEVERAL_OPTIMA)]


def module_of(name):
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
