import numpy as np
import pytest
from scipy.special import eval_legendre

from vms import astro


def test_zonal_harmonics_are_the_gradient_of_their_potential():
    coefficients, position = [1e-3, -2e-3, 3e-3, 1e-3, -4e-3], np.array([0.7, -0.9, 0.6])

    def potential(r):
        size = np.linalg.norm(r)
        return -sum(own * eval_legendre(n, r[2] / size) / size ** (n + 1) for n, own in enumerate(coefficients, 2))

    slopes = [(potential(position + step) - potential(position - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert astro.zonal(position, 1, 1, coefficients) == pytest.approx(slopes, rel=1e-7)
    assert astro.zonal(position, 2, 0.8, [1e-3]) == pytest.approx(astro.j2(position, 2, 0.8, 1e-3))


def test_air_forces_in_si_units():
    velocity, pressure_pa = [0.3, 0, 0], 0.5 * 1.2 * 300**2
    assert astro.dynamic_pressure(velocity, 1.2) == pytest.approx(pressure_pa)
    found = astro.drag_and_lift(velocity, 1.2, 10, 500, 0.02, [0, 0.5, 0], 0.1)
    assert 1000 * found == pytest.approx(pressure_pa * 10 / 500 * np.array([-0.045, 0.5, 0]))
    assert 1000 * astro.drag_and_lift(velocity, 1.2, 10, 500, 0.02)[0] == pytest.approx(-pressure_pa * 0.0004)
    assert astro.heat_flux([7, 0], 1e-4, 1) == pytest.approx(1.7415e-4 * 1e-2 * 7000**3)
