"""In-place updates have NumPy's meaning, or are refused at the line of the update."""

import sys
import textwrap

import numpy as np
import pytest

import vms
from tests.symbolic.comparing import SYMBOLS, assert_numpy_meaning, run
from vms.symbolic import flatten, vector

HELPERS = """\
import types
def plus(total, term):
    total += term  # in plus
    return total
def relay(total, term):
    return plus(total, term)
"""


def at_top(lines):
    return HELPERS + lines


def in_function(lines):
    return f"{HELPERS}def main():\n{textwrap.indent(lines, '    ')}\n    return total\ntotal = main()"


@pytest.mark.parametrize("placed", [at_top, in_function])
@pytest.mark.parametrize(
    "lines",
    [
        "total = np.zeros(3)\ntotal += x",
        "total = np.ones(3)\nfor term in (x, y, s):\n    total *= term",
        "total = np.zeros(6).reshape(2, 3)\ntotal -= x",
        "total = np.zeros(3)\ntotal += x if mask[0] else y",
        "total = np.zeros(3)\ntotal += sum(term for term in [x, y])\nlater = lambda: total",
        "total = np.zeros(())\ntotal += s",
        "total = np.eye(3)\ntotal @= A",
        "total = np.ones(3, dtype=bool)\ntotal &= x > 0",
        "total = np.zeros(3)\ntotal = plus(total, x)",
        "total = np.zeros(3)\ntotal = relay(total, x)",
        "total = plus(np.zeros(3), x)",
        "box = types.SimpleNamespace(force=np.zeros(3))\nbox.force += x\ntotal = box.force",
        "total = [np.zeros(3)]\ntotal[0] += x",
        "total = np.divide(1, x, out=np.zeros(3), where=mask)",
        "total = np.divide(1, x, out=np.zeros_like(x), where=x > 0)",
        "total = np.zeros(3)\ntotal = np.multiply(x, 2, out=total)",
        "total = np.zeros_like(x)\nplus(total, x)",
        "total = np.zeros_like(x, shape=6)\npart = total[3:]\npart += x",
        "total = np.zeros_like(x)\nnp.multiply(x, 2, out=total)\nnp.dot(A, total, y)\nnp.sum(A, 0, out=x)",
        "total = A * 2\nfor row in total.T:\n    row /= y",
        "total = x * 2\ntotal[1:] += total[:-1]",
        "total = A + 0\nnp.ravel(total)[0] = s\nnp.einsum('ii->i', total)[1] = t\nnp.split(total, 3)[2][0] *= 2",
        "total = A.T * 2\ntotal.ravel()[0] = 7",
        "total = x + 0\ntotal[total > 0.5] = s\ntotal[0] = t > 0",
        "total = x > 0\ntotal[1] = 5\ntotal += y > 9",
        "total = A + 0\nnp.add.at(total, [0, 0], x)\nnp.fill_diagonal(total, s)\nnp.put(total, [1], t)\ntotal.sort(0)",
        "total = x + 0\nnp.add.at(total[::-1], [0, 1, 0], total)",
        "total = np.array([s, t, s])\nplus(total, x)",
    ],
)
def test_an_update_has_numpys_meaning(lines, placed):
    assert_numpy_meaning(placed(lines))


@pytest.mark.parametrize("placed", [at_top, in_function])
@pytest.mark.parametrize(
    "lines",
    [
        "total = np.zeros(3)\nplus(total, x)",
        "total = np.zeros(3)\nother = relay(total, x)",
        "total = np.zeros(3)\nview = total[:]\ntotal = plus(total, x)",
        "total = np.zeros(3)\nkept = [total]\ntotal = relay(total, x)",
        "total = [np.zeros(3)]\nplus(total[0], x)",
        "total = np.ones(6)\npart = total[3:]\npart += x  # here",
        "total = np.ones(3)\npart = total[1:]\ntotal += x  # here",
        "total = np.ones(6)\ntotal[3:] += x  # here",
        "total = other = np.zeros(3)\ntotal += x  # here",
        "total = {'force': np.zeros(3)}\nforce = total['force']\nforce += x  # here",
        "total = np.zeros(3)\nbox = [total]\nbox[0] += x  # here",
        "total = [np.zeros(3)] * 2\ntotal[0] += x  # here",
        "total = np.eye(3)\nfor row in total:\n    row += x  # here",
        "total = np.zeros(3)\nnp.multiply(x, 2, out=total)  # here",
        "total = np.zeros(3)\nother = np.multiply(x, 2, total)  # here",
        "total = [np.zeros(3)]\nnp.multiply(x, 2, total[0])  # here",
        "total = [np.zeros(3)]\nnp.multiply(x, 2, out=total[0])  # here",
        "total = np.zeros(3)\nnp.dot(A, x, out=total)  # here",
        "total = np.zeros(3)\nnp.add.at(total, [0], s)  # here",
        "total = np.zeros(3)\nnp.copyto(total, x)  # here",
    ],
)
def test_floats_that_can_be_read_again_are_refused(lines, placed):
    source = placed(lines)
    mark = "# here" if "# here" in source else "# in plus"
    line = source[: source.index(mark)].count("\n") + 1
    with pytest.raises(vms.ModelError, match=rf"(?s)cannot hold a symbol.*program\.py:{line}$"):
        run(source, vector(SYMBOLS))


def test_a_refused_update_leaves_the_numbers_as_they_were():
    gravity = np.array([0, 0, -9.81])
    acceleration = gravity
    with pytest.raises(vms.ModelError, match=r"a = a \+ b"):
        acceleration += vector(SYMBOLS[:3])
    assert gravity.tolist() == [0, 0, -9.81]


def test_a_debugger_that_reads_the_variables_changes_nothing():
    def watch(frame, event, argument):
        return watch if frame.f_code.co_filename == "program.py" and len(frame.f_locals) >= 0 else None

    before = sys.gettrace()
    sys.settrace(watch)
    try:
        assert_numpy_meaning(in_function("total = np.zeros(3)\ntotal += x"))
    finally:
        sys.settrace(before)


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("a = np.array([0, 0, 0])\na += x", "array of int"),
        ("a = np.zeros(3, np.float32)\na += x", "array of float32"),
        ("a = np.zeros(3)\na += B", "Sizes do not match"),
        ("x += B", "Sizes do not match"),
        ("x[0] = y", "Sizes do not match"),
        ("a = x > 0\na += y", "array of conditions"),
        ("x[x > 0] = y", "np.where"),
        ("f[0] = s", "np.zeros_like"),
    ],
)
def test_a_result_that_does_not_fit_is_refused(source, reason):
    with pytest.raises(vms.ModelError, match=reason):
        run(source, vector(SYMBOLS))


@pytest.mark.parametrize(
    "update",
    ["x += 1", "x[0] = 1", "part = x[1:]; part *= 2", "np.sin(x, out=x)", "x.fill(0)", "x.sort()", "x.put(0, 1)"],
)
def test_a_declared_quantity_is_never_altered(update):
    problem = vms.Problem()
    phase = problem.phase("run", start=0, end=1)
    declared = phase.state("x", size=3), phase.control("u", size=3), problem.variable("v", size=3)
    for x in (*declared, problem.parameter("p", [1, 2, 3])):
        before = flatten(x)
        with pytest.raises(vms.ModelError, match=r"read-only.*x\.copy\(\)"):
            exec(update, {"x": x, "np": np})
        exec(update, {"x": x.copy(), "np": np})
        assert all(a is b for a, b in zip(flatten(x), before, strict=True))
