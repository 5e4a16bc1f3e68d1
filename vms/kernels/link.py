"""Numba's modules joined into one object that needs nothing of Numba at run time."""

from __future__ import annotations

from collections.abc import Sequence

import llvmlite.binding as llvm

from vms.kernels import machine

# A loop owns no memory, so it has no references to count. These take the place of Numba's functions.
_NO_COUNTING = "\n".join(f"define void @NRT_{change}(ptr %memory) {{ ret void }}" for change in ("incref", "decref"))


def linked(texts: Sequence[str], exported: str, what: str) -> bytes:
    """Machine code that shows only the names beginning with `exported`, which the first text defines."""
    module = machine.parsed(texts[0])
    module.link_in(machine.parsed(_NO_COUNTING))
    for text in texts[1:]:
        part = machine.parsed(text)
        for definition in part.functions:
            # Several of Numba's modules may bring the same function.
            if not definition.is_declaration and definition.linkage == llvm.Linkage.external:
                definition.linkage = "weak_odr"
        module.link_in(part)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and not value.name.startswith((exported, "llvm.")):
            value.linkage = "internal"
    machine.optimise(module)
    # LLVM would abort the process over a symbol that it cannot find. Numba mangles the names of what it compiles.
    needed = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    addresses = [value.name for value in module.global_variables if value.name.startswith("numba.dynamic")]
    if foreign := [symbol for symbol in needed if symbol.startswith(("numba_", "NRT_", "_ZN"))] + addresses:
        raise TypeError(f"{what} needs Numba at run time, for {', '.join(foreign)}.")
    return machine.object_code(module)
