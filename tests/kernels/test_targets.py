"""Machine code for other processors and systems, and for other widths of vector."""

import json
import re

import llvmlite.binding as llvm
import numpy as np
import pytest

import vms
from problems import orbit_raising
from tests.support import run_python
from vms.kernels import link, machine, native
from vms.kernels.emit import Port, module_text
from vms.kernels.entry import READERS_TEXT, symbols
from vms.kernels.signature import signature_of
from vms.kernels.vectors import bits_above, combine, largest_apart, lowest_bit, subtract_outer
from vms.symbolic.canonical import slots
from vms.symbolic.operations import LIBM

# The triple, the processor, and what its C runtime adds to the maths library. MCJIT on Windows takes ELF objects.
TARGETS = {
    "Linux on ARM": ("aarch64-unknown-linux-gnu", "generic", set()),
    "Apple silicon": ("arm64-apple-macosx14.0.0", "apple-m1", {"bzero"}),
    "macOS on Intel": ("x86_64-apple-macosx12.0.0", "haswell", {"__bzero"}),
    "Windows without AVX": ("x86_64-pc-windows-msvc-elf", "x86-64", {"__chkstk"}),
    "Windows with AVX-512": ("x86_64-pc-windows-msvc-elf", "skylake-avx512", {"__chkstk"}),
}
C_FUNCTIONS = {*LIBM, "floor", "memcpy", "memset"}


def every_function(lanes, length=0):
    """A kernel that calls the whole maths library, and keeps `length` more results at once."""
    x, y, *others = inputs = slots("input", 2 + length)
    results = [
        function(x, y) if name in ("pow", "atan2", "fmod") else function(x)
        for name, function in LIBM.items()
        if name != "erf"
    ]
    held = [np.tan(other) for other in others]
    total = sum(held, np.floor(x))
    return module_text(
        [Port("read", inputs), Port("write", [*results, total, *(total * each for each in held)])], lanes
    )


def _row_operations(matrix, limit):
    subtract_outer(matrix, 0, 1, 2, 4, combine(matrix, 0, 0, 1, 2.0, 2, 3.0), 0, 32)
    return lowest_bit(bits_above(matrix, 0, 0, limit)), largest_apart(matrix, 0, 0, 1, 2) ** 2.5


@pytest.fixture(params=TARGETS)
def target(request, monkeypatch):
    """Makes vms compile to assembly for another system. Returns what checks the symbols that the assembly needs."""
    triple, processor, runtime = TARGETS[request.param]
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target_machine = llvm.Target.from_triple(triple).create_target_machine(processor, opt=2, jit=True)
    except RuntimeError:
        pytest.skip(f"this LLVM cannot compile for {triple}")

    def assembly(module):
        module.verify()
        # The object is made too, since only that shows a relocation that cannot be encoded.
        assert target_machine.emit_object(module.clone())
        return target_machine.emit_assembly(module)

    def unknown_symbols(text):
        prefix = "_" * ("apple" in triple)
        defined = set(re.findall(r"^([\w.$]+):", text, re.MULTILINE))
        used = set(
            re.findall(r"(?:\bbl?\s+|\bcallq\s+|movabsq\s+\$|:abs_g0_nc:|adrp\s+x\d+, (?::got:)?)([A-Za-z_]\w*)", text)
        )
        assert used - defined
        known = C_FUNCTIONS | runtime | set(symbols())
        return {name for name in used - defined if name.removeprefix(prefix) not in known and "vms_read_" not in name}

    # Numba's own set-up needs the true processor.
    from vms.kernels.translate import short_cut

    short_cut()
    monkeypatch.setattr(machine, "_host", lambda: (triple, processor, ""))
    monkeypatch.setattr(machine, "_target_machine", lambda effort: target_machine)
    monkeypatch.setattr(machine, "object_code", assembly)
    return unknown_symbols


def test_kernels_need_only_the_c_library(target):
    for lanes in (1, 2, 8):
        assert target(machine.object_code(machine.parsed(every_function(lanes)))) == set()


def test_loops_need_only_python_and_the_c_library(target):
    signature = signature_of((np.zeros((8, 32)), 1.0))
    assert target(native._object_code(_row_operations, signature, "loop_rows")) == set()
    assert target(machine.object_code(machine.parsed(READERS_TEXT))) == set()


@pytest.mark.parametrize("target", ["Windows without AVX"], indirect=True)
def test_a_frame_of_several_pages_is_probed_on_windows(target):
    assembly = machine.object_code(machine.parsed(every_function(8, length=80)))
    assert "__chkstk" in assembly and target(assembly) == set()


def test_a_function_that_numba_did_not_hand_over_is_an_error_and_no_abort():
    text = "declare void @_ZN4lost()\ndefine void @run() {\n  call void @_ZN4lost()\n  ret void\n}"
    with pytest.raises(TypeError, match="needs Numba at run time, for _ZN4lost"):
        link.linked([text], "run", "The loop")


@pytest.mark.parametrize("lanes", [1, 2, 3, 4, 8])
def test_any_width_of_vector_gives_the_same_answer(lanes):
    script = (
        "import json, vms; from problems import orbit_raising; from vms.kernels.machine import default_lanes;"
        "solution = vms.solve(orbit_raising.build(), vms.Shooting(segments=11, steps=2));"
        "print(json.dumps([default_lanes(), solution.iterations, solution.objective]))"
    )
    result = run_python("-c", script, VMS_LANES=lanes)
    assert result.returncode == 0, result.stderr
    here = vms.solve(orbit_raising.build(), vms.Shooting(segments=11, steps=2))
    assert json.loads(result.stdout) == [lanes, here.iterations, pytest.approx(here.objective, rel=1e-11)]


def test_the_maths_library_is_the_same_whether_or_not_numba_is_loaded():
    script = """
import hashlib, sys, numpy as np
if sys.argv[1] == "with":
    import numba
    numba.njit(lambda x: x)(1)
from vms.kernels.pointwise import Compiled
from vms.symbolic.canonical import slots
(x,) = inputs = slots("input", 1)
functions = Compiled([np.tan(x), np.log(x), np.arcsin(x), np.sinh(x), np.tanh(x), x**x, np.arctan2(x, 0.3)], inputs)
values, _ = functions(np.linspace(0.01, 0.99, 5000)[:, None])
print(hashlib.sha256(values.tobytes()).hexdigest(), "numba" in sys.modules)
"""
    # The first process may have to compile a loop.
    loaded, plain = (run_python("-c", script, choice).stdout.split() for choice in ("with", "without"))
    assert (loaded[1], plain[1]) == ("True", "False") and loaded[0] == plain[0]
