import dataclasses

import numpy as np
import pytest
from scipy import sparse

from problems.spacecraft import about_the_earth
from tests.support import differences
from vms import missions
from vms.averaging.problem import AveragedProblem
from vms.averaging.steering import FULL, SWITCHED
from vms.missions.formulation.low_thrust import low_thrust_of
from vms.missions.formulation.scenario import Scenario


@pytest.mark.parametrize("law", [FULL, SWITCHED])
def test_the_derivatives_agree_with_finite_differences(law):
    mission = about_the_earth((100, 0.1, 1800), (9000, 0.1, 50, 0, 30, 0), (9900, 0.2, 49), j2=True)
    problem = AveragedProblem(low_thrust_of(Scenario(missions.read_mission(mission)), 0), None)
    optimum, nlp, random = problem.optimum(), problem.nlp, np.random.default_rng(0)
    nlp.solve(dataclasses.replace(optimum.settings, nearest_to=optimum), optimum, warm=True)
    nlp.rates.use(law, 0.7)
    x = optimum.iterate.x + 1e-3 * random.normal(size=nlp.size)
    directions, multipliers = random.normal(size=(nlp.size, 3)), random.normal(size=len(nlp.lower))

    def jacobian(point):
        rows = sparse.coo_array((nlp.jacobian(point), nlp.jacobian_structure)).toarray()
        return np.vstack([nlp.gradient(point), rows])

    lower = sparse.coo_array((nlp.hessian(x, multipliers, 2.0), nlp.hessian_structure), (nlp.size,) * 2).toarray()
    hessian, weights = lower + np.tril(lower, -1).T, np.append(2, multipliers)
    for function, exact in ((nlp.functions, jacobian(x)), (lambda point: weights @ jacobian(point), hessian)):
        estimate = differences(lambda step, function=function: function(x + directions @ step), np.zeros(3), 1e-6)
        assert exact @ directions == pytest.approx(estimate, abs=1e-6 * abs(estimate).max())
