"""Greco's study of a CubeSat to 2000 SG344: the search for a date, then his two flights, then a whole window.

    python applications/cubesat/study.py [FOLDER]

It takes a few minutes, and writes to FOLDER, by default out/study.
"""

import sys
import tomllib
from pathlib import Path

from vms import astro, missions

HERE = Path(__file__).parent
# From the thesis: the month, the flight in days, the shaped Δv in km/s, and the optimised final mass in kg.
THESIS = {
    "february_2027": (("2027-02-01", "2027-02-28"), 595, 0.976, 10.189),
    "january_2028": (("2028-01-01", "2028-01-31"), 392, 0.978, 10.172),
}


def decade(keplerian=False, window=None, days=None):
    mission = tomllib.loads((HERE / "decade.toml").read_text(encoding="utf-8"))
    mission["arrival"]["keplerian"] = keplerian
    if window:
        mission["departure"]["window"], mission["arrival"]["flight_days"] = list(window), days
    return missions.scan(mission)


def line(row):
    return f"{row['departure_date'][:10]}  {row['flight_days']:4.0f} d  {row['delta_v_km_s']:.3f} km/s"


def main():
    out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/study")
    for keplerian, title in ((False, "integrated with the planets"), (True, "on its Keplerian orbit of January 2027")):
        scan = decade(keplerian)
        summary = scan.summary()
        print(f"The asteroid {title}: {summary['pairs']:,} pairs of dates in {summary['seconds']:.1f} s")
        for row in summary["opportunities"][:5]:
            print(f"  {line(row)}")
        for month, days, printed, _ in THESIS.values():
            best = decade(keplerian, month, days).summary()["opportunities"][0]
            print(f"  {line(best)}, where the thesis has {printed}")
        if not keplerian:
            scan.write(out / "scan")

    verified = True
    for name in (*THESIS, "window"):
        transfer = missions.solve(HERE / f"{name}.toml")
        transfer.write(out / name)
        summary = transfer.summary()
        verified &= summary["verified"]
        arrival = astro.iso_date(astro.mjd(summary["departure_date"]) + summary["flight_days"])[:10]
        beside = f", where the thesis has {THESIS[name][3]}" if name in THESIS else ""
        print(f"{name}: {line(summary)}, arriving {arrival} with {summary['final_mass_kg']:.4f} kg{beside}")
        print(f"  {summary['seconds']:.0f} s; see {out / name / 'report.html'}", flush=True)
    return int(not verified)


if __name__ == "__main__":
    sys.exit(main())
