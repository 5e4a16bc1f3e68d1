"""The masses, switches and times of Ayyanathan (2023) and of MfMax, from mission files with no guess.

python -m validation.low_thrust
"""

import resource
import sys
import tempfile
import time

import vms
from problems import low_thrust as known
from vms import missions

SETS = ("equinoctial", "cartesian", "classical", "h-e", "spherical")
THIRTY_TURNS = "gto_geo/20_days_j2"


def row(label, summary, passed):
    passed = passed and summary["verified"]
    figures = (
        f"{summary['final_mass_kg']:11.4f} kg{summary['switches']:5} switches{24 * summary['flight_days']:11.3f} h"
    )
    print(f"  {label:<42}{figures}{summary['seconds']:7.1f} s{'' if passed else '   OFF'}", flush=True)
    return passed


def solved(mission, method="indirect", **settings):
    return missions.solve(mission, method, **settings).summary()


def weighs(summary, mass_kg, switches=None):
    return abs(summary["final_mass_kg"] - mass_kg) < 0.005 and switches in (None, summary["switches"])


def checks():
    print("Bang-bang, to 0.005 kg and with the switch count")
    for name, (mass_kg, switches) in known.BANG_BANG.items():
        yield row(f"{name}, {mass_kg}", summary := solved(known.mission(name)), weighs(summary, mass_kg, switches))
    print("Smoothed by a hyperbolic tangent of width 1")
    for name, mass_kg in known.SMOOTHED.items():
        summary = solved(known.counted(name), vms.Indirect(smoothing="tanh", width=1))
        yield row(f"{name}, {mass_kg}", summary, weighs(summary, mass_kg))
    print("Free and least times, to 0.01 h")
    for name, (mass_kg, hours) in (known.FREE_TIME | {n: (None, h) for n, h in known.LEAST_HOURS.items()}).items():
        summary = solved(known.mission(name))
        yield row(
            f"{name}, {hours} h",
            summary,
            abs(24 * summary["flight_days"] - hours) < 0.01 and (not mass_kg or weighs(summary, mass_kg)),
        )
    print("Every regular element set, and the direct method to 0.01%")
    for name in ("interplanetary/dionysus", "gto_geo/6_days", "gto_geo/6_days_j2"):
        for elements in (candidate for candidate in SETS if candidate != "classical" or "gto" not in name):
            summary = solved(known.mission(name), elements=elements)
            yield row(f"{name}, {elements}", summary, weighs(summary, *known.BANG_BANG[name]))
        summary = solved(known.mission(name), "direct")
        yield row(f"{name}, direct", summary, abs(summary["final_mass_kg"] / known.BANG_BANG[name][0] - 1) < 1e-4)
    print("Thirty revolutions from drawn costates; the default start draws nothing")
    for seed in range(20):
        summary = solved(known.mission(THIRTY_TURNS), vms.Indirect(start="mact", seed=seed))
        yield row(f"seed {seed}", summary, weighs(summary, *known.BANG_BANG[THIRTY_TURNS]))
    print("MfMax at 0.1 N: solved, verified and written within 10 minutes and 2 GB")
    began, transfer = time.perf_counter(), missions.solve(known.mission("mfmax/fuel_0.1_n"), "indirect")
    with tempfile.TemporaryDirectory() as folder:
        transfer.write(folder)
    seconds, peak_gb = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    yield row(f"{seconds:.0f} s in all, {peak_gb:.2f} GB", transfer.summary(), seconds < 600 and peak_gb < 2)


def main():
    results = list(checks())
    print(f"{sum(results)} of {len(results)} agree")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
