"""Rewrites a long kernel as short basic blocks that pass their values through memory.

Thousands of entries of a matrix are alive at once, and LLVM's register allocator takes more than linear time over
them, only to put them in memory itself.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

_BLOCK_LINES = 100
_VALUE = re.compile(r"%v\d+")
# Instructions whose result is a vector of numbers.
_GIVES_VECTOR = re.compile(r"fadd|fsub|fmul|fdiv|fneg|select|extractvalue|insertelement|(load|call) <")


def in_short_blocks(lines: Sequence[str], lanes: int) -> tuple[list[str], int]:
    """The new lines, and how many vectors they keep at %spilled. The only branches must be the column loop's."""
    vector = f"<{lanes} x double>"
    result: list[str] = []
    definitions: dict[str, tuple[str, int]] = {}
    slots: dict[str, int] = {}
    in_block: dict[str, str] = {}
    block_start = 0

    def fresh(instruction: str) -> str:
        name = f"%s{len(result)}"
        result.append(f"  {name} = {instruction}")
        return name

    def in_reach(match: re.Match[str]) -> str:
        name = match[0]
        if name not in in_block:
            instruction, place = definitions[name]
            # Addresses are quicker to work out again, and a row that is loaded is never written afterwards.
            if instruction.startswith(("getelementptr", "load")):
                in_block[name] = fresh(_VALUE.sub(in_reach, instruction))
            elif _GIVES_VECTOR.match(instruction):
                if name not in slots:
                    slots[name] = len(slots)
                    result[place] += f"\n  {name}.at = getelementptr double, ptr %spilled, i64 {slots[name] * lanes}"
                    result[place] += f"\n  store {vector} {name}, ptr {name}.at, align 8"
                at = fresh(f"getelementptr double, ptr %spilled, i64 {slots[name] * lanes}")
                in_block[name] = fresh(f"load {vector}, ptr {at}, align 8")
            else:
                in_block[name] = name
        return in_block[name]

    for k, line in enumerate(lines):
        name, equals, instruction = line.strip().partition(" = ")
        is_value = bool(equals and _VALUE.fullmatch(name))
        if line.endswith(":"):
            in_block, block_start = {}, k
        elif is_value and k - block_start > _BLOCK_LINES:
            result += [f"  br label %block{k}", f"block{k}:"]
            in_block, block_start = {}, k
        if is_value and instruction.startswith("getelementptr"):
            definitions[name] = instruction, -1
        elif is_value:
            result.append(f"  {name} = {_VALUE.sub(in_reach, instruction)}")
            definitions[name], in_block[name] = (instruction, len(result) - 1), name
        else:
            result.append(_VALUE.sub(in_reach, line))
    return result, len(slots)
