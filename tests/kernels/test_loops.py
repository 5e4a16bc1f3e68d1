"""The compiled loops: what they take and give, and their cache."""

import functools
import pickle
import sys
from typing import NamedTuple

import numpy as np
import pytest

from tests.support import ROOT, run_python
from vms.kernels import cache, ir_only, translate
from vms.kernels.calls import Replaceable, in_turn
from vms.kernels.jit import helper, inner, loop


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "loop_folders", lambda: [lambda: tmp_path])


class Weights(NamedTuple):
    factor: float
    shift: np.ndarray


@helper
def _twice(value):
    return 2 * value


@inner
def _entry(matrix, row, column):
    return _twice(matrix[row, column]) / 2


@loop
def total(matrix, factor: float):
    result = 0.0
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result += factor * _entry(matrix, row, column) * (1 + column)
    return result


@loop
def shifted(values, weights, negate, nothing):
    for k in range(len(values)):
        values[k] = (-1 if negate else 1) * weights.factor * values[k] + weights.shift[0]
    return len(values), values[0], nothing is None


@loop
def counted(counts, step):
    if step < 0:
        raise ValueError
    counts[0] += step
    return counts[0]


def test_each_dtype_and_layout_gets_its_own_code():
    matrix = np.arange(12.0).reshape(3, 4)
    for other in (matrix, matrix.T, matrix[::2, ::-1], matrix.astype(np.int32), np.broadcast_to(matrix[0], (2, 4))):
        for factor in (2, np.float32(2), 2.0):
            assert total(other, factor) == 2 * (other * np.arange(1, other.shape[1] + 1)).sum()


def test_tuples_flags_and_none_go_in_and_numbers_come_out():
    values = np.ones(3)
    results = shifted(values, Weights(2.0, np.array([5], dtype=np.uint8)), np.True_, None)
    assert results == (3, 3.0, True) and list(map(type, results)) == [int, float, bool]
    assert values.tolist() == [3, 3, 3]


@pytest.mark.parametrize("matrix", [[[1.0]], np.ones((1, 1), dtype=complex), np.ones((1, 1), dtype=">f8"), "text"])
def test_what_a_loop_cannot_take_is_refused(matrix):
    total(np.ones((1, 1)), 1.0)
    with pytest.raises(TypeError, match="A loop takes"):
        total(matrix, 1.0)
    with pytest.raises(TypeError, match="takes 2 arguments"):
        total(matrix)


def test_a_read_only_array_is_never_written():
    counts = np.zeros(1, dtype=np.int64)
    counted(counts, 1)
    counts.flags.writeable = False
    with pytest.raises(Exception, match="readonly"):
        counted(counts, 1)
    assert counts[0] == 1


def test_bound_calls_run_in_turn_and_stop_at_one_that_raises():
    counts = np.zeros(1, dtype=np.int64)
    one, ten, bad = (counted.bind(counts, step) for step in (1, 10, -1))
    both = in_turn([one, ten])
    assert (both(), both()) == (11, 22)
    in_turn([one, lambda: counts.fill(0), ten])()
    for call in (in_turn([one, bad, ten]), lambda: counted(counts, -1)):
        with pytest.raises(RuntimeError, match="raised"):
            call()
    assert counts[0] == 11
    with pytest.raises(OverflowError):
        counted(counts, 2**70)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_what_python_raises_among_bound_calls_comes_through(error):
    def fail():
        raise error("in Python")

    counts = np.zeros(1, dtype=np.int64)
    middle = Replaceable(in_turn([fail]))
    calls = in_turn([counted.bind(counts, 1), middle, counted.bind(counts, 10)])
    with pytest.raises(error, match="in Python"):
        calls()
    middle.replace(counted.bind(counts, 100))
    assert calls() == 112


def test_calls_leave_the_reference_counts_alone():
    matrix = np.ones((2, 2))
    total(matrix, 1.0)
    before = sys.getrefcount(matrix)
    for _ in range(100):
        total(matrix, 1.0), total.bind(matrix, 1.0)
    assert sys.getrefcount(matrix) == before
    assert pickle.loads(pickle.dumps(total)) is total


def _refuse(*arguments):
    raise KeyError("_nrt")


@pytest.mark.parametrize("fault", ["moved", "raises", "keeps no IR", "wrong", "fails later"])
def test_numbas_public_route_serves_where_the_short_cut_fails(fault, monkeypatch):
    assert translate.short_cut() is ir_only.compiled
    if fault != "fails later":
        monkeypatch.setattr(translate, "short_cut", functools.cache(translate.short_cut.__wrapped__))
    if fault == "moved":
        monkeypatch.setitem(sys.modules, ir_only.__name__, None)
    elif fault == "raises":
        monkeypatch.setattr(ir_only, "compiled", _refuse)
    elif fault == "keeps no IR":
        monkeypatch.setattr(ir_only._Collector, "add_ir_module", lambda library, module: None)
    elif fault == "wrong":
        compiled = ir_only.compiled
        monkeypatch.setattr(ir_only, "compiled", lambda _, *rest: compiled(lambda count: count, *rest))
    else:
        monkeypatch.setattr(ir_only, "compiler_lock", None)

    extra = len(fault)

    @helper
    def tail(values):
        return values[1:]

    @loop
    def last_of_tail(values):
        return tail(values)[-1] + extra

    assert last_of_tail(np.arange(3.0)) == 2 + extra
    assert (translate.short_cut() is None) == (fault != "fails later")


SCRIPT = """
import pathlib, sys
from vms.kernels import cache, jit
cache.loop_folders = lambda: [lambda name=name: pathlib.Path(name) for name in sys.argv[1:]]
import parts
@jit.loop
def apply(x):
    return parts.scaled(x) + parts.SHIFT
print(apply(1.0), "numba" in sys.modules)
"""
PARTS = "from vms.kernels.jit import inner\nFACTOR, SHIFT = {}, {}\n@inner\ndef scaled(x):\n    return FACTOR {} x\n"


def applied(folder, parts, *caches):
    (folder / "parts.py").write_text(PARTS.format(*parts))
    result = run_python("-B", "-c", SCRIPT, *caches, cwd=folder, PYTHONPATH=ROOT)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def test_an_edit_in_another_module_is_never_stale(tmp_path):
    assert applied(tmp_path, (2, 0, "*"), "cache") == "2.0 True"
    assert applied(tmp_path, (2, 0, "*"), "cache") == "2.0 False"
    assert applied(tmp_path, (3, 0, "*"), "cache") == "3.0 True"
    assert applied(tmp_path, (3, 0, "+"), "cache") == "4.0 True"
    assert applied(tmp_path, (3, 1, "+"), "cache") == "5.0 True"


def test_a_corrupt_loop_is_compiled_again_and_a_blocked_folder_is_passed_over(tmp_path):
    (tmp_path / "file").touch()
    caches = "file/cache", "second"
    assert applied(tmp_path, (2, 0, "*"), *caches) == "2.0 True"
    for stored in (tmp_path / "second").iterdir():
        stored.write_bytes(stored.read_bytes()[:-100])
    assert applied(tmp_path, (2, 0, "*"), *caches) == "2.0 True"
    assert applied(tmp_path, (2, 0, "*"), *caches) == "2.0 False"
