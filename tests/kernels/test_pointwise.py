import numpy as np
import pytest

from tests.support import differences, random_expression
from vms.kernels.pointwise import Compiled, PointFunction
from vms.kernels.resources import Resources
from vms.symbolic import Symbol
from vms.symbolic.canonical import slots
from vms.symbolic.evaluate import evaluate


@pytest.mark.parametrize("lanes", [1, 3, 4, 8])
def test_machine_code_agrees_with_numpy_in_any_number_of_lanes(lanes):
    random, inputs = np.random.default_rng(lanes), slots("input", 3)
    outputs = (random_expression(random, inputs), np.where(inputs[0] > 0, np.log(inputs[0]), abs(inputs[1])))
    points = random.normal(size=(11, 3))
    function = PointFunction(outputs, (3, 0, 0, 0), lanes)
    values, slopes = function.first_order(points, np.empty((11, 0)), Resources([]))

    def expected(point):
        return evaluate(outputs, dict(zip(inputs, point, strict=True)).__getitem__)

    for point, own_values, own_slopes in zip(points, values, slopes, strict=True):
        assert own_values == pytest.approx(expected(point), rel=1e-12)
        assert own_slopes == pytest.approx(differences(expected, point)[tuple(function.jacobian_entries.T)], abs=1e-6)


@pytest.mark.parametrize("lanes", ["3", "4", "8"])
def test_vector_sine_cosine_and_exponential_are_within_two_ulps(lanes, monkeypatch):
    monkeypatch.setenv("VMS_LANES", lanes)
    random, x = np.random.default_rng(0), Symbol("x")
    spread = random.normal(size=20_000) * 10.0 ** random.integers(-8, 8, 20_000)
    edges = [0, 1e-320, 700, 709.7, 710, -708, -745, -800, 1e6, 1e300, np.inf, -np.inf, np.nan]
    points = np.concatenate([spread, np.arange(-3000, 3000) * np.pi / 4, random.uniform(-700, 700, 5000), edges])
    functions = np.sin, np.cos, np.exp
    found = Compiled([function(x) for function in functions], [x])(points[:, None])[0]
    with np.errstate(all="ignore"):
        exact = np.column_stack([function(points.astype(np.longdouble)) for function in functions]).astype(float)
        close = abs(found - exact) <= 2 * np.spacing(abs(exact))
    assert (close | (found == exact) | (np.isnan(found) & np.isnan(exact))).all()
