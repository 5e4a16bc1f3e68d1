"""One mission file, unchanged but for the date, on every third departure day of both launch months.

    python -m validation.cubesat_dates [--step 3]

Fails unless every date gives a verified transfer.
"""

import argparse
import datetime
import os
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import vms
from vms import missions

FOLDER = Path(__file__).parents[1] / "applications" / "cubesat"
MONTHS = (("february_2027.toml", datetime.date(2027, 2, 1), 28), ("january_2028.toml", datetime.date(2028, 1, 1), 31))


def solve_on(name, date):
    mission = tomllib.loads((FOLDER / name).read_text())
    mission["departure"]["date"] = date
    try:
        result = missions.solve(mission).summary()
    except vms.ConvergenceError as error:
        return False, f"{date}  not solved: {error}"
    return result["verified"], (
        f"{date}  {result['final_mass_kg']:8.4f} kg  {result['switches']:3} switches  "
        f"{result['position_error_km']:8.4f} km  {1e6 * result['velocity_error_km_s']:8.4f} mm/s  "
        f"{result['iterations']:5} iterations  {result['seconds']:5.1f} s"
        f"{'' if result['verified'] else '  not verified'}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--step", type=int, default=3, help="days between departures")
    step = parser.parse_args().step
    cases = [(name, first + datetime.timedelta(day)) for name, first, days in MONTHS for day in range(0, days, step)]
    os.environ["VMS_THREADS"] = "1"
    verified = 0
    with ProcessPoolExecutor() as pool:
        for passed, line in pool.map(solve_on, *zip(*cases, strict=True)):
            print(line, flush=True)
            verified += passed
    print(f"{verified} of {len(cases)} dates verified")
    return int(verified < len(cases))


if __name__ == "__main__":
    sys.exit(main())
