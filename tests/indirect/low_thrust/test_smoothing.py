import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from vms.indirect.low_thrust.smoothing import LAWS
from vms.indirect.options import SMOOTHINGS


def entropy(u):
    return u * np.log(u) + (1 - u) * np.log(1 - u)


COSTS = {
    "quadratic": lambda u, width: u - width * u * (1 - u),
    "convex": lambda u, width: (1 - width) * u + width * u**2,
    "power": lambda u, width: u ** (1 + width),
    "logarithmic": lambda u, width: u - width * np.log(4 * u * (1 - u)),
    "extended-logarithmic": lambda u, width: u + width * entropy(u),
    "tanh": lambda u, width: u + width / 2 * entropy(u),
}


@pytest.mark.parametrize("name", SMOOTHINGS)
def test_each_law_minimises_its_cost(name):
    for gain, width in np.random.default_rng(0).uniform([0, 0.1], [2.5, 1], (30, 2)):
        flags = [float(g > 0) for g in LAWS[name](gain, width, 1.0, [0.0, 0.0]).switching]
        law = LAWS[name](gain, width, 1.0, flags)
        best = minimize_scalar(
            lambda u, gain, width: COSTS[name](u, width) - gain * u,
            bounds=(0, 1),
            args=(gain, width),
            options={"xatol": 1e-10},
        )
        assert (law.throttle, law.level) == pytest.approx((best.x, best.fun), abs=1e-6)
