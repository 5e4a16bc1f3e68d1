import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import vms

GRID = np.array([0, 0.4, 1, 1.3, 2.5, 3])


def test_a_table_is_the_natural_spline_and_straight_outside():
    spline, table = CubicSpline(GRID, np.sin(GRID), bc_type="natural"), vms.table(GRID, np.sin(GRID))
    inside = np.linspace(0, 3, 50)
    assert table(inside) == pytest.approx(spline(inside), abs=1e-14)
    assert table([-40, 10]) == pytest.approx([-40 * spline(0, 1), spline(3) + 7 * spline(3, 1)])


def test_two_dimensions_are_the_product_of_splines():
    other = np.linspace(-1, 1, 5)
    values = np.random.default_rng(0).normal(size=(6, 5))
    expected = CubicSpline(other, CubicSpline(GRID, values, bc_type="natural")(1.7), bc_type="natural")(0.2)
    assert vms.table(GRID, other, values)(1.7, 0.2) == pytest.approx(expected, abs=1e-13)


def test_a_constant_table_has_zero_derivatives_inside_and_outside():
    table = vms.table([0, 1], [2.0, 2.0])
    result = vms.propagate(lambda t, x: table(x), [-1.0], 0, 3)
    assert (result.state, result.transition, result.tensor) == pytest.approx((5, 1, 0), abs=1e-12)


def test_compiled_tables_agree_with_scipy():
    table = vms.table(GRID, GRID, np.cos(np.add.outer(GRID, 0.5 * GRID)))

    def rates(t, x):
        return np.array([1 + 0.5 * table(x[0], t), table(x[1], x[0])])

    expected = solve_ivp(rates, (0, 4), [-0.5, 1], rtol=1e-11, atol=1e-12).y[:, -1]
    assert vms.propagate(rates, [-0.5, 1], 0, 4, order=0).state == pytest.approx(expected, rel=1e-7)


def test_a_tabulated_model_has_the_optimum_of_its_formula():
    def solved(drag):
        problem = vms.Problem()
        phase = problem.phase("run", 0, 2)
        v, u = phase.state("v", initial=0, final=2), phase.control("u")
        phase.dynamics(v=u - drag(v, phase.time))
        problem.minimize(phase.integral(u**2))
        return vms.solve(problem).objective

    def formula(v, t):
        return np.sin(v) * np.exp(-t / 2)

    axis = np.linspace(-1, 3, 81)
    assert solved(vms.table(axis, axis, formula(axis[:, None], axis))) == pytest.approx(solved(formula), rel=1e-6)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (([0, 1, 1], [1, 2, 3]), "strictly rising"),
        (([0, 1], [1, 2, 3]), r"shape \(3,\), expected \(2,\)"),
        (([0, 1], [1, np.nan]), r"at \[1\] is not finite"),
    ],
)
def test_bad_tables_are_named(data, message):
    with pytest.raises(vms.ModelError, match=f"'lift'.*{message}"):
        vms.table(*data, name="lift")


@pytest.mark.parametrize("degree", [3, 7])
def test_rows_of_values_give_a_vector_as_scipy_does(degree):
    from scipy.interpolate import make_interp_spline

    x, points = np.linspace(0, 3, 12), np.array([[0.1], [1.7], [2.9]])
    rows = np.column_stack([np.sin(x), np.exp(x)])
    wanted = make_interp_spline(x, rows, degree, bc_type="natural" if degree == 3 else None)
    table = vms.table(x, rows, degree=degree)
    values, slopes = vms.Function(lambda point: table(point[0]), 1).linearised(points)
    assert table(points[:, 0]) == pytest.approx(wanted(points[:, 0]))
    assert np.hstack([values, slopes[..., 0]]) == pytest.approx(np.hstack([wanted(points[:, 0], k) for k in (0, 1)]))
