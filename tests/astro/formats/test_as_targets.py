"""Element sets and OPMs as the ends of missions about the Earth."""

import numpy as np
import pytest
from sgp4.io import fix_checksum

from tests.astro.formats import samples
from vms import astro, missions

DATE = astro.mjd("2026-02-11")


@pytest.fixture
def belt(tmp_path):
    """Three objects near the geostationary orbit, of which the last is tilted, and a faulty record."""
    lines = []
    for k, (motion, anomaly, i) in enumerate([(1.0027, 10, 0.05), (0.995, 12, 0.08), (1.0, 11, 1), (1, 0, 190)], 1):
        lines += [
            fix_checksum(f"1 9000{k}U 20001A   26041.00000000  .00000000  00000+0  00000+0 0  999"),
            fix_checksum(f"2 9000{k} {i:8.4f}  43.1000 0002000  33.7000 {anomaly:8.4f} {motion:11.8f}48691"),
        ]
    (path := tmp_path / "belt.tle").write_text("\n".join(lines))
    return str(path)


def mission(departure, arrival):
    spacecraft = {"mass_kg": 500, "thrust_n": 0.5, "isp_s": 1500}
    return {"spacecraft": spacecraft, "forces": {"center": "earth"}, "departure": departure, "arrival": arrival}


def state_of(path, number, date):
    return astro.ObjectFile(path).track(number, "earth", date, date).states(np.array([date]), "earth")[0]


def test_from_an_opm_to_an_element_set(belt, tmp_path):
    start = state_of(belt, 90001, DATE)
    (opm := tmp_path / "start.opm").write_text(samples.opm(start, "EARTH", epoch="2026-02-11T00:00:00"))
    ends = {"file": str(opm), "date": "2026-02-11"}, {"file": belt, "object": 90002, "flight_days": 3}
    transfer = missions.solve(mission(*ends))
    expected = np.array([start, state_of(belt, 90002, DATE + 3)])
    assert transfer.summary()["verified"]
    assert transfer.solution.sample("position_km", [0, 3 * 86400]) == pytest.approx(expected[:, :3], abs=1e-2)


def test_a_scan_ranks_element_sets(belt):
    departure = {"file": belt, "object": 90001, "window": ["2026-02-11", "2026-02-12"]}
    scan = missions.scan(mission(departure, {"file": belt, "flight_days": [2, 3]}), shortlist=1, executor=1)
    targets = scan.summary()["targets"]
    assert [target["name"] for target in targets] == ["90002", "90003", "90001", "90004"]
    # Edelbaum's π/2 v Δi, for 0.95° at 3.075 km/s.
    assert targets[1]["orbit_delta_v_km_s"] == pytest.approx(0.080, rel=0.02)
    assert "departs" in targets[2]["note"]
    assert "line 8" in targets[3]["note"]
