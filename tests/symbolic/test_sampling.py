import pickle

import numpy as np
import pytest

import vms
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import substitute


def clock():
    time = Symbol("t")
    time.ends = Symbol("start"), Symbol("end")
    return time


def test_values_at_times_come_in_one_row_for_each_time():
    time, rate = clock(), Symbol("rate")
    time.sampler = lambda outputs, times: [
        node for moment in flatten(times) for node in substitute(outputs, {time: moment})
    ]
    rows = vector([time, rate * time, rate]).at([1.0, 2.0])
    assert rows.shape == (2, 3)
    assert evaluate(flatten(rows), lambda symbol: 5.0).tolist() == [1, 5, 5, 2, 10, 5]
    assert (rate * time).at(1.0) is rate


def test_what_does_not_vary_in_time_is_repeated():
    rate = Symbol("rate")
    repeated = rate.at(np.zeros((2, 3)))
    assert repeated.shape == (2, 3)
    assert all(node is rate for node in repeated.flat)


def test_a_symbol_without_a_sampler_is_refused():
    with pytest.raises(vms.ModelError, match="'t' cannot be taken at times"):
        clock().at([0.5])


def test_no_sampler_is_pickled_where_there_is_none():
    time = clock()
    time.sampler = None
    assert b"sampler" not in pickle.dumps(time)
    assert pickle.loads(pickle.dumps(time)).sampler is None
