"""LLVM IR for sine, cosine and the exponential of all lanes at once, within two units in the last place.

Each reduces its argument and sums a Taylor series. A lane beyond the reduction's reach goes to the C library.
"""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Callable, Sequence
from fractions import Fraction

_HALF_PI = Fraction("1.57079632679489661923132169163975144209858469968755")
_LOG_2 = Fraction("0.69314718055994530941723212145817656807550013436026")
# Adding this rounds to a whole number, which then stands in the lowest bits.
_ROUNDER = 1.5 * 2.0**52


def splat(value: float, lanes: int) -> str:
    bits = struct.unpack("<Q", struct.pack("<d", value))[0]
    return "<" + ", ".join([f"double 0x{bits:016X}"] * lanes) + ">"


def _parts(number: Fraction) -> list[float]:
    """Three terms that sum to it. The first two have 33 bits, so multiples of them up to 2²⁰ are exact."""
    first = Fraction(round(number * 2**32), 2**32)
    second = Fraction(round((number - first) * 2**65), 2**65)
    return [float(first), float(second), float(number - first - second)]


class _Body:
    def __init__(self, lanes: int) -> None:
        self.lanes, self.lines = lanes, list[str]()
        self.reals, self.words, self.flags = (f"<{lanes} x {kind}>" for kind in ("double", "i64", "i1"))

    def emit(self, instruction: str) -> str:
        self.lines.append(f"  %v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def real(self, op: str, a: str, b: str | float) -> str:
        return self.emit(f"{op} {self.reals} {a}, {b if isinstance(b, str) else splat(b, self.lanes)}")

    def word(self, op: str, a: str, b: str | int) -> str:
        other = b if isinstance(b, str) else "<" + ", ".join([f"i64 {b}"] * self.lanes) + ">"
        return self.emit(f"{op} {self.words} {a}, {other}")

    def bits(self, real: str) -> str:
        return self.emit(f"bitcast {self.reals} {real} to {self.words}")

    def from_bits(self, word: str) -> str:
        return self.emit(f"bitcast {self.words} {word} to {self.reals}")

    def select(self, flags: str, a: str, b: str) -> str:
        return self.emit(f"select {self.flags} {flags}, {self.reals} {a}, {self.reals} {b}")

    def series(self, x: str, coefficients: Sequence[float]) -> str:
        total = splat(coefficients[-1], self.lanes)
        for coefficient in reversed(coefficients[:-1]):
            total = self.real("fadd contract", self.real("fmul contract", total, x), coefficient)
        return total

    def reduced(self, period: Fraction) -> tuple[str, str]:
        """The argument as a whole number of periods, in the lowest bits, and a remainder."""
        rounded = self.real("fadd", self.real("fmul", "%x", float(1 / period)), _ROUNDER)
        count, rest = self.real("fsub", rounded, _ROUNDER), "%x"
        for part in _parts(period):
            rest = self.real("fsub contract", rest, self.real("fmul contract", count, part))
        return self.bits(rounded), rest


def _sine_and_cosine(body: _Body) -> list[str]:
    quarters, rest = body.reduced(_HALF_PI)
    square = body.real("fmul", rest, rest)
    sine = body.real("fmul", rest, body.series(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(9)]))
    cosine = body.series(square, [(-1) ** k / math.factorial(2 * k) for k in range(9)])
    results = []
    for turned in (quarters, body.word("add", quarters, 1)):
        size = body.select(body.word("icmp eq", body.word("and", turned, 1), 0), sine, cosine)
        sign = body.word("shl", body.word("and", turned, 2), 62)
        results.append(body.from_bits(body.word("xor", body.bits(size), sign)))
    return results


def _exponential(body: _Body) -> list[str]:
    doublings, rest = body.reduced(_LOG_2)
    power = body.from_bits(body.word("shl", body.word("add", doublings, 1023), 52))
    return [body.real("fmul", power, body.series(rest, [1 / math.factorial(k) for k in range(14)]))]


# The operations that a routine returns together, the largest argument that it takes, and its body.
_ROUTINES: list[tuple[tuple[str, ...], float, Callable[[_Body], list[str]]]] = [
    (("sin", "cos"), 1e6, _sine_and_cosine),
    (("exp",), 700.0, _exponential),
]
ROUTINE_OF = {op: routine for routine in _ROUTINES for op in routine[0]}


@functools.cache
def routine_text(op: str, lanes: int) -> tuple[str, str, int]:
    """The definition of the routine for `op`; its result's type and its name; and the place of `op` in that result."""
    ops, reach, build = ROUTINE_OF[op]
    body = _Body(lanes)
    kind, quick = f"[{len(ops)} x {body.reals}]", build(body)

    def finish(results: Sequence[str]) -> None:
        joined = "undef"
        for k, result in enumerate(results):
            joined = body.emit(f"insertvalue {kind} {joined}, {body.reals} {result}, {k}")
        body.lines.append(f"  ret {kind} {joined}")

    beyond = body.real("fcmp ugt", body.from_bits(body.word("and", body.bits("%x"), 2**63 - 1)), reach)
    any_beyond = body.emit(f"icmp ne i{lanes} {body.emit(f'bitcast {body.flags} {beyond} to i{lanes}')}, 0")
    body.lines += [f"  br i1 {any_beyond}, label %slow, label %quick", "quick:"]
    finish(quick)
    body.lines.append("slow:")
    mixed = []
    for operation, result in zip(ops, quick, strict=True):
        exact = "undef"
        for lane in range(lanes):
            value = body.emit(
                f"call double @{operation}(double {body.emit(f'extractelement {body.reals} %x, i32 {lane}')})"
            )
            exact = body.emit(f"insertelement {body.reals} {exact}, double {value}, i32 {lane}")
        mixed.append(body.select(beyond, exact, result))
    finish(mixed)
    name = f"{kind} @vector_{ops[0]}"
    head = f'define internal {name}({body.reals} %x) nounwind "min-legal-vector-width"="{64 * lanes}" {{'
    return "\n".join([head, "entry:", *body.lines, "}"]), name, ops.index(op)
