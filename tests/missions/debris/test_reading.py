import json

import numpy as np
import pytest

import vms
from applications.debris.campaign import write_synthetic_catalogue
from vms.missions.debris.gtoc9.catalogue import read_catalogue
from vms.missions.debris.gtoc9.plans import read_plan


@pytest.fixture
def path(tmp_path):
    write_synthetic_catalogue(tmp_path / "debris.txt")
    return tmp_path / "debris.txt"


@pytest.mark.parametrize(
    "layout",
    [
        lambda text: text.replace(", ", " \t"),
        lambda text: "ID, epoch, a, e, i, RAAN, argp, M\r\n" + text.replace("\n", "\r\n\r\n"),
        lambda text: "\ufeff" + text.replace(", ", ";").replace(".", ","),
        lambda text: text.replace(", ", "  "),
        lambda text: text.replace("\n", ",\n"),
    ],
)
def test_layouts_read_the_same(path, layout):
    expected = read_catalogue(path).rows
    path.write_bytes(layout(path.read_text().partition("\n")[2]).encode())
    assert np.array_equal(read_catalogue(path).rows, expected)


def test_both_copies_of_esas_catalogue_agree_and_jpls_plan_reads(shared_data):
    comma, tab = (read_catalogue(shared_data / "gtoc9" / f"debris_{name}.txt") for name in ("comma", "tab"))
    assert comma.ids == list(range(123))
    assert comma.rows == pytest.approx(tab.rows, rel=1e-13)
    for own in read_plan(shared_data / "gtoc9" / "jpl_plan.json", comma):
        assert (own.departures - own.arrivals).min() >= 5
        assert np.diff(own.arrivals).max() <= 30


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("30, 23467, 7e6, 0.01, 1.7, 1, 2", "line 26: 7 values"),
        ("3, 23467, 7e6, 0.01, 1.7, 1, 2, 3", "line 26: the id 3 is already on line 5"),
        ("30, 23467, 7e6, x, 1.7, 1, 2, 3", "line 26: e is 'x'"),
        ("30, 23467, 7000, 0.01, 1.7, 1, 2, 3", "line 26: .*metres"),
    ],
)
def test_a_bad_catalogue_row_is_named(path, row, message):
    path.write_text(path.read_text() + row)
    with pytest.raises(vms.ModelError, match=message):
        read_catalogue(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"debris": [2, 99]}, r"mission 2, debris\[1\]: 99 is not in the catalogue"),
        ({"debris": [2, 1]}, r"mission 2, debris\[1\]: 1 is already removed by mission 1"),
        ({"rendezvous_days": [5, 3]}, r"mission 2, rendezvous_days\[1\]: 3 is impossible"),
        ({"transfer_days": [26]}, r"mission 2, transfer_days\[0\]: 26 is impossible"),
        ({"transfer_days": [1, 2]}, "mission 2: transfer_days must be a list of 1"),
        ({"start_mjd2000": 24030}, "mission 2: it starts 10.00 days after mission 1"),
        ({"start_mjd2000": 26410}, "mission 2: it runs from"),
    ],
)
def test_an_impossible_plan_is_named_with_its_place(path, changes, message):
    first = {"start_mjd2000": 24000, "debris": [0, 1], "rendezvous_days": [5, 5], "transfer_days": [10]}
    second = {**first, "start_mjd2000": 25000, "debris": [2, 3], **changes}
    path.with_suffix(".json").write_text(json.dumps({"missions": [first, second]}))
    with pytest.raises(vms.ModelError, match=message):
        read_plan(path.with_suffix(".json"), read_catalogue(path))
