"""Runs NumPy code on numbers and on symbols, and compares what it leaves behind."""

import numpy as np
import scipy.special

import vms
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.evaluate import evaluate

NUMBERS = np.array([0.3, -1.2, 0.8, 1.7, 0.45, -0.65, *(2 * np.sin(np.arange(1, 43) ** 2))])
SYMBOLS = [Symbol(f"s{k}") for k in range(len(NUMBERS))]


def inputs(items):
    """x and y are vectors, A and B matrices, T has three axes, and s and t are scalars. The rest are numbers."""
    return {
        "np": np,
        "special": scipy.special,
        "vms": vms,
        "x": items[:3].copy(),
        "y": items[3:6].copy(),
        "A": items[6:15].reshape(3, 3).copy(),
        "B": items[15:21].reshape(2, 3).copy(),
        "T": items[21:45].reshape(4, 2, 3).copy(),
        "s": items[45],
        "t": items[46],
        "f": np.array([1.0, 2.5, 4.0]),
        "K": np.array([[2.0, 1, 0], [0.5, 3, 1], [1, -1, 4]]),
        "mask": np.array([True, False, True]),
    }


def run(source, items):
    """The variables after the code has run."""
    variables = inputs(items)
    with np.errstate(all="ignore"):
        exec(compile(source, "program.py", "exec"), variables)
    kinds = np.ndarray, np.generic, float, int, list, tuple, vms.symbolic.Expr
    return {name: value for name, value in variables.items() if isinstance(value, kinds)}


def values_of(value, numbers=NUMBERS):
    """An array of floats, from numbers or from expressions of SYMBOLS."""
    return evaluate(flatten(value), dict(zip(SYMBOLS, numbers, strict=True)).__getitem__).reshape(np.shape(value))


def assert_same(symbolic, numeric, label, tolerance):
    if isinstance(numeric, list | tuple):
        for pair in zip(symbolic, numeric, strict=True):
            assert_same(*pair, label, tolerance)
    else:
        expected = np.asarray(numeric, dtype=float)
        np.testing.assert_allclose(values_of(symbolic), expected, tolerance, tolerance, err_msg=label, strict=True)


def assert_numpy_meaning(source, tolerance=1e-12):
    expected, found = run(source, NUMBERS), run(source, vector(SYMBOLS))
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert_same(found[name], value, f"{name} after\n{source}", tolerance)
