from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support import run_python

SCRIPT = """
import sys, numpy as np, vms
from vms.kernels.machine import statistics
state = vms.propagate(lambda t, x: eval(sys.argv[1]), [1.0], 0, 1, order=1).state[0]
print(statistics.compiled, state)
"""


def run(folder, rates="-x"):
    result = run_python("-c", SCRIPT, rates, VMS_CACHE_DIR=folder)
    assert result.returncode == 0, result.stderr
    compiled, state = result.stdout.split()
    return int(compiled), pytest.approx(float(state), rel=1e-10)


def test_a_second_process_compiles_nothing_and_an_edit_is_never_stale(tmp_path):
    compiled, state = run(tmp_path, "-3 * x")
    assert (compiled > 0, state) == (True, np.exp(-3))
    assert run(tmp_path, "-3 * x") == (0, np.exp(-3))
    assert run(tmp_path, "-4 * x") == (0, np.exp(-4))
    assert run(tmp_path, "-3 * x * x")[1] == 1 / 4


def test_a_shared_and_then_corrupt_cache_is_only_a_miss(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        assert [state for _, state in pool.map(run, [tmp_path] * 2)] == [np.exp(-1)] * 2
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:-40] + bytes(40)[::-1] + b"x")
    compiled, state = run(tmp_path)
    assert (compiled > 0, state) == (True, np.exp(-1))


def test_a_cache_that_cannot_be_written_is_passed_over(tmp_path):
    # A file in the folder's place blocks even a user whom permissions do not.
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache")[1] == np.exp(-1)


def test_a_solve_with_an_empty_model_cache_does_not_import_numba(tmp_path):
    script = (
        "import sys, vms; from problems import van_der_pol as p; vms.solve(p.build()); print('numba' in sys.modules)"
    )
    runs = [run_python("-c", script, VMS_CACHE_DIR=tmp_path / name) for name in "ab"]
    assert runs[1].stdout.strip() == "False", runs[1].stderr
