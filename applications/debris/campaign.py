"""Plans, refines and checks a debris-removal campaign.

    python applications/debris/campaign.py [--debris FILE] [--minutes 0.5] [--out out/debris]

Without --debris it makes up a catalogue: 24 SYNTHETIC objects on near sun-synchronous orbits, drawn from a seed.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np


def write_synthetic_catalogue(path, count=24, seed=9):
    random = np.random.default_rng(seed)
    a = random.uniform(7.0e6, 7.25e6, count)
    # This inclination turns the node once a year.
    i = np.arccos(-((a / 12.352e6) ** 3.5)) + random.normal(0, 0.003, count)
    angles = random.uniform(0, [1.5, 2 * np.pi, 2 * np.pi], (count, 3))
    rows = np.column_stack([np.arange(count), np.full(count, 23467), a, random.uniform(0, 0.015, count), i, angles])
    header = (
        f"SYNTHETIC debris from seed {seed}, not real objects: id, MJD2000, a (m), e, i, node, perigee, anomaly (rad)"
    )
    np.savetxt(path, rows, fmt="%.15g", delimiter=", ", header=header)


def vms(*arguments):
    if status := subprocess.call([sys.executable, "-m", "vms", "gtoc9", *map(str, arguments)]):
        sys.exit(status)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--debris", type=Path, help="a catalogue, such as ESA's")
    parser.add_argument("--minutes", type=float, default=0.5, help="for the search")
    parser.add_argument("--out", type=Path, default=Path("out/debris"))
    options = parser.parse_args()
    out, debris = options.out, options.debris or options.out / "synthetic_debris.txt"
    out.mkdir(parents=True, exist_ok=True)
    if not options.debris:
        write_synthetic_catalogue(debris)
    vms("search", "--debris", debris, "--out", out / "plan.json", "--minutes", options.minutes)
    vms("refine", out / "plan.json", "--debris", debris, "--out", out)
    vms("check", *sorted(out.glob("mission_*.txt")), "--debris", debris)


if __name__ == "__main__":
    main()
