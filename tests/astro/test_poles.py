import numpy as np
import pytest

from vms import astro


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b))


# The tilts of the equators to the orbits. Venus and Uranus turn backwards about their north poles.
@pytest.mark.parametrize(
    ("name", "tilt_deg"),
    [("mercury", 0.03), ("venus", 2.64), ("mars", 25.19), ("jupiter", 3.12), ("saturn", 26.73), ("uranus", 82.23)],
)
def test_the_poles_give_the_known_obliquities(name, tilt_deg):
    normal = np.cross(*astro.body_state(name, 51544.5, source="de440"))
    assert degrees_between(astro.pole_of(name), normal) == pytest.approx(tilt_deg, abs=0.015)


@pytest.mark.parametrize("date", np.linspace(58000, 64800, 7))
def test_the_moon_keeps_cassinis_laws(date):
    ecliptic = astro.to_equatorial(np.array([0.0, 0, 1]))
    normal = np.cross(*astro.body_state("moon", date + np.linspace(-87, 87, 200), "earth")).mean(axis=0)
    pole = astro.pole_of("moon", date)
    assert degrees_between(pole, ecliptic) == pytest.approx(1.54, abs=0.05)
    # The ecliptic's pole lies between the two, so the orbit's 5.15° add to that.
    assert degrees_between(pole, normal) == pytest.approx(6.69, abs=0.06)
    assert degrees_between(astro.pole_of("moon"), ecliptic) < 0.03
