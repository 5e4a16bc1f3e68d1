import json
import re
from importlib import resources

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from sgp4.io import fix_checksum

import vms
from vms import astro
from vms.astro.formats.reference_frames import to_icrf

# Two made-up objects. The second has an Alpha-5 number, no designator, a negative B* and a deep-space orbit.
LOW = [
    fix_checksum("1 90001U 20001A   26041.46303714  .00000334  00000+0  11029-3 0  999"),
    fix_checksum("2 90001  86.4000  43.1000 0008891  33.7000 326.3000 14.3500000048691"),
]
HIGH = [
    fix_checksum("1 E8493U          26040.25000000 -.00000100 -12345-5 -47102-4 0    1"),
    fix_checksum("2 E8493   7.0000 200.5000 7200000 180.0000   5.2500  2.25000000   12"),
]
TRUTH = [Satrec.twoline2rv(*lines) for lines in (LOW, HIGH)]
for satellite in TRUTH:
    satellite.intldesg = satellite.intldesg.strip() or "20002B"
RECORDS = [export_omm(satellite, name) for satellite, name in zip(TRUTH, ("1KUNS [-]", "SL-16 R/B(2)"), strict=True)]
NAMES = ["1KUNS [-] (90001)", "SL-16 R/B(2) (148493)"]
EPOCH = astro.mjd(RECORDS[0]["EPOCH"] + "Z")
FILLED = [{key: value for key, value in record.items() if value is not None} for record in RECORDS]
SEGMENTS = ["".join(f"<{key}>{value}</{key}>\n" for key, value in record.items()) for record in FILLED]
TEXTS = {
    "tle": "\n".join(["1KUNS [-]               ", *LOW, "0 SL-16 R/B(2)", *HIGH]),
    "kvn": "".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT a = b\n" + "".join(f"{key} = {value}\n" for key, value in record.items())
        for record in FILLED
    ).replace("86.4\n", "86.4 [deg]\n"),
    "xml": "<ndm>\n"
    + "".join(f'<omm id="CCSDS_OMM_VERS"><segment>\n{s}</segment></omm>\n' for s in SEGMENTS)
    + "</ndm>",
    "json": json.dumps(RECORDS, indent=1),
    "quoted json": json.dumps([{key: str(value) for key, value in record.items()} for record in FILLED]),
    "csv": "\n".join(",".join(map(str, row)) for row in [FILLED[0], *(record.values() for record in FILLED)]),
}


def positions(satellites, minutes=1440):
    return np.array([satellite.sgp4_tsince(minutes)[1] for satellite in satellites])


def assert_is_the_sample(file):
    assert (file.faults, [satellite.satnum for satellite in file.satellites]) == ({}, [90001, 148493])
    found, expected = ([one.sgp4(2461083.5, 0.25)[1] for one in side] for side in (file.satellites, TRUTH))
    assert np.array(found) == pytest.approx(np.array(expected), abs=1e-4)


@pytest.mark.parametrize("kind", TEXTS)
def test_every_form_gives_what_sgp4_reads_from_the_tle(opened, kind):
    text = TEXTS[kind]
    assert opened(text).names == NAMES
    for saved in (text, text.replace("\n", "\r\n\r\n").encode("utf-8-sig"), text.encode("utf-16"), text.lower()):
        assert_is_the_sample(opened(saved))


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(LOW + HIGH),
        "\n".join(line[:68] for line in LOW + HIGH),
        re.sub(" +", " ", TEXTS["tle"]),
        re.sub(" +", "\t", TEXTS["tle"]),
        TEXTS["tle"].replace(" ", "\xa0"),
        re.sub("(?m)^(.*)$", r'"\1";;', TEXTS["tle"]),
        "My debris;;\n\n" + re.sub(r"(\d)\.(\d)", r"\1,\2", TEXTS["csv"].replace(",", ";")),
        TEXTS["csv"].replace(",", "\t").replace("90001", "90001.0"),
        TEXTS["kvn"].replace("2026-02-10T", "2026-041T"),
        "\n".join(map(json.dumps, RECORDS)),
    ],
    ids=range(10),
)
def test_as_spreadsheets_and_web_pages_leave_them(opened, text):
    assert_is_the_sample(opened(text))


def test_vallados_verification_sets_are_read_as_sgp4_reads_them(opened):
    lines = [
        line[:69] for line in (resources.files("sgp4") / "SGP4-VER.TLE").read_text().split("\n") if line[:1] != "#"
    ]
    for first, second in zip(lines[::2], lines[1::2], strict=False):
        expected = Satrec.twoline2rv(first, second)
        if not expected.error:
            found = opened(f"{fix_checksum(first)}\n{fix_checksum(second)}   0.0  1440.0").satellites
            assert positions(found, 10) == pytest.approx(positions([expected], 10), abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "old", "new", "words"),
    [
        ("tle", "86.4000", "86.5000", "line 3, 1KUNS.*checksum"),
        ("tle", LOW[1], LOW[1][:40], "line 3, .*cut short"),
        ("tle", LOW[1], "", "line 2, .*line 2 is missing"),
        ("tle", LOW[0], "", "line 3, .*line 1 is missing"),
        ("tle", LOW[1], HIGH[1], "line 3, .*another object"),
        ("tle", LOW[0], fix_checksum(LOW[0].replace("-3 0", "-3 4")), "line 2, .*SGP4-XP"),
        ("tle", LOW[0], fix_checksum(LOW[0].replace("26041", "26441")), "line 2, .*day 441"),
        ("csv", "86.4", "#VALUE!", "line 2, .*INCLINATION is '#VALUE!'"),
        ("csv", "86.4", "86,4", "line 2, .*fields"),
        ("csv", "86.4", "186.4", "line 2, .*no Earth orbit"),
        ("csv", RECORDS[0]["EPOCH"], "2026-02-10 11:06", "line 2, .*spreadsheet has cut"),
        ("kvn", "[deg]", "[rad]", "line 1, .*INCLINATION is in rad"),
        ("kvn", "= SGP4", "= DSST", "line 1, .*THEORY is DSST"),
        ("kvn", "= TEME", "= EME2000", "line 1, .*only TEME"),
        ("xml", ">86.4<", "><", "line 2, .*INCLINATION is missing"),
        ("json", "86.4", "null", "line 2, record 1, .*INCLINATION is missing"),
    ],
    ids=lambda value: value[-12:],
)
def test_a_faulty_record_is_named_by_its_line_and_spares_the_others(opened, kind, old, new, words):
    file = opened(TEXTS[kind].replace(old, new, 1))
    assert (list(file.faults), file.satellites[0]) == ([0], None)
    assert positions(file.satellites[1:]) == pytest.approx(positions(TRUTH[1:]), abs=1e-4)
    with pytest.raises(vms.ModelError, match=words):
        file.track(90001, "earth", EPOCH, EPOCH)


@pytest.mark.parametrize("kind", TEXTS)
def test_a_download_that_broke_off_keeps_its_whole_records(opened, kind):
    file = opened(TEXTS[kind][: -30 if kind == "tle" else TEXTS[kind].rindex("e-05")])
    assert (list(file.faults), file.names[0]) == ([1], NAMES[0])


@pytest.mark.parametrize(
    "text", ["No GP data found", "[]", '{"error":"You must be logged in"}', "<!DOCTYPE html>\n<title>403</title>"]
)
def test_a_failed_download_is_called_one(opened, text):
    with pytest.raises(vms.ModelError, match=r"failed download|download failed"):
        opened(text)


def test_a_satellite_is_found_by_number_name_or_designator(opened):
    file = opened(TEXTS["tle"])
    for k, spellings in enumerate([(90001, "090001", "1kuns [-]", "2020-001A"), ("E8493", 148493, "SL-16 R/B(2)")]):
        for wanted in (*spellings, NAMES[k]):
            assert file.track(wanted, "earth", EPOCH, EPOCH).name == NAMES[k]
    with pytest.raises(vms.ModelError, match="no object with the catalogue number 2"):
        file.track(2, "earth", EPOCH, EPOCH)
    long = opened(TEXTS["csv"].replace("90001", "799500001"))
    assert long.track(799500001, "earth", EPOCH, EPOCH).name == "1KUNS [-] (799500001)"


def test_a_history_lists_the_latest_set_and_follows_the_nearest(opened):
    later = [fix_checksum(LOW[0].replace("26041", "26141")), LOW[1]]
    file, dates = opened("\n".join(later + LOW)), np.array([EPOCH + 1])
    assert (file.names, int(file.satellites[0].epochdays)) == (["90001"], 141)
    found, expected = (one.track(90001, "earth", EPOCH, EPOCH + 1) for one in (file, opened(TEXTS["tle"])))
    assert found.states(dates, "earth") == pytest.approx(expected.states(dates, "earth"))


def test_a_track_is_sgp4_at_the_utc_of_its_dates(opened):
    date = np.array([astro.mjd("2026-02-20T06:00:00Z")])
    expected = to_icrf("TEME", date, np.hstack(TRUTH[0].sgp4(2461091.5, 0.25)[1:]))
    found = opened(TEXTS["tle"]).track(90001, "earth", EPOCH, EPOCH + 10).states(date, "earth")
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_stale_epoch_is_warned_of(opened):
    with pytest.warns(UserWarning, match="stale: its epoch, 2026-02-10, is 100 days"):
        opened(TEXTS["tle"]).track(90001, "earth", EPOCH + 100, EPOCH + 101)


def test_a_track_ends_where_the_object_decays(opened):
    file = opened(json.dumps(RECORDS[0] | {"MEAN_MOTION": 16.1, "BSTAR": 1e-3}))
    lifetime_days = next(day for day in range(999) if file.satellites[0].sgp4_tsince(1440 * day)[0])
    assert file.track(None, "earth", EPOCH, EPOCH + 999).spans[0][1] - EPOCH == pytest.approx(lifetime_days, abs=1.2)
    with pytest.raises(vms.ModelError, match="decayed"):
        file.track(None, "earth", EPOCH + 900, EPOCH + 999)


@pytest.mark.parametrize(
    ("name", "count", "number", "at_epoch", "a_day_later"),
    [
        ("iridium33_2017.tle", 320, 24946, (4016.780, -5922.000, 0.000), (-1523.144, 3000.070, 6311.045)),
        ("iridium33_2023.json", 238, 24946, (-4193.795, 5807.744, 0.000), (1697.341, -3067.041, 6232.464)),
        ("iridium33_2026.tle", 110, 24946, (5218.394, 4888.824, -0.001), (-3144.668, -2390.324, 5957.350)),
        ("cosmos2251_2025.csv", 636, 22675, (3524.756, 6252.932, -0.002), (-3178.105, -1854.514, 6134.650)),
        ("rocket_bodies_2025.tle", 92, 733, (-6884.155, -2035.887, -0.004), (2953.725, 1977.885, 6206.763)),
        ("iridium_2023.xml", 31, 24793, (-6125.302, 3702.254, -0.002), (3035.558, -2312.038, 6043.274)),
        ("starlette.kvn", 1, 7646, (-494.892, 7423.471, 0.004), (4073.708, 3658.100, -4811.520)),
        ("iss_1998_units.kvn", 1, 25544, (-1248.566, -3889.141, 5118.089), (902.565, -4305.698, 4856.615)),
        ("alpha5.tle", 2, 100000, (-6193.863, 3007.980, 0.005), (-1754.470, 1742.345, 6419.835)),
        ("six_digit.csv", 2, 100000, (-6193.863, 3007.980, 0.005), (-1754.470, 1742.345, 6419.835)),
    ],
)
def test_real_catalogues_to_a_metre(shared_data, name, count, number, at_epoch, a_day_later):
    file = astro.ObjectFile(shared_data / "catalogues" / name)
    assert (len(file.names), file.faults, file.satellites[0].satnum) == (count, {}, number)
    for minutes, expected in ((0, at_epoch), (1440, a_day_later)):
        assert positions(file.satellites[:1], minutes)[0] == pytest.approx(expected, abs=1e-3)


def test_iridium_33_in_j2000(shared_data):
    date = astro.mjd("2026-02-10T11:06:46.408896Z")
    track = astro.ObjectFile(shared_data / "catalogues" / "iridium33_2026.tle").track("Iridium 33", "earth", date, date)
    found = track.states(np.array([date]), "earth")[0, :3]
    assert found[:2] == pytest.approx([5246.834, 4858.270], abs=1e-3)
    assert found[2] == pytest.approx(-13.55, abs=5e-3)
