"""The time and memory of `vms debris` as the catalogue grows.

    python -m benchmarks.debris_scaling [COUNT...]

It plans the campaign of applications/debris/iridium33.toml on SYNTHETIC catalogues, by default of 320, 3200 and 30,000
objects: clouds of fragments in low orbits, drawn from a seed. Each run is one process, so that its peak memory is all
that the command needs. It needs a Unix.
"""

import datetime
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

CAMPAIGN = Path(__file__).parents[1] / "applications" / "debris" / "iridium33.toml"
EPOCH_DAYS = (datetime.date(2017, 5, 1) - datetime.date(1949, 12, 31)).days
# Each cloud's inclination in degrees, and height in km.
CLOUDS = (86.4, 780), (74.0, 790), (98.8, 860), (82.6, 950), (53.0, 560)


def write_catalogue(path, count):
    random, lines = np.random.default_rng(0), []
    for number in range(1, count + 1):
        i_deg, height_km = random.normal(CLOUDS[number % len(CLOUDS)], (0.15, 70))
        node, perigee, anomaly = random.uniform(0, 2 * np.pi, 3)
        motion, record = 60 * np.sqrt(398600.8 / (6378.135 + height_km) ** 3), Satrec()
        drag, e = random.lognormal(-9, 1), random.exponential(0.004)
        record.sgp4init(
            WGS72, "i", number, EPOCH_DAYS, drag, 0, 0, e, perigee, np.radians(i_deg), anomaly, motion, node
        )
        record.classification, record.intldesg = "U", ""
        lines += ["SYNTHETIC DEB", *export_tle(record)]
    path.write_text("\n".join(lines), encoding="ascii")


def main():
    for count in [*map(int, sys.argv[1:])] or (320, 3200, 30_000):
        with tempfile.TemporaryDirectory() as folder:
            (campaign := Path(folder, "campaign.toml")).write_bytes(CAMPAIGN.read_bytes())
            write_catalogue(Path(folder, "iridium33_2017.tle"), count)
            command = sys.executable, "-m", "vms", "debris", campaign, "--out", folder, "--json", "--workers", "1"
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
                summary, usage = json.loads(process.stdout.read()), os.wait4(process.pid, 0)[2]
        peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        result = f"{1000 * summary['delta_v_km_s']:.1f} m/s" if summary["verified"] else summary["message"]
        effort = (
            f"{summary['seconds']:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of processor time, {peak_mb:.0f} MB"
        )
        print(f"{count} objects, {summary['left_out']} left out: {result}; {effort}", flush=True)


if __name__ == "__main__":
    main()
