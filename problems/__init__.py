"""Reference problems with known answers. Each module has `build()`, `OPTIMUM` and its source."""

import importlib

GRECO = ("van_der_pol", "one_dimensional", "bang_bang", "free_final_state")
CLASSIC = (
    "brachistochrone",
    "bryson_denham",
    "hypersensitive",
    "orbit_raising",
    "goddard",
    "goddard_speed_limit",
    "delta_iii",
)


def case(name):
    """The module of one problem."""
    return importlib.import_module(f"{__name__}.{name}")
