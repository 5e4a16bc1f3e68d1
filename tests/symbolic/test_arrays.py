import math

import numpy as np
import pytest

import vms
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.evaluate import evaluate

MATRIX = np.array([[2.0, 1, 0], [0.5, 3, 1], [1, -1, 4]])


def in_place(a):
    b = a
    b = b + 0
    b += 2 * a
    return b - a


@pytest.mark.parametrize(
    "formula",
    [
        lambda a: MATRIX @ a + a @ MATRIX,
        lambda a: np.cross(a, MATRIX[0]) / np.linalg.norm(a),
        lambda a: np.dot(a, a) + np.sum(a**2) + np.prod(a) + np.mean(a),
        lambda a: np.concatenate([a[1:], [a[0] * 2]]),
        lambda a: np.hstack([a, 1.5, a[0]]),
        lambda a: np.sin(np.array([a[0], a[1] * a[2]])),
        lambda a: np.where(a > 0, a, -2 * a) + np.clip(a, -0.5, 0.5) + np.maximum(a, 0.1) + abs(a) + np.sign(a),
        lambda a: np.linalg.solve(MATRIX + np.outer(a, a), a),
        lambda a: np.linalg.det(np.diag(a) + MATRIX) + np.trace(np.outer(a, a)),
        lambda a: np.max(a) - np.min(a) + np.linalg.norm(a, 1),
        lambda a: np.cumsum(a) % 0.7 + np.polyval([1, 2, 3], a[0]),
        lambda a: np.where((a[0] > 0) & (a[1] > 0) | (a[2] > 5), 1.0, 2.0),
        in_place,
    ],
)
def test_a_formula_gives_on_symbols_what_numpy_gives_on_numbers(formula):
    numbers, symbols = np.array([0.3, -1.2, 0.8]), [Symbol(name) for name in "abc"]
    values = evaluate(flatten(formula(vector(symbols))), dict(zip(symbols, numbers, strict=True)).__getitem__)
    assert values == pytest.approx(np.ravel(formula(numbers)), rel=1e-13)


@pytest.mark.parametrize(
    ("misuse", "advice"),
    [
        (lambda x: 1 if x > 0 else 2, "np.where"),
        (lambda x: max(x, 1), "np.maximum"),
        (lambda x: 0 <= x <= 1, "one relation per constraint"),
        (math.sin, "np.sin for math.sin"),
        (float, "vms.external"),
        (lambda x: [1, 2][x], "vms.table"),
        (lambda x: np.searchsorted([0, 1], x), "vms.table"),
    ],
)
def test_using_a_symbol_as_a_number_says_what_to_write(misuse, advice):
    with pytest.raises(vms.ModelError, match=advice) as caught:
        misuse(Symbol("x"))
    assert "test_arrays.py" in str(caught.value)
