"""Tours of two asteroids from the defaults, with other pairs, dates and engines.

    python -m validation.tours [--drawn 6] [--method indirect]

The real orbits are those of the template and of applications/tours. The others are drawn near the Earth's, with a seed.
A drawn pair may be beyond its engine. Fails if any answer is not verified, or a real tour or over a fifth of the drawn
ones have none.
"""

import argparse
import sys
import time
import tomllib
from pathlib import Path

import numpy as np

import vms
from vms import missions

TEMPLATE = tomllib.loads(missions.template("asteroid-tour"))
APPLICATION = tomllib.loads((Path(__file__).parents[1] / "applications" / "tours" / "two_asteroids.toml").read_text())
PLACE_KEYS = "epoch", "elements", "position_km", "velocity_km_s"
ASTEROIDS = {
    "2000 SG344": TEMPLATE["waypoints"][0],
    "2012 UV136": TEMPLATE["arrival"],
    "2014 YD": APPLICATION["arrival"],
}
SPACECRAFT = {
    "1 mN": {key: value for key, value in TEMPLATE["spacecraft"].items() if key != "dry_mass_kg"},
    "2 mN": APPLICATION["spacecraft"],
    "18 mN": {
        "mass_kg": 60,
        "engine": {"power_w": [100, 200, 300], "thrust_n": [0.005, 0.011, 0.018], "isp_s": [900, 1250, 1450]},
        "power": {"at_1au_w": 330, "bus_w": 50},
    },
}
FLIGHT_DAYS = [900, 2200], [700, 1500], [600, 1800], 1800
REAL = (
    ("2000 SG344", "2012 UV136", "1 mN", 2027),
    ("2000 SG344", "2014 YD", "1 mN", 2027),
    ("2012 UV136", "2014 YD", "2 mN", 2023),
    ("2014 YD", "2000 SG344", "2 mN", 2023),
)


def place(name):
    """A real asteroid by its name, or a drawn one by its seed. That is within 50° of the Earth at its epoch."""
    if name in ASTEROIDS:
        return {key: value for key, value in ASTEROIDS[name].items() if key in PLACE_KEYS}
    random = np.random.default_rng(name)
    raan, argp = random.uniform(0, 360, 2).tolist()
    anomaly = (100 + random.uniform(-50, 50) - raan - argp) % 360
    shape = {"i_deg": random.uniform(0, 2.5), "e": random.uniform(0.02, 0.12), "a_au": random.uniform(0.93, 1.1)}
    return {
        "epoch": "2028-01-01",
        "elements": {**shape, "raan_deg": raan, "argp_deg": argp, "mean_anomaly_deg": anomaly},
    }


def solved(method, first, second, engine, year, days=FLIGHT_DAYS[0]):
    mission = {
        "spacecraft": SPACECRAFT[engine],
        "departure": {"body": "earth", "window": [f"{year}-01-01", f"{year + 1}-12-31"]},
        "waypoints": [{"kind": "rendezvous", "stay_days": [30, 90], "drop_kg": 1.5, **place(first)}],
        "arrival": {"flight_days": days, **place(second)},
    }
    label, began = f"{first!s:>10} {second!s:>10} {engine:>5}", time.process_time()
    try:
        summary = missions.solve(mission, method).summary()
    except vms.ConvergenceError as error:
        print(f"{label}  not solved: {error}", flush=True)
        return None
    print(
        f"{label} {summary['final_mass_kg']:8.4f} kg, {summary['flight_days']:4.0f} d, verified {summary['verified']}, "
        f"accurate {summary['accurate']}, {time.process_time() - began:.0f} s",
        flush=True,
    )
    return summary["verified"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drawn", type=int, default=6)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    drawn = [(2 * k, 2 * k + 1, [*SPACECRAFT][k % 3], 2027, FLIGHT_DAYS[k % 4]) for k in range(options.drawn)]
    results = [solved(options.method, *case) for case in (*drawn, *REAL)]
    unsolved = results[: len(drawn)].count(None)
    return False in results or None in results[len(drawn) :] or unsolved > len(drawn) / 5


if __name__ == "__main__":
    sys.exit(main())
