"""No change to what stands behind machine code may leave the old code running."""

import functools
import os
import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import vms
from tests.support import run_python
from vms.kernels import machine, native
from vms.kernels.signature import dependencies

# x′ = 0.4 over unit time, by a loop in another file than the steps that it takes.
DRIFT = """
import sys, numpy as np
from vms.integrate.dense import dense_propagation
from vms.kernels.single import SingleFunction
from vms.symbolic.canonical import slots
inputs = slots("input", 3)
function, restarts = SingleFunction([inputs[2] / 0.4, inputs[2]], inputs), (np.zeros((1, 1)), np.full(1, np.inf))
accuracy = np.full(1, 1e-9), 1e-9, 100
final = dense_propagation(function, np.arange(2.0), np.array([[0.4]]), np.zeros(1), restarts, accuracy, np.ones(1))[2]
print(round(final.item(), 6), "numba" in sys.modules)
"""
FASTER_RATES = """
_released_rates = find_rates

@inner
def find_rates(system, row):
    _released_rates(system, row)
    system[3][row, 1] *= 2
"""


def test_an_upgrade_that_changes_only_an_inlined_module_runs_the_new_code(tmp_path):
    def drift():
        result = run_python("-B", "-c", DRIFT, cwd=tmp_path, PYTHONPATH=tmp_path, VMS_CACHE_DIR=tmp_path / "cache")
        assert result.returncode == 0, result.stderr
        return result.stdout.split()

    shutil.copytree(Path(vms.__file__).parent, tmp_path / "vms", ignore=shutil.ignore_patterns("*.pyc", "*.tmp"))
    assert drift()[0] == "0.4"
    module = tmp_path / "vms" / "integrate" / "scalar.py"
    released, status = module.read_bytes(), module.stat()
    module.write_bytes(released + FASTER_RATES.encode())
    os.utime(module, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert drift() == ["0.8", "True"]
    module.write_bytes(released)
    assert drift() == ["0.4", "False"]


def key_of(source, monkeypatch):
    """Of the function `loop`, which reaches `part` in another module."""
    parts, header = (
        types.ModuleType("parts"),
        "import functools, math, typing, numpy as np\nfrom vms.kernels.jit import *\n",
    )
    monkeypatch.setitem(sys.modules, "parts", parts)
    exec(header + source, vars(parts))
    exec("import parts\ndef loop(x): return parts.part(x)", scope := {"__name__": "loops"})
    return repr(list(dependencies(scope["loop"], {})))


@pytest.mark.parametrize(
    ("source", "old", "new"),
    [
        ("part = {}(lambda x: x)", "inner", "helper"),
        ("part = inner(lambda x: {})", "0.0", "-0.0"),
        ("part = inner(lambda {})", "a, b: a - b", "b, a: b - a"),
        ("part = inner(lambda x, *, by={}: by * x)", "1", "2"),
        ("part = (lambda by: inner(lambda x: by * x))({})", "1", "1.0"),
        ("part = np.{}", "sin", "cos"),
        ("part = {}.sin", "np", "math"),
        ("part = np.zeros(2000); part[1000] = {}", "0", "1e-300"),
        ("part = np.dtype('{}')", "f4", "f8"),
        ("part = {}j", "1", "2"),
        ("part = slice({})", "1", "2"),
        ("part = dict(bits={})", "32", "64"),
        ("part = frozenset('{}')", "ab", "ac"),
        ("part = typing.NamedTuple('Pair', [(name, int) for name in '{}'])(1, 2)", "ab", "ba"),
        ("part = functools.cache(lambda x: {})", "1", "2"),
        ("part = functools.partial(max, {})", "1", "2"),
        ("class part:\n  def emit(self): return {}", "1", "2"),
        ("class Settings: pass\npart = Settings(); part.width = {}", "4", "8"),
        ("WIDTH = {}\ndef part(x):\n  from parts import WIDTH as width\n  return width", "4", "8"),
        ("def part(x): return other(x)\ndef other(x): return part(x - {})", "1", "2"),
    ],
)
def test_a_key_follows_all_that_a_loop_or_its_generator_can_reach(source, old, new, monkeypatch):
    key = functools.partial(key_of, monkeypatch=monkeypatch)
    assert key(source.format(old)) == key("# moved down\n" + source.format(old)) != key(source.format(new))


def test_every_loop_has_the_same_key_in_every_process():
    script = """
import hashlib, importlib, pkgutil, vms
from vms.kernels import jit, signature
for module in pkgutil.walk_packages(vms.__path__, "vms."):
    for value in vars(importlib.import_module(module.name)).values():
        if isinstance(value, jit.Loop):
            print(value.__name__, hashlib.sha256(repr(list(signature.dependencies(value, {}))).encode()).hexdigest())
"""
    first, second = (run_python("-c", script, PYTHONHASHSEED=seed).stdout.splitlines() for seed in (1, 2))
    assert len(first) > 20 and first == second


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (machine, "_PACKAGE", "another release"),
        (machine, "_host", lambda: ("x86_64-unknown-linux-gnu", "nehalem", "+sse4.2")),
        (machine.llvmlite, "__version__", "9.9"),
        (machine.llvm, "llvm_version_info", (99, 0, 0)),
        (np, "__version__", "9.9"),
        (sys, "hexversion", 0),
    ],
)
def test_keys_follow_the_generator_the_libraries_and_the_processor(owner, name, value, monkeypatch):
    before = native._toolchain()
    monkeypatch.setattr(owner, name, value)
    assert native._toolchain() != before


def test_keys_follow_numbas_version_and_the_settings_that_change_its_code(tmp_path, monkeypatch):
    keys = [native._toolchain()]
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert native._toolchain() == keys[0]
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    keys.append(native._toolchain())
    monkeypatch.setattr(native.importlib.util, "find_spec", lambda _: types.SimpleNamespace(origin=tmp_path / "init"))
    for version in ("0.70", "0.71"):
        (tmp_path / "_version.py").write_text(version, encoding="ascii")
        keys.append(native._toolchain())
    assert len(set(keys)) == 4


def test_a_kernel_is_compiled_again_after_an_edit_to_any_file_of_the_generator(tmp_path, monkeypatch):
    def is_compiled():
        monkeypatch.setattr(machine, "_PACKAGE", machine._package_digest())
        return machine.code_for("define void @kernel() { ret void }", [lambda: tmp_path / "cache"])[1]

    copy = shutil.copytree(Path(machine.__file__).parent, tmp_path / "kernels", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(machine, "__file__", str(copy / "machine.py"))
    assert is_compiled() and not is_compiled()
    for file in copy.glob("*.py"):
        file.write_bytes(file.read_bytes() + b"\n")
        assert is_compiled()
