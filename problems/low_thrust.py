"""Known answers to the mission files in applications/, recomputed from the inputs of the papers that they name."""

import tomllib
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "applications"

# The final mass in kg, and the switches.
BANG_BANG = {
    "interplanetary/dionysus": (2718.337, 12),
    "interplanetary/comet_67p": (2092.070, 7),
    "gto_geo/6_days": (94.1578, 20),
    "gto_geo/6_days_j2": (94.1459, 20),
    "gto_geo/10_days_j2": (94.8590, 33),
    "gto_geo/15_days_j2": (95.0761, 49),
    "gto_geo/20_days_j2": (95.1333, 63),
    "mfmax/fuel_10_n": (1378.364, 18),
    "mfmax/fuel_5_n": (1378.291, 36),
    "mfmax/fuel_1_n": (1377.941, 180),
}
# The final mass with a hyperbolic tangent of width 1.
SMOOTHED = {
    "interplanetary/dionysus": 2452.871,
    "interplanetary/comet_67p": 1821.798,
    "gto_geo/6_days": 93.5968,
    "gto_geo/6_days_j2": 93.5847,
}
REVOLUTIONS = {"interplanetary/dionysus": 5, "interplanetary/comet_67p": 2}
LEAST_HOURS = {"mfmax/time_10_n": 84.620, "mfmax/time_5_n": 168.751, "mfmax/time_1_n": 848.10}
# A third party's run of MfMax-v1: kg and hours.
FREE_TIME = {"mfmax/free_time_10_n": (1381.407, 146.395)}

# Ayyanathan's table A.1: Dionysus at width 1, in units of 1.496e8 km, μ = 1 and kg.
TABLE_A1_LENGTH_KM = 1.496e8
TABLE_A1 = {
    "cartesian": (178.451232, -2064.160116, -349.575926, 1353.582513, -84.606181, -638.174236),
    "equinoctial": (-1347.901347, -134.085755, 646.824780, -651.160791, -1313.946596, -0.491215),
}
# Of (p, f, g, h, k, L, m) for the bang-bang Dionysus, in AU, μ = 1 and the initial mass, with λ_m = 0 on arrival.
DIONYSUS_COSTATES = (-0.347208, -0.057486, 0.168311, -0.221199, -0.542364, 0.000378, 0.390161)


def mission(name, **sections):
    """A mission file as a dict, with keys changed by section. None removes a key."""
    content = tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    for section, keys in sections.items():
        merged = {**content.get(section, {}), **keys} if isinstance(keys, dict) else keys
        content[section] = {k: v for k, v in merged.items() if v is not None} if isinstance(keys, dict) else keys
    return content


def counted(name):
    """The mission with the paper's number of revolutions."""
    return mission(name, arrival={"revolutions": REVOLUTIONS[name]} if name in REVOLUTIONS else {})
