from importlib import resources

import numpy as np
import pytest
from jplephem.spk import SPK

import vms
from vms import astro
from vms.astro.frames import EQUATORIAL_TO_ECLIPTIC
from vms.symbolic import Symbol
from vms.symbolic.derive import gradient
from vms.symbolic.evaluate import evaluate

DATES = np.linspace(58849, 66154, 400)


@pytest.fixture(scope="module")
def de421():
    with SPK.open(str(resources.files("skyfield_data") / "data" / "de421.bsp")) as kernel:
        yield lambda centre, target: kernel[centre, target].compute(2400000.5, DATES).T


@pytest.mark.parametrize(("name", "bound_km"), [("earth", 15), ("moon", 35), ("mars", 60_000)])
def test_bodies_agree_with_de421(de421, name, bound_km):
    expected = {
        "earth": (de421(0, 3) + de421(3, 399) - de421(0, 10)) @ EQUATORIAL_TO_ECLIPTIC.T,
        "moon": de421(3, 301) - de421(3, 399),
        "mars": (de421(0, 4) - de421(0, 10)) @ EQUATORIAL_TO_ECLIPTIC.T,
    }[name]
    position, _ = astro.body_state(name, DATES, "earth" if name == "moon" else "sun")
    assert np.linalg.norm(position - expected, axis=1).max() < bound_km


def test_an_ephemeris_is_twice_differentiable_in_time():
    moon, day = astro.ephemeris("moon", 61400, 61430, center="earth"), Symbol("day")
    x = moon.position_km(61400, day)[0]
    speed = gradient(x, [day])[0]
    days = np.array([0.3, 7 - 1e-9, 7 + 1e-9, 29.5])
    values = evaluate([x, speed, gradient(speed, [day])[0]], {day: days}.__getitem__, days.shape)
    before, here, after = (
        astro.body_state("moon", 61400 + days + shift, "earth")[0][:, 0] for shift in (-0.01, 0, 0.01)
    )
    assert values[:, 0] == pytest.approx(here, abs=1e-3)
    assert values[:, 1] == pytest.approx((after - before) / 0.02, rel=1e-5)
    assert values[:, 2] == pytest.approx((after - 2 * here + before) / 1e-4, rel=1e-3)


def test_a_small_body_follows_horizons(shared_data):
    text = (shared_data / "sg344" / "horizons_vectors_2027.txt").read_text()
    lines = text.partition("$$SOE")[2].partition("$$EOE")[0].strip().splitlines()
    rows = np.array([[float(line.split(",")[k]) for k in (0, 2, 3, 4, 5, 6, 7)] for line in lines])
    dates = rows[:, 0] - 2400000.5
    motion = astro.small_body(rows[0, 1:4], rows[0, 4:], dates[0], dates[0], dates[-1])
    assert np.linalg.norm(motion.position_km(dates) - rows[:, 1:4], axis=1).max() < 5


def test_a_keplerian_body_returns_after_one_period():
    mu = astro.body("sun").mu_km3_s2
    r, v = astro.classical_to_cartesian([1.3 * astro.AU_KM, 0.4, 0.2, 1, 2, 3], mu)
    period = 2 * np.pi * np.sqrt((1.3 * astro.AU_KM) ** 3 / mu) / astro.DAY_S
    motion = astro.small_body(r, v, 60000, 60000 - period, 60000 + period, keplerian=True)
    assert motion.position_km(60000, np.array([-period, period])) == pytest.approx(np.array([r, r]), abs=0.01)


def test_dates_are_tdb_unless_they_carry_an_offset():
    assert astro.mjd("2000-01-01T12:00") == 51544.5
    assert (astro.mjd("2020-01-01T01:00+01:00") - 58849) * astro.DAY_S == pytest.approx(69.184, abs=2e-3)
    assert astro.iso_date(61771) == "2028-01-01"


def test_dates_outside_an_ephemeris_are_named():
    with pytest.raises(vms.ModelError, match="1900 to 2100"):
        astro.body_state("earth", 1e5)
    with pytest.raises(vms.ModelError, match="outside <Ephemeris of mars"):
        astro.ephemeris("mars", 60000, 60010).position_km(60011)
