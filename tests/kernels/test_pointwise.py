import numpy as np
import pytest

from tests.support import differences, random_expression
from vms.kernels.pointwise import PointFunction
from vms.kernels.resources import Resources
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
