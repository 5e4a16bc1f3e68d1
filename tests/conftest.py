import functools
import os
import signal
from pathlib import Path

import pytest

import problems
import vms

os.environ.setdefault("MPLBACKEND", "Agg")
# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def solved():
    """A reference problem's solution from the defaults, made once."""
    return functools.cache(lambda name: vms.solve(problems.case(name).build()))


@pytest.fixture
def shared_data():
    """Public data that the project does not ship."""
    folder = Path(os.environ.get("VMS_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("set VMS_TEST_DATA to the folder of public test data")
    return folder
