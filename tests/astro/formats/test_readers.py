import gzip
import json
import re
from importlib import resources

import numpy as np
import pytest
from jplephem.spk import SPK

import vms
from tests.astro.formats import samples
from vms import astro
from vms.astro.formats import catalogue, recognise
from vms.astro.formats.osculating import OsculatingStates
from vms.astro.formats.recognise import read_object
from vms.astro.formats.text import calendar_mjd, number

AU_DAY = np.repeat([astro.AU_KM, astro.AU_KM / astro.DAY_S], 3)
DE421 = str(resources.files("skyfield_data") / "data" / "de421.bsp")
EARTH = np.concatenate(astro.body_state("earth", samples.EPOCH_MJD))
TEXTS = {
    "vectors": samples.horizons(samples.state()),
    "labelled": samples.horizons(samples.state() / AU_DAY, units="AU-D", labelled=True),
    "geocentric": samples.horizons(samples.equatorial(samples.state() - EARTH), "Earth (399)", "ICRF"),
    "api": json.dumps({"result": samples.horizons(samples.state())}),
    "csv": samples.sbdb_csv(),
    "json": samples.sbdb_json(),
    "mpc": samples.mpc_asteroid(),
    "oem": samples.oem(),
    "opm": samples.opm(samples.equatorial(samples.state())),
    "stk": samples.stk([(86400 * day, *1000 * samples.equatorial(samples.state(day))) for day in range(-1, 9)]),
    "jpl asteroids": samples.jpl_asteroid(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=None):
        path = tmp_path / f"{len([*tmp_path.iterdir()])}.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_object(str(path), wanted)

    return read


def at_epoch(found):
    if isinstance(found, OsculatingStates):
        assert found.dates_mjd[0] == samples.EPOCH_MJD
        return found.nearest(samples.EPOCH_MJD)[1]
    return found.states(np.array([samples.EPOCH_MJD], dtype=float), "sun")[0]


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.lower().encode(),
    ],
)
def test_every_format_gives_the_same_state_however_it_is_saved(read, kind, saved):
    assert at_epoch(read(saved(TEXTS[kind]))) == pytest.approx(samples.state(), rel=1e-9)


@pytest.mark.parametrize("kind", ["vectors", "csv", "mpc"])
def test_a_title_semicolons_and_decimal_commas(read, kind):
    text = "My targets;;\n" + re.sub(r"(\d)\.(\d)", r"\1,\2", TEXTS[kind].replace(",", ";"))
    assert at_epoch(read(text)) == pytest.approx(samples.state(), rel=1e-9)


@pytest.mark.parametrize(
    "date", ["2025-11-21.0", "2025-Nov-21", "21.11.2025", "11/21/2025", "21 November 2025", "61000"]
)
def test_other_spellings_of_an_epoch(read, date):
    assert at_epoch(read(TEXTS["csv"].replace("2461000.5", date))) == pytest.approx(samples.state(), rel=1e-9)


def test_numbers_and_dates_are_never_guessed():
    assert [number(own) for own in ("1,5", "2,461,000.5", "2.461.000,5", "−1D2")] == [1.5, 2461000.5, 2461000.5, -100]
    assert np.isnan([number(own) for own in ("1.2.3", "1,2.5", "inf", "n/a", "")]).all()
    for noon in ("2025-325T12:00:00Z", "21 Nov 2025 12:00 UTC", "21 Nov 2025 12:00 TDB", "2025-11-21T14:00:00+02:00"):
        assert calendar_mjd(noon) == 61000.5
    for text, words in (
        ("03/04/2025", "day or the month"),
        ("March 2025", "not a date"),
        ("21 Nov 2025 12:00 EST", "not a date"),
        ("2025-02-30", "no such day"),
    ):
        with pytest.raises(vms.ModelError, match=words):
            calendar_mjd(text)


@pytest.mark.parametrize("e", [0.5, 0.999999, 1, 1.5])
def test_a_comet_on_any_conic_has_come_from_its_perihelion(read, e):
    found = read(samples.mpc_comet(e))
    back = vms.propagate(
        lambda t, x: np.concatenate([x[3:], astro.two_body(x[:3], samples.MU)]), found.states[0], 0, -864000, order=0
    ).state
    assert (found.name, found.dates_mjd[0]) == ("901P/Tester", 61010)
    assert np.linalg.norm(back[:3]) / astro.AU_KM == pytest.approx(1.09375, rel=1e-8)
    assert back[:3] @ back[3:] / np.linalg.norm(back[:3]) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("text", [samples.mpc_comet_json(), samples.jpl_comet()], ids=["MPC JSON", "ELEMENTS.COMET"])
def test_other_lists_of_comets(read, text):
    epoch, state = read(text, "901P").nearest(0)
    assert epoch == 61010
    assert state == pytest.approx(samples.state(10 - samples.MEAN_DEG / samples.MOTION_DEG), rel=1e-9)


def test_the_mpcs_json_of_asteroids(read):
    assert at_epoch(read(samples.mpc_asteroid_json(), "2099 AB1")) == pytest.approx(samples.state(), rel=1e-9)


def test_an_oem_is_interpolated_and_its_time_scale_respected(read):
    dates = np.array([61123.4])
    assert read(TEXTS["oem"]).states(dates, "sun")[0] == pytest.approx(samples.state(123.4), rel=1e-7)
    assert read(samples.oem([120, 122, 124])).states(dates, "sun")[0] == pytest.approx(samples.state(123.4), rel=1e-9)
    utc = read(TEXTS["oem"].replace("TDB", "UTC")).states(dates + 69.184 / 86400, "sun")[0]
    assert utc == pytest.approx(samples.state(123.4), rel=1e-7)
    with pytest.raises(vms.ModelError, match="too far apart"):
        read(samples.oem(range(0, 2000, 200))).states(dates, "sun")
    with pytest.raises(vms.ModelError, match=r"2027-04-15 is outside .* 2025-11-21 to 2027-03-26"):
        read(TEXTS["oem"]).states(np.array([61510.0]), "sun")


def test_an_oem_in_xml(read):
    cells = zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), samples.state(), strict=True)
    text = f"""<oem xmlns="urn:x" id="CCSDS_OEM_VERS"><body><segment><metadata><OBJECT_NAME>T</OBJECT_NAME>
    <CENTER_NAME>SUN</CENTER_NAME><REF_FRAME>ECLIPJ2000</REF_FRAME><TIME_SYSTEM>TDB</TIME_SYSTEM></metadata><data>
    <stateVector><EPOCH>2025-325T00:00:00</EPOCH>{"".join(f"<{key}>{value}</{key}>" for key, value in cells)}
    </stateVector></data></segment></body></oem>"""
    assert at_epoch(read(text)) == pytest.approx(samples.state())


@pytest.mark.parametrize("wanted", [901, "tester", "2099ab1", "901 Tester", "(2099 AB1)"])
def test_an_object_is_found_by_any_of_its_names(read, wanted):
    text = samples.sbdb_csv(["9010 Testers (2099 AB12)", "901 Tester (2099 AB1)", "(2099 AB)"], [2, 1.25, 3])
    assert read(text, wanted).name == "901 Tester (2099 AB1)"


@pytest.mark.parametrize(
    ("text", "wanted", "words"),
    [
        (TEXTS["mpc"] + samples.mpc_asteroid(902, "Other"), "Tetser", r"Near matches: \(901\) Tester"),
        (TEXTS["mpc"] + samples.mpc_asteroid(902, "Other"), None, "holds 2 objects"),
        (TEXTS["mpc"] * 2, 901, "could be 2 objects"),
        (samples.mpc_asteroid(902, "Other") + TEXTS["mpc"].replace("110.5", "11x.5"), 901, "line 2"),
        (TEXTS["csv"].replace(",om,", ",x,"), None, "lacks these elements.*om"),
        (TEXTS["csv"].replace("40.25", ""), None, "line 2, 901 Tester.*om is empty"),
        (TEXTS["csv"].replace("40.25", "40,25"), None, "9 fields"),
        ("e,a,i,om,w,ma,epoch\n#VALUE!,1,2,3,4,5,61000\n", None, "e is '#VALUE!'"),
        (TEXTS["csv"].replace("0.125", "1.125"), None, "no orbit"),
        (TEXTS["vectors"].replace("$$EOE", ""), None, "cut short"),
        (TEXTS["vectors"].replace("Ecliptic of J2000.0", "FK4/B1950"), None, "frame"),
        (TEXTS["vectors"].replace("Sun (10)", "Io (501)"), None, "centre 'Io"),
        (TEXTS["vectors"].replace("VY", "LT"), None, "line 7 has no VY"),
        ("Center-site name: Mauna Kea\n" + TEXTS["vectors"], None, "site"),
        ("Output type : ASTROMETRIC\n" + TEXTS["vectors"], None, "light time"),
        (TEXTS["oem"].replace("ICRF", "ITRF2000"), None, "ITRF2000, which turns with the Earth"),
        (TEXTS["oem"].replace("ICRF", "MCI"), None, "REF_FRAME is MCI"),
        (
            TEXTS["oem"].replace("META_STOP", "INTERPOLATION = HERMITE\nINTERPOLATION_DEGREE = x\nMETA_STOP"),
            None,
            "DEGREE",
        ),
        (TEXTS["opm"].replace("[km]", "[m]"), None, "X is in m. Give it in km"),
        (TEXTS["opm"].replace("Y_DOT", "YDOT"), None, "Y_DOT is missing"),
        (TEXTS["opm"][:-12], None, "ends inside Z_DOT"),
        (TEXTS["stk"][:-20], None, "cut short"),
        (TEXTS["stk"].replace("ICRF", "TrueOfDate"), None, "CoordinateSystem is TrueOfDate"),
        (TEXTS["stk"].replace("TimePosVel", "LLATimePos"), None, "line 8: EphemerisLLATimePos"),
        (TEXTS["stk"].replace("ScenarioEpoch", "#"), None, "no ScenarioEpoch"),
        (TEXTS["stk"].replace("\n0 ", "\n0 1 "), None, "line 10: a row is a time and 6 numbers"),
        (TEXTS["stk"].replace("\n0 ", "\nNaN "), None, "line 10: a row begins with its time"),
        (TEXTS["stk"].replace("\n0 ", "\n9e9 "), None, "line 11 is earlier"),
        (TEXTS["jpl asteroids"].replace("110.5", "11x.5"), None, "line 3, 901 Tester"),
        (samples.jpl_comet()[:-10], None, "line 3, 901P/Tester"),
        (samples.mpc_comet_json().replace("Node", "Knot"), None, "record 1, 901P/Tester: Node is missing"),
        (TEXTS["oem"].replace("TDB", "MET"), None, "time scale MET"),
        (samples.oem([0, 10, 5]), None, "line 10: .* not later"),
        (TEXTS["oem"][:-40], None, "line 57: a row is"),
        ('{"message": "specified object was not found"}', None, "It says: specified"),
        (b"DAF/SPK " + bytes(50), None, "damaged"),
        ("// comets\n" + samples.mpc_comet_json(), None, "text above its JSON, up to line 1"),
        ("", None, "empty"),
        ("Dear all,\n", None, "no known format"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_fault_is_named(read, text, wanted, words):
    with pytest.raises(vms.ModelError, match=words):
        read(text, wanted)


def test_limits_are_above_the_mpc_catalogue_and_enforced(read, tmp_path, monkeypatch):
    assert catalogue.MOST_OBJECTS > 2_000_000 < recognise.LARGEST_FILE_BYTES / len(TEXTS["mpc"])
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(recognise.LARGEST_FILE_BYTES + 1)
    with pytest.raises(vms.ModelError, match="over the limit"):
        read_object(str(tmp_path / "huge"), None)
    monkeypatch.setattr(recognise, "LARGEST_FILE_BYTES", 10_000)
    with pytest.raises(vms.ModelError, match="over the limit"):
        read(gzip.compress(bytes(100_000)))


def test_a_kernel_gives_what_jplephem_does():
    dates = np.array([61000.25, 61300.0])
    with SPK.open(DE421) as kernel:
        mars, sun, moon, earth = (
            kernel[own].compute(2400000.5, dates).T for own in ((0, 4), (0, 10), (3, 301), (3, 399))
        )
    for wanted in ("Mars", "mars barycenter", 4):
        found = read_object(DE421, wanted).states(dates, "sun")
        assert samples.equatorial(found)[:, :3] == pytest.approx(mars - sun, abs=1e-3)
        assert found[:, 3:] == pytest.approx(astro.body_state("mars", dates)[1], abs=0.02)
    assert read_object(DE421, "moon", "earth").states(dates, "earth")[:, :3] == pytest.approx(moon - earth, abs=1e-6)
    with pytest.raises(vms.ModelError, match="2053"):
        read_object(DE421, 4).states(np.array([80000.0]), "sun")
