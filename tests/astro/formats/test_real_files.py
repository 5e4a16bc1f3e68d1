import numpy as np
import pytest

import vms
from vms import astro
from vms.astro.formats.recognise import contents_of, read_object


@pytest.fixture
def real(shared_data):
    return lambda name, wanted=None: read_object(str(shared_data / "formats" / name), wanted)


def miss_km(start, truth, row=-1):
    date = truth.dates_mjd[row]
    motion = astro.small_body(*np.split(start.states[0], 2), start.dates_mjd[0], date, date)
    return np.linalg.norm(motion.position_km(date) - truth.states[row, :3])


def test_sg344_from_the_first_row_meets_the_last(shared_data):
    found = read_object(str(shared_data / "sg344" / "horizons_vectors_2027.txt"), "2000 SG344")
    assert miss_km(found, found) < 5


def test_ceres_agrees_among_its_four_files(real):
    vectors = real("ceres_vectors_range.txt")
    assert real("ceres_elements_range.txt").states == pytest.approx(vectors.states, rel=1e-11)
    assert miss_km(real("ceres_sbdb_api.json"), vectors) < 2000
    assert miss_km(real("MPCORB.excerpt.DAT", "Ceres"), vectors) < 2000


def test_the_earth_about_the_barycentre_becomes_the_earth_about_the_sun(real):
    dates = np.linspace(59945, 60305, 13)
    found = real("earth_vectors_labelled_ssb.txt").states(dates, "sun")
    misses = found[:, :3] - astro.body_state("earth", dates)[0]
    # DE441 counts the Kuiper belt in its barycentre, and ERFA does not: a steady offset of some 115 km.
    assert np.linalg.norm(misses, axis=1).max() < 130
    assert np.ptp(misses, axis=0).max() < 15


def test_the_catalogues(real, shared_data):
    for name, count in (("CometEls.txt", 3), ("MPCORB.excerpt.DAT", 4), ("query_fullprec_head.csv", 20)):
        contents = contents_of(str(shared_data / "formats" / name))
        assert (len(contents.names), contents.faults) == (count, {})
    for name, wanted, a_au in (("CometEls.txt", "1P", 17.871), ("query_fullprec_head.csv", "Albion", 44.1749)):
        a_km = astro.cartesian_to_classical(*np.split(real(name, wanted).states[0], 2), 132712440018)[0]
        assert a_km / astro.AU_KM == pytest.approx(a_au, abs=1e-3)


def test_the_orbit_messages(real):
    low = real("LEO_60s.oem").states(np.array([astro.mjd("2020-06-01T12:01:00Z")]), "earth")[0]
    assert low[:3] == pytest.approx([-4659.443186, -3299.871875, 3680.574084], abs=1e-4)
    for name in ("v2_valid_01.oem", "v2_valid_02.oem"):
        with pytest.warns(UserWarning, match="before the STOP_TIME"):
            excerpt = real(name)
        state = excerpt.states(np.array([astro.mjd("1996-12-18T12:01:00.331Z")]), "mars")[0]
        assert np.linalg.norm(state[:3]) == pytest.approx(np.linalg.norm([2783.419, 308.143, 1877.071]))


@pytest.mark.parametrize(
    ("name", "words"), [("query_missing_angles.csv", "om; w; ma or tp"), ("v2_invalid_01.oem", "line 1: .* must begin")]
)
def test_faulty_files_are_refused_for_their_fault(real, name, words):
    with pytest.raises(vms.ModelError, match=words):
        real(name)
