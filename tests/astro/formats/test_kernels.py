"""SPK kernels that SPICE writes, against what SPICE reads from them."""

import contextlib
import sys

import numpy as np
import pytest
import spiceypy

import vms
from tests.astro.formats import samples
from vms import astro

START_S = (samples.EPOCH_MJD - 51544.5) * 86400


@contextlib.contextmanager
def writing(path):
    handle = spiceypy.spkopn(str(path), "test", 0)
    yield handle
    spiceypy.spkcls(handle)


def add_type_9(handle, target, centre, first_day, last_day, scale=1.0, frame="ECLIPJ2000"):
    days = np.linspace(first_day, last_day, 30)
    states, times = [scale * samples.state(day) for day in days], START_S + 86400 * days
    spiceypy.spkw09(handle, target, centre, frame, times[0], times[-1], "test", 7, len(days), states, times)


def by_spice(path, target, observer, dates):
    with spiceypy.KernelPool([str(path)]):
        return np.array([spiceypy.spkgeo(target, (d - 51544.5) * 86400, "ECLIPJ2000", observer)[0] for d in dates])


def by_vms(path, wanted, center, dates):
    return astro.ObjectFile(path).track(wanted, center, min(dates), max(dates)).states(np.array(dates), center)


@pytest.mark.parametrize("frame", ["J2000", "ECLIPJ2000"])
def test_type_9(tmp_path, frame):
    with writing(path := tmp_path / "nine.bsp") as handle:
        add_type_9(handle, -77, 10, 0, 100, frame=frame)
    dates = [61000.0, 61033.3, 61100.0]
    assert by_vms(path, None, "sun", dates) == pytest.approx(by_spice(path, -77, 10, dates), rel=1e-12)
    assert spiceypy.ktotal("ALL") == 0


@pytest.fixture
def type_21(tmp_path):
    """One record of constant acceleration. SPICE has no writer in C for this type, so a type 3 is relabelled."""
    state, acceleration, size = samples.state(), np.array([1e-6, -2e-6, 3e-6]), 20
    differences = np.zeros((3, size))
    differences[:, 0] = acceleration
    record = [START_S, *np.full(size, 86400.0), *state.reshape(2, 3).T.ravel(), *differences.ravel(), 2, 1, 1, 1]
    words = np.array([*record, START_S + 864000, size, 1])
    with writing(path := tmp_path / "asteroid.bsp") as handle:
        spiceypy.spkw03(
            handle, 20000901, 10, "ECLIPJ2000", START_S, START_S + 864000, "t", 864000, 1, 19, [0.0] * 120, START_S
        )
    content = bytearray(path.read_bytes())
    at = content.index(np.array([20000901, 10, 17, 3], np.int32).tobytes())
    first = int(np.frombuffer(content, np.int32, 1, at + 16)[0])
    content[at + 12 : at + 24] = np.array([21, first, first + len(words) - 1], np.int32).tobytes()
    content[8 * (first - 1) : 8 * (first - 1 + len(words))] = words.tobytes()
    path.write_bytes(content)
    return path, state, acceleration


def test_type_21_by_the_asteroids_number(type_21):
    (path, state, acceleration), time_s = type_21, 2.5 * 86400
    expected = state + np.append(state[3:] * time_s + acceleration * time_s**2 / 2, acceleration * time_s)
    assert by_vms(path, 901, "sun", [61002.5])[0] == pytest.approx(expected, rel=1e-12)


def test_a_missing_library_and_a_short_file_are_named(type_21, monkeypatch):
    path = type_21[0]
    monkeypatch.setitem(sys.modules, "spiceypy", None)
    with pytest.raises(vms.ModelError, match=r"type 21.*pip install spiceypy"):
        by_vms(path, None, "sun", [61002.5])
    path.write_bytes(path.read_bytes()[:3100])
    with pytest.raises(vms.ModelError, match="cut short"):
        by_vms(path, None, "sun", [61002.5])


def test_a_chain_stops_at_the_first_common_centre(tmp_path):
    with writing(path := tmp_path / "chain.bsp") as handle:
        add_type_9(handle, 4, 0, 0, 10)
        add_type_9(handle, 10, 0, 0, 100, 1e-3)
        add_type_9(handle, 499, 4, 0, 100, 1e-8)
        add_type_9(handle, -77, 4, 0, 100, 1e-4)
        add_type_9(handle, -77, 499, 60, 70, 2e-4)
    dates = [61005.0, 61050.0, 61065.0, 61090.0]
    assert by_vms(path, -77, "mars", dates) == pytest.approx(by_spice(path, -77, 499, dates), rel=1e-11)
    assert by_vms(path, -77, "sun", dates[:1]) == pytest.approx(by_spice(path, -77, 10, dates[:1]), rel=1e-11)
    with pytest.raises(vms.ModelError, match="outside the ephemeris"):
        by_vms(path, -77, "sun", dates)


def test_a_cruise_kernel_without_planets_is_joined_by_the_ephemeris(tmp_path):
    with writing(path := tmp_path / "cruise.bsp") as handle:
        add_type_9(handle, -77, 399, 0, 10, 1e-3)
        add_type_9(handle, -77, 10, 10, 100)
    earth = np.hstack(astro.body_state("earth", 61005))
    expected = np.array([earth + 1e-3 * samples.state(5), samples.state(50)])
    assert by_vms(path, None, "sun", [61005.0, 61050.0]) == pytest.approx(expected, rel=1e-9)
