"""One made-up asteroid, written in each format."""

import json

import numpy as np

from vms import astro

MU = astro.body("sun").mu_km3_s2
A_AU, E, I_DEG, NODE_DEG, ARGUMENT_DEG, MEAN_DEG, EPOCH_MJD = 1.25, 0.125, 3.5, 40.25, 110.5, 75.75, 61000
MOTION_DEG = np.degrees(np.sqrt(MU / (A_AU * astro.AU_KM) ** 3)) * astro.DAY_S


def state(days=0.0):
    anomaly = astro.true_anomaly(np.radians(MEAN_DEG + MOTION_DEG * days), E)
    angles = np.radians([I_DEG, NODE_DEG, ARGUMENT_DEG])
    return np.concatenate(astro.classical_to_cartesian([A_AU * astro.AU_KM, E, *angles, anomaly], MU))


def equatorial(states):
    cos, sin = np.cos(np.radians(23.4392911111111)), np.sin(np.radians(23.4392911111111))
    return (np.reshape(states, (-1, 3)) @ [[1, 0, 0], [0, cos, sin], [0, -sin, cos]]).reshape(np.shape(states))


def horizons(states, centre="Sun (10)", frame="Ecliptic of J2000.0", units="KM-S", labelled=False, name="(2099 AB1)"):
    labels = ["X", "Y", "Z", "VX", "VY", "VZ"]
    lines = [
        f"Target body name: {name}   {{source: test}}",
        f"Center body name: {centre}",
        f"Output units    : {units}",
    ]
    lines += [f"Reference frame : {frame}", "JDTDB" if labelled else f"JDTDB, Date, {', '.join(labels)},", "$$SOE"]
    for k, row in enumerate(np.reshape(states, (-1, 6))):
        date, cells = EPOCH_MJD + 2400000.5 + 10 * k, [f"{value:.15E}" for value in row]
        pairs = [f" {label:2}={cell}" for label, cell in zip(labels, cells, strict=True)]
        lines += (
            [f"{date} = A.D.", "".join(pairs[:3]), "".join(pairs[3:])]
            if labelled
            else [f"{date}, A.D., {', '.join(cells)},"]
        )
    return "\n".join([*lines, "$$EOE\n"])


def sbdb_csv(names=("  901 Tester (2099 AB1)",), sizes_au=(A_AU,)):
    rows = [
        f'"{name}",{EPOCH_MJD + 2400000.5},{E},{a},{I_DEG},{NODE_DEG},{ARGUMENT_DEG},{MEAN_DEG}'
        for name, a in zip(names, sizes_au, strict=True)
    ]
    return "\n".join(["full_name,epoch,e,a,i,om,w,ma", *rows, ""])


def sbdb_json():
    values = {"e": E, "q": A_AU * (1 - E), "i": I_DEG, "om": NODE_DEG, "w": ARGUMENT_DEG}
    values["tp"] = EPOCH_MJD + 2400000.5 - MEAN_DEG / MOTION_DEG
    elements = [{"name": name, "value": str(value)} for name, value in values.items()]
    return json.dumps(
        {"object": {"fullname": "Tester"}, "orbit": {"epoch": EPOCH_MJD + 2400000.5, "elements": elements}}
    )


def mpc_asteroid(number=901, name="Tester"):
    angles = "  ".join(f"{angle:9.5f}" for angle in (MEAN_DEG, ARGUMENT_DEG, NODE_DEG, I_DEG))
    line = f"{number:05}   18.0   0.15 K25BL {angles}  {E:9.7f} {MOTION_DEG:11.8f} {A_AU:11.7f}"
    return f"{line:161}0000 {f'({number}) {name}':28}20250101\n"


def mpc_comet(e=E):
    """Its perihelion is at the epoch."""
    angles = "  ".join(f"{angle:8.4f}" for angle in (ARGUMENT_DEG, NODE_DEG, I_DEG))
    return (
        f"0901P         2025 11 21.0000  {A_AU * (1 - E):8.6f}  {e:8.6f}  {angles}  20251201  10.0  4.0  901P/Tester\n"
    )


def oem(days=range(0, 500, 10)):
    lines = ["CCSDS_OEM_VERS = 2.0", "META_START", "OBJECT_NAME = Tester", "CENTER_NAME = Sun", "REF_FRAME = ICRF"]
    lines += ["TIME_SYSTEM = TDB", "META_STOP"]
    for day in days:
        lines.append(f"{astro.iso_date(EPOCH_MJD + day)}T00:00:00 " + " ".join(map(str, equatorial(state(day)))))
    return "\n".join(lines) + "\n"


def oem_of(dates, states, **settings):
    """`dates` are text."""
    metadata = {"OBJECT_NAME": "Tester", "CENTER_NAME": "EARTH", "REF_FRAME": "ICRF", "TIME_SYSTEM": "TDB"}
    metadata |= {"START_TIME": dates[0], "STOP_TIME": dates[-1], **settings}
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        "META_START",
        *(f"{key} = {value}" for key, value in metadata.items()),
        "META_STOP",
    ]
    rows = (date + "".join(f" {value:.15e}" for value in row) for date, row in zip(dates, states, strict=True))
    return "\n".join([*lines, *rows, ""])


def opm(state, centre="SUN", frame="ICRF", epoch="2025-11-21T00:00:00", scale="TDB"):
    lines = ["CCSDS_OPM_VERS = 2.0", "OBJECT_NAME = Tester", f"CENTER_NAME = {centre}", f"REF_FRAME = {frame}"]
    lines += [f"TIME_SYSTEM = {scale}", "COMMENT State vector", f"EPOCH = {epoch}"]
    for key, value in zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), state, strict=True):
        lines.append(f"{key} = {value:.15e} [{'km/s' if 'DOT' in key else 'km'}]")
    return "\n".join(lines) + "\n"


def stk(rows, *settings, kind="TimePosVel"):
    """The default epoch is EPOCH_MJD, written in UTC."""
    settings = settings or ("ScenarioEpoch 20 Nov 2025 23:58:50.817133", "CentralBody Sun", "CoordinateSystem ICRF")
    lines = ["stk.v.11.0", "# WrittenBy a test", "BEGIN Ephemeris", f"NumberOfEphemerisPoints {len(rows)}", *settings]
    return "\n".join([*lines, f"Ephemeris{kind}", *(" ".join(map(str, row)) for row in rows), "END Ephemeris\n"])


_JPL_ANGLES = f"{E:10.8f} {I_DEG:9.5f} {ARGUMENT_DEG:9.5f} {NODE_DEG:9.5f}"


def jpl_asteroid():
    titles = f" Num   {'Name':17} Epoch      a          e        i         w        Node        M         H    G   Ref"
    row = f"   901 {'Tester':17} {EPOCH_MJD} {A_AU:10.7f} {_JPL_ANGLES} {MEAN_DEG:11.7f} 18.00 0.15 JPL 7"
    return f"{titles}\n------ -----\n{row}\n"


def jpl_comet():
    """The comet of `mpc_comet`."""
    titles = f"Num  {'Name':40} Epoch      q           e        i         w        Node          Tp       Ref"
    row = f"{'901P/Tester':43} {61010:7} {A_AU * (1 - E):11.8f} {_JPL_ANGLES} 20251121.00000 JPL 7"
    return f"{titles}\n------ -----\n{row}\n"


_MPC_ANGLES = {"e": E, "Peri": ARGUMENT_DEG, "Node": NODE_DEG, "i": I_DEG}


def mpc_comet_json():
    """The comet of `mpc_comet`."""
    record = {"Year_of_perihelion": 2025, "Month_of_perihelion": 11, "Day_of_perihelion": 21.0}
    record |= {"Perihelion_dist": A_AU * (1 - E), "Epoch_year": 2025, "Epoch_month": 12, "Epoch_day": 1}
    return json.dumps([{**record, **_MPC_ANGLES, "Designation_and_name": "901P/Tester"}], indent=0)


def mpc_asteroid_json():
    record = {"Number": "(901)", "Name": "Tester", "Principal_desig": "2099 AB1", "Epoch": EPOCH_MJD + 2400000.5}
    return json.dumps([{**record, **_MPC_ANGLES, "a": A_AU, "M": MEAN_DEG}], indent=0)
