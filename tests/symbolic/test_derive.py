import numpy as np
import pytest
import scipy.special
import sympy

from vms.symbolic import Symbol, vector
from vms.symbolic.derive import gradient, hessian
from vms.symbolic.evaluate import evaluate

X, Y = Symbol("x"), Symbol("y")

FUNCTIONS = {
    **{
        name: (getattr(np, name), getattr(sympy, name))
        for name in ["sin", "cos", "tan", "exp", "log", "sqrt", "sinh", "cosh", "tanh"]
    },
    **{
        name: (getattr(np, f"arc{name[1:]}"), getattr(sympy, name))
        for name in ["asin", "acos", "atan", "asinh", "atanh"]
    },
    "acosh": (lambda a: np.arccosh(1 + a), lambda a: sympy.acosh(1 + a)),
    "cbrt": (np.cbrt, sympy.cbrt),
    "expm1": (np.expm1, lambda a: sympy.exp(a) - 1),
    "log1p": (np.log1p, lambda a: sympy.log(1 + a)),
    "log10": (np.log10, lambda a: sympy.log(a, 10)),
    "erf": (scipy.special.erf, sympy.erf),
    "atan2": (lambda a: np.arctan2(a, -1 - a * a), lambda a: sympy.atan2(a, -1 - a * a)),
    "hypot": (lambda a: np.hypot(a, 2), lambda a: sympy.sqrt(a * a + 4)),
    "powers": (lambda a: a**-2.5 + a**0.3 + a**7 + 2**a + a**a,) * 2,
}


def second_order(expression, point):
    entries = hessian(expression, [X, Y])
    nodes = [expression, *gradient(expression, [X, Y]), *(entries.get(k, 0 * X) for k in ((0, 0), (1, 0), (1, 1)))]
    return evaluate(nodes, dict(zip([X, Y], point, strict=True)).__getitem__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_match_sympy(name):
    ours, theirs = FUNCTIONS[name]
    x, y = sympy.symbols("x y")
    f = y * theirs(x * y + x / 4)
    expected = [e.subs({x: 0.7, y: 0.6}) for e in (f, f.diff(x), f.diff(y), f.diff(x, x), f.diff(x, y), f.diff(y, y))]
    assert second_order(Y * ours(X * Y + X / 4), (0.7, 0.6)) == pytest.approx(np.array(expected, float), rel=1e-12)


@pytest.mark.parametrize(
    "form",
    [np.linalg.norm, lambda w: np.sqrt(w @ w), lambda w: np.linalg.norm(w) * w[0], lambda w: (w @ w) ** 1.5],
)
def test_the_norm_of_a_zero_vector_has_finite_derivatives(form):
    assert (second_order(form(vector([X, Y])), (0.0, 0.0)) == 0).all()


def test_the_unused_branch_leaves_no_nan():
    assert second_order(np.where(X > 0, np.sqrt(X) * Y, Y * Y), (-1.0, 3.0)).tolist() == [9, 0, 6, 0, 0, 2]


def test_a_deep_graph_needs_no_recursion():
    total = X
    for _ in range(5000):
        total = total * 1.0001 + Y
    assert second_order(total, (1.0, 0.0))[1] == pytest.approx(1.0001**5000)
