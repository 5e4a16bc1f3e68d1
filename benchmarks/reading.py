"""How the time and memory of reading a target's file grow with its rows.

    python -m benchmarks.reading [ROWS]

Each format is read at ROWS, by default 10,000, and at ten times that. Fails if either figure grows over twelvefold.
"""

import datetime
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from sgp4.alpha5 import to_alpha5
from sgp4.io import fix_checksum

from tests.astro.formats import samples
from tests.astro.formats.test_satellites import LOW, TEXTS
from vms.astro.formats import recognise


def oem(rows):
    start, state = datetime.datetime(2026, 1, 1), " ".join(map(str, samples.state()))
    dates = ((start + datetime.timedelta(minutes=k)).isoformat() for k in range(rows))
    return samples.oem([]) + "".join(f"{date} {state}\n" for date in dates)


def tle(rows):
    codes = map(to_alpha5, range(1, rows + 1))
    return "".join(fix_checksum(line.replace("90001", code)) + "\n" for code in codes for line in LOW)


def omm_csv(rows):
    header, row, _ = TEXTS["csv"].split("\n")
    return "\n".join([header, *(row.replace("90001", str(k + 1)) for k in range(rows))])


WRITERS = {
    "MPC": lambda rows: samples.mpc_asteroid() * rows,
    "SBDB CSV": lambda rows: samples.sbdb_csv([f"{k} Tester" for k in range(rows)], np.linspace(1, 3, rows)),
    "Horizons": lambda rows: samples.horizons(np.tile(samples.state(), (rows, 1))),
    "OEM": oem,
    "TLE": tle,
    "OMM CSV": omm_csv,
}


def read(path):
    recognise._contents.cache_clear()
    began = time.process_time()
    recognise.contents_of(str(path))
    return time.process_time() - began


def peak_mb(path):
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    rows, worst = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000, 0
    with tempfile.TemporaryDirectory() as folder:
        for name, writer in WRITERS.items():
            paths = [Path(folder, f"{count}.txt") for count in (rows, 10 * rows)]
            for path in paths:
                path.write_text(writer(int(path.stem)))
            # In turn and for equally long, so that the machine's changes of pace fall on both alike.
            seconds = np.median(
                [(np.mean([read(paths[0]) for _ in range(10)]), read(paths[1])) for _ in range(3)], axis=0
            )
            figures = np.column_stack([seconds, [peak_mb(path) for path in paths]])
            ratios = figures[1] / figures[0]
            worst = max(worst, *ratios)
            print(f"{name:9} {figures[1][0]:6.2f} s, × {ratios[0]:4.1f}  {figures[1][1]:6.0f} MB, × {ratios[1]:4.1f}")
    return int(worst > 12)


if __name__ == "__main__":
    sys.exit(main())
