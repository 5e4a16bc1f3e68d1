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
# These also have `RELATIVE_ERROR`, the precision to which `OPTIMUM` can be trusted.
PUBLISHED = (
    "shuttle_reentry",
    "shuttle_heat_limit",
    "hang_glider",
    "linear_tangent",
    "robot_arm",
    "catalyst_mixing",
    "free_flying_robot",
    "rayleigh",
    "moon_lander",
    "two_link_arm",
    "tumour",
    "container_crane",
    "reorientation",
    "fuller",
)
HARD = ("jackson", "alp_rider")

_EXACT, _DIFFERENCES = "variational", "finite-difference"
# Greco's table 5.3 names each mode by what is variational: DF the gradient, DG the Jacobian, HM the Hessian.
DERIVATIVE_MODES = {
    name: dict(zip(("gradient", "jacobian", "hessian"), sources, strict=True))
    for name, sources in {
        "DF-DG-HM": (_EXACT, _EXACT, _EXACT),
        "(a)DF-DG": (_EXACT, _EXACT, "bfgs"),
        "(b)DF-DG": (_EXACT, _EXACT, _DIFFERENCES),
        "DF-HM": (_EXACT, _DIFFERENCES, _EXACT),
        "DG-HM": (_DIFFERENCES, _EXACT, _EXACT),
        "DF": (_EXACT, _DIFFERENCES, "bfgs"),
        "DG": (_DIFFERENCES, _EXACT, "bfgs"),
        "HM": (_DIFFERENCES, _DIFFERENCES, _EXACT),
        "none": (_DIFFERENCES, _DIFFERENCES, "bfgs"),
    }.items()
}


def case(name):
    """The module of one problem."""
    return importlib.import_module(f"{__name__}.{name}")
