"""NumPy's value, or an error that names the line."""

import itertools
import math

import numpy as np
import pytest

import vms
from tests.symbolic.comparing import NUMBERS, SYMBOLS, assert_numpy_meaning, run, values_of
from vms.kernels.single import SingleFunction
from vms.symbolic import flatten, vector
from vms.symbolic.derive import gradient
from vms.symbolic.evaluate import evaluate

FORMULAS = """
    np.amax(x), np.amin(A, axis=0), np.max(x, initial=0.5, where=~mask), A.max(1, keepdims=True)
    np.clip(x, -0.5, 0.5), x.clip(max=0.1), np.clip(0.4, s, t), np.clip(x, 1, -1), s.clip(0, 0.1)
    np.sum(x, where=mask), np.sum(x, where=x > 0), np.prod(A, 1, where=A < 1, initial=2), np.sum(x[:0])
    np.mean(A, where=A > 0), np.var(B, 1, ddof=1), np.std(x), np.average(B, 1, f), np.median(T, (0, 2)), np.ptp(x)
    np.cumsum(A), np.cumprod(A, 1), np.diff(A, 2, axis=0), np.diff(x, prepend=s, append=[1, 2]), np.ediff1d(x)
    np.gradient(A, 0.5), np.gradient(x, f, edge_order=2), np.trapezoid(x, y), np.linspace(s, x, 4, retstep=True)
    np.sort(T, axis=None), np.sort(A, 0), np.argmax(A), A.argmin(1), np.any(A > 1.5, 0), np.all(x), np.count_nonzero(x)
    np.select([x < 0, x < 0.5], [y, 2.0], default=s), np.piecewise(x, [x < 0, x > 0.5], [np.cos, 1, lambda a: a * a])
    np.interp(T, f - 2, [3, -1, 2]), np.interp(x, f / 4, y, left=s, right=7), np.interp([2.0, 9], f, y)
    np.interp(T, f, y, period=2), np.interp(x, np.cumsum(y * y) - 3, y), np.interp(x, [0], [5], left=1)
    np.einsum("ij,kj->ik", A, B), np.einsum("ii", A), np.einsum(A, [0, 1], x, [1], optimize=True), np.einsum("ij->j", A)
    np.outer(x, y), np.trace(A, 1), np.tensordot(T, B, 2), np.kron(x, B), np.inner(A, x), np.vecdot(A, x), A.dot(x)
    np.polyval(x, s), np.polyval(f, A), np.polyder(x), np.polymul(x, y), np.convolve(x, y, "same"), np.vander(x)
    np.cross(A, x), np.cross(A, K, axis=0), np.cross(B.T, T, axisa=0, axisc=0), np.linalg.cross(x, y)
    [np.linalg.norm(x, order) for order in (None, 0, 1, 2, 3, -1, 0.5, np.inf, -np.inf)]
    [np.linalg.norm(T, order, (2, 0), True) for order in (None, "fro", 1, -1, np.inf, -np.inf)]
    np.linalg.vector_norm(A, ord=1), np.linalg.matrix_norm(T), np.linalg.multi_dot([B, A, x])
    [np.linalg.matrix_power(A, n) for n in (-2, 0, 1, 5)]
    np.heaviside(x, 0.5), np.sinc(x), np.sinc(x / 50), np.logaddexp(1000 * x, y), np.logaddexp2(x, y), np.copysign(y, x)
    np.log(special.expit(100 * x)), special.logit(x * x / 2), special.log_expit(x), special.erf(x)
    x % 0.7, 2 % x, x // y, divmod(s, t), np.round(x, 1), round(s), x.astype(int)
    (x > 0) + (y > 0), (x > 0) * mask, (x > 0) @ (y > 0), np.diff(x > 0), np.sum(x > 0), 1.0 * (x > 0) + (y > 0)
    sum(x > 0), np.sum([s > -9, t > -9]), (x > 0) ^ mask, np.cumsum(x > -9), np.concatenate([x > 0, x])[:3] + (y > 0)
    np.where(x > 0, y > 0, True) + mask, np.triu(A > 0) + mask, (vms.array([1.0, s]) > 0) + mask[:2]
    np.isclose(x, y), np.allclose(x, x + 1e-12), np.array_equal(x, y), np.nan_to_num(np.log(x)), np.isscalar(s)
    np.hstack(x), np.take(x, 1), np.insert(f, 1, s), np.pad(x, 1, "reflect"), np.block([[A, B.T]]), np.full_like(x, s)
    np.vectorize(lambda a: a * a)(x), np.apply_along_axis(np.linalg.norm, 0, A), np.linalg.svd(np.ones_like(A))[1]
    np.add.reduceat(x, [0, 2]), np.subtract.reduce(x), np.maximum.accumulate(x), np.less.outer(x, y), np.hypot.reduce(x)
    np.linalg.inv(vms.array([[x[0], 1], [1, x[1]]])), np.sin(vms.array([x[0], 2.0])), np.maximum(vms.array([s, t]), 0)
    np.sin(np.array([s, t])), np.linalg.norm(np.array([s, t])), np.array([[s, 1], [2, t]]) @ x[:2]
"""


@pytest.mark.parametrize("formula", [line.strip() for line in FORMULAS.strip().splitlines()])
def test_a_formula_has_numpys_value(formula):
    assert_numpy_meaning(f"result = {formula}")


@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.1.0", reason="NumPy 2.1 added these")
def test_newer_forms_have_numpys_value():
    assert_numpy_meaning("result = np.clip(x[0], min=-1), np.cumulative_sum(x, include_initial=True), np.unstack(A)")


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        ("np.nonzero(x)", "np.where"),
        ("np.where(x > 0)", "np.where"),
        ("np.unique(x)", "shape of its result"),
        ("x[x > 0]", "np.where"),
        ("x.argsort()", "np.sort"),
        ("np.linalg.eigh(A)", "vms.external"),
        ("np.linalg.norm(A, 2)", "'fro'"),
        ("special.gamma(x)", "vms.external"),
        ("np.sin(x, dtype=np.float32)", "leave out dtype"),
        ("np.sum(x, 0, int)", "leave out dtype"),
        ("np.add(x, 1, casting='no')", "Leave out casting"),
        ("np.add(x, 1, signature='dd->d')", "Leave out that keyword"),
        ("np.clip(x, 0, 1, where=mask)", "keyword 'where' does not work"),
        ("np.add(x, 1, where=mask)", "np.where"),
        ("np.max(x, where=mask)", "initial"),
        ("np.subtract.reduce(A, axis=None)", "not reorderable"),
        ("x + A[:, :2]", "Sizes do not match"),
        ("B @ B", "Sizes do not match"),
        ("np.sum(x, axis=1)", "out of bounds"),
        ("x * 1j", "Complex"),
        ("x * np.matrix(K)", "@"),
        ("x + np.ma.array(f, mask=mask)", "masked"),
        ("(s > 0) + (t > 0)", r"a \| b"),
        ("(x > 0) - (x < 0)", "1.0"),
        ("s > 0 & t", "parentheses"),
        ("~x", "conditions, not numbers"),
        ("np.interp(s, [2, 1], [0, 1])", "rising"),
        ("np.piecewise(x, [x > 0], [np.cumsum, 0])", "np.select"),
        ("np.linalg.solve(B, x[:2])", "square"),
        ("np.linalg.solve(A, x[:2])", "Sizes do not match"),
        ("np.linalg.solve(np.ones((3, 3)), x)", "Singular"),
        ("np.linalg.inv(x)", "square"),
        ("np.linalg.det(B)", "square"),
        ("vms.array([[s, 1], [t]])", "np.concatenate"),
        ("vms.array([s, 'one'])", "number or an expression"),
    ],
)
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_anything_else_is_refused_with_the_line_and_advice(source, advice):
    with pytest.raises(vms.ModelError, match=advice) as caught:
        run(f"pass\n{source}", vector(SYMBOLS))
    assert "program.py:2" in str(caught.value)


def by_name(x):
    rows = np.array([[x[0], 1], [1, x[1]]])
    return np.exp(rows)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: np.sin(np.array([x[0], 2.0])),
        lambda x: np.maximum(np.array([x[0], x[1]]), 0),
        lambda x: np.max([x[0], x[1]]),
        lambda x: np.array([x[0], x[1]]) > 0,
        by_name,
    ],
)
def test_a_plain_array_of_objects_is_pointed_to_vms_array(formula):
    with pytest.raises(vms.ModelError, match=r"build the array with vms\.array") as caught:
        formula(vector(SYMBOLS))
    assert "test_numpy.py" in str(caught.value)
    assert "Write np.where" not in str(caught.value)


@pytest.mark.parametrize(
    "source", ["np.linalg.inv(np.array([[x[0], 1], [1, x[1]]]))", "np.sin(np.array([2.0, x[0]]))", "f[x > 0]"]
)
def test_where_numpy_never_asks_vms_it_raises_its_own_error(source):
    with pytest.raises((TypeError, IndexError)):
        run(source, vector(SYMBOLS))


def test_vms_array_of_numbers_is_an_ordinary_array():
    result = vms.array([[1, 2], [3, 4]])
    assert type(result) is np.ndarray
    assert result.dtype == float
    assert result.tolist() == [[1, 2], [3, 4]]


SPECIAL = [-math.inf, -2.5, -1.0, -0.5, 0.0, 0.1, 0.49999999999999994, 0.5, 1.0, 1.5, math.inf, math.nan]


@pytest.mark.parametrize(
    "ufunc",
    [
        *(np.maximum, np.minimum, np.fmax, np.fmin, np.sign, np.rint, np.trunc, np.ceil, np.heaviside, np.copysign),
        *(np.remainder, np.fmod, np.floor_divide, np.isnan, np.isinf, np.isfinite, np.logical_and, np.logical_xor),
    ],
    ids=lambda ufunc: ufunc.__name__,
)
def test_ties_infinities_and_nan_follow_numpy_in_kernels_too(ufunc):
    inputs = SYMBOLS[: ufunc.nin]
    nodes = flatten(ufunc(*inputs))
    kernel = SingleFunction(nodes, inputs)
    for point in itertools.product(SPECIAL, repeat=ufunc.nin):
        with np.errstate(all="ignore"):
            expected = [float(ufunc(*point))]
        lookup = dict(zip(inputs, point, strict=True)).__getitem__
        np.testing.assert_array_equal(evaluate(nodes, lookup), expected, str(point))
        np.testing.assert_array_equal(kernel.rates(point[0], point[1:]), expected, str(point))


@pytest.mark.parametrize("ufunc", [np.maximum, np.minimum, np.fmax, np.fmin])
def test_nan_beside_a_constant_follows_numpy(ufunc):
    root, number = np.sqrt(-abs(SYMBOLS[0])), SYMBOLS[0]
    found = values_of([ufunc(root, 1), ufunc(1, root), ufunc(number, np.nan), ufunc(np.nan, number)])
    np.testing.assert_array_equal(found, ufunc([np.nan, 1, NUMBERS[0], np.nan], [1, np.nan, np.nan, NUMBERS[0]]))


@pytest.mark.parametrize("symbolic_values", [False, True])
def test_interp_at_its_knots_steps_and_ends(symbolic_values):
    knots, x = [0.0, 1, 1, 2, 4, 4], SYMBOLS[-1]
    line = np.interp(x, knots, vector(SYMBOLS[:6]) if symbolic_values else NUMBERS[:6], left=-7, right=9)
    for point in (-math.inf, -1, 0, 0.5, 1, 2, 3, 4, 5, math.inf, math.nan):
        expected = np.interp(point, knots, NUMBERS[:6], left=-7, right=9)
        np.testing.assert_allclose(values_of(line, [*NUMBERS[:-1], point]), expected, 1e-15)
    slope = values_of(gradient(line, [x]), [*NUMBERS[:-1], 2])
    assert slope == pytest.approx((NUMBERS[4] - NUMBERS[3]) / 2)


def test_smooth_functions_have_smooth_derivatives_where_their_branches_meet():
    x = SYMBOLS[0]
    slopes = [gradient(node, [x])[0] for node in (np.sinc(x), np.logaddexp(x, 0))]
    curvatures = [gradient(slope, [x])[0] for slope in slopes]
    assert evaluate(slopes + curvatures, lambda symbol: 0.0) == pytest.approx([0, 0.5, -(np.pi**2) / 3, 0.25])


def test_interp_and_select_serve_in_a_solve():
    problem = vms.Problem()
    phase = problem.phase("run", start=0, end=2)
    x, u = phase.state("x", initial=0), phase.control("u")
    phase.dynamics(x=np.interp(phase.time, [0, 1, 2], [0, 2, 0]) + np.select([x > 9], [0.0], u))
    problem.minimize(phase.integral(u**2) + x.final**2)
    # With x(2) = 2 + 2u, the cost 2u² + x(2)² is least at u = −2/3.
    assert vms.solve(problem).objective == pytest.approx(4 / 3, rel=1e-6)
