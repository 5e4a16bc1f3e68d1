"""Real spacecraft on the defaults: shadow, solar power, drag and many revolutions.

    python -m validation.spacecraft [NAME ...]

Each mission is solved once to fill the cache of compiled code, and again in a new process. That time is reported,
with verification and the writing of all files. The memory is that process's peak. Thrust is held against a shadow
from DE440's Sun.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from problems import spacecraft as known
from vms import missions

ARIANE = (2000, 0.6, 1800), known.ARIANE_GTO, known.GEO
GRAVEYARD = (2000, 0.08, 1500), (42164, 0, 0, 0, 0, 0), (42464, 0, 0), 7, "2030-03-01"


def near_edelbaum(mission):
    return mission, "flight_days", 0.995 * known.edelbaum_days(mission), 1.005 * known.edelbaum_days(mission)


# The mission, a key of its summary, and the range in which that must lie.
CASES = {
    "petropoulos_b": (known.application("orbit_raising/petropoulos_b"), "flight_days", 137.0, 137.7),
    "gto_shadow": (known.application("orbit_raising/gto_shadow"), "flight_days", 118.0, 119.3),
    "leo_shadow": (known.application("orbit_raising/leo_shadow"), "flight_days", 197.0, 200.0),
    "gto_time": (known.about_the_earth(*ARIANE, j2=True), "flight_days", 79.0, 80.0),
    "gto_fuel": (known.about_the_earth(*ARIANE, 110, j2=True), "final_mass_kg", 1813.3, 1813.5),
    "leo_raise_32_mn": near_edelbaum(known.leo_raise(0.032)),
    "leo_raise_8_mn": near_edelbaum(known.leo_raise()),
    "leo_raise_2_mn": near_edelbaum(known.leo_raise(0.002)),
    "graveyard": (
        known.about_the_earth(*GRAVEYARD, j2=True, third_bodies=["moon", "sun"]), "final_mass_kg", 1998.52, 1998.53,
    ),
    "mfmax_0.1_n": (known.application("mfmax/fuel_0.1_n"), "final_mass_kg", 1377.987, 1377.989),
    "mars_power": (known.power_limited_mars(), "final_mass_kg", 635.159, 635.209),
    # Edelbaum's Δv, all in sunlight and with no drag, would take 19.5 days.
    "leo_disposal": (tomllib.loads(missions.template("leo-disposal")), "flight_days", 19.5, 40.0),
    "leo_disposal_fuel": (known.application("leo_disposal/cubesat_least_fuel"), "final_mass_kg", 11.85, 12.0),
}  # fmt: skip


def measured(name, only_compile):
    mission, key, low, high = CASES[name]
    began = time.perf_counter()
    transfer = missions.solve(mission)
    if only_compile:
        return None
    with tempfile.TemporaryDirectory() as folder:
        transfer.write(folder)
    seconds, megabytes = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    summary, table = transfer.summary(), transfer.table()
    in_shadow = mission["forces"].get("eclipses") and known.thrust_n(table)[known.sun_clearance_rad(table) < 0].any()
    directions = np.array([table[f"{axis}_km"] for axis in "xyz"]).T
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    turns = 2 * np.arcsin(np.linalg.norm(np.diff(directions, axis=0), axis=1) / 2).sum() / (2 * np.pi)
    passed = summary["verified"] and low <= summary[key] <= high and not in_shadow
    figures = (
        f"{turns:7.0f}{summary['flight_days']:10.3f}{summary['final_mass_kg']:11.4f}{seconds:8.1f}{megabytes:7.0f}"
    )
    return passed, f"{name:<19}{figures}{'' if passed else '  FAILED'}"


def main():
    print("mission              turns      days         kg seconds     MB")
    failed = False
    for name in sys.argv[1:] or CASES:
        for only_compile in (True, False):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                result = pool.submit(measured, name, only_compile).result()
        failed |= not result[0]
        print(result[1], flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
