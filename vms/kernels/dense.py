"""LLVM IR text for the loops that kernels call on dense matrices: LU factors, solves and products.

A matrix lies row by row, and each entry is a vector of `lanes` independent problems. Each lane has its own pivots.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager

from vms.kernels.elementary import splat

Index = str | int


class _Routine:
    def __init__(self, lanes: int) -> None:
        self.lanes, self.vector = lanes, f"<{lanes} x double>"
        self.lines: list[str] = []

    def value(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"  {name} = {instruction}")
        return name

    def integer(self, op: str, a: Index, b: Index) -> str:
        return self.value(f"{op} i64 {a}, {b}")

    def real(self, op: str, a: str, b: str) -> str:
        return self.value(f"{op} {self.vector} {a}, {b}")

    def select(self, mask: str, a: str, b: str) -> str:
        return self.value(f"select <{self.lanes} x i1> {mask}, {self.vector} {a}, {self.vector} {b}")

    @contextmanager
    def loop(self, start: Index, stop: Index) -> Iterator[str]:
        name = f"loop{len(self.lines)}"
        self.lines += [
            f"  br label %{name}.before\n{name}.before:\n  br label %{name}.test\n{name}.test:",
            f"  %{name} = phi i64 [{start}, %{name}.before], [%{name}.next, %{name}.step]",
            f"  %{name}.more = icmp slt i64 %{name}, {stop}",
            f"  br i1 %{name}.more, label %{name}.body, label %{name}.done\n{name}.body:",
        ]
        yield f"%{name}"
        self.lines += [
            f"  br label %{name}.step\n{name}.step:\n  %{name}.next = add i64 %{name}, 1",
            f"  br label %{name}.test\n{name}.done:",
        ]

    def moved(self, address: str, entries: Index) -> str:
        return self.value(f"getelementptr [{self.lanes} x double], ptr {address}, i64 {entries}")

    def row(self, matrix: str, row: Index, columns: Index) -> str:
        return self.moved(matrix, self.integer("mul", row, columns))

    def load(self, row: str, column: Index = 0) -> str:
        return self.value(f"load {self.vector}, ptr {self.moved(row, column)}, align 8")

    def store(self, value: str, row: str, column: Index = 0) -> None:
        self.lines.append(f"  store {self.vector} {value}, ptr {self.moved(row, column)}, align 8")

    def add_multiple(self, op: str, target: str, factor: str, source: str, start: Index, stop: Index) -> None:
        """Row `target` ± factor × row `source`, in a range of columns."""
        with self.loop(start, stop) as column:
            term = self.real("fmul contract", factor, self.load(source, column))
            self.store(self.real(f"{op} contract", self.load(target, column), term), target, column)

    def exchange(self, matrix: str, columns: Index, row: str, pivots: str) -> None:
        """In each lane, exchange `row` with the row that holds its pivot."""
        with self.loop(0, self.lanes) as lane:
            at = self.value(f"getelementptr double, ptr {self.moved(pivots, row)}, i64 {lane}")
            other = self.value(f"fptosi double {self.value(f'load double, ptr {at}')} to i64")
            count = self.value(f"select i1 {self.integer('icmp eq', other, row)}, i64 0, i64 {columns}")
            in_lane = self.value(f"getelementptr double, ptr {matrix}, i64 {lane}")
            rows = [self.row(in_lane, index, columns) for index in (row, other)]
            with self.loop(0, count) as column:
                places = [self.moved(start, column) for start in rows]
                numbers = [self.value(f"load double, ptr {place}") for place in places]
                self.lines += [f"  store double {a}, ptr {b}" for a, b in zip(numbers, places[::-1], strict=True)]

    def text(self, head: str) -> str:
        attributes = f'nounwind "min-legal-vector-width"="{64 * self.lanes}"'
        return "\n".join([f"define internal void {head} {attributes} {{", *self.lines, "  ret void", "}"])


def fabs_declaration(lanes: int) -> str:
    return f"declare <{lanes} x double> @llvm.fabs.v{lanes}f64(<{lanes} x double>)"


@functools.cache
def factor_text(lanes: int) -> str:
    """@factor(a, n) overwrites A with L and U, and follows them with the n pivots' rows and the determinant."""
    code, zero = _Routine(lanes), splat(0, lanes)
    largest = code.value(f"alloca double, i64 {lanes}")
    pivots = code.row("%a", "%n", "%n")
    code.store(splat(1, lanes), pivots, "%n")

    def spread(index: str) -> str:
        first = code.value(
            f"insertelement {code.vector} undef, double {code.value(f'sitofp i64 {index} to double')}, i32 0"
        )
        return code.value(f"shufflevector {code.vector} {first}, {code.vector} undef, <{lanes} x i32> zeroinitializer")

    with code.loop(0, "%n") as k:
        code.store(zero, largest)
        code.store(spread(k), pivots, k)
        with code.loop(k, "%n") as i:
            entry = code.load(code.row("%a", i, "%n"), k)
            size = code.value(f"call {code.vector} @llvm.fabs.v{lanes}f64({code.vector} {entry})")
            is_larger = code.real("fcmp ogt", size, so_far := code.load(largest))
            code.store(code.select(is_larger, size, so_far), largest)
            code.store(code.select(is_larger, spread(i), code.load(pivots, k)), pivots, k)
        code.exchange("%a", "%n", k, pivots)
        source, after = code.row("%a", k, "%n"), code.integer("add", k, 1)
        pivot, stayed = code.load(source, k), code.real("fcmp oeq", code.load(pivots, k), spread(k))
        signed = code.select(stayed, pivot, code.real("fsub", zero, pivot))
        code.store(code.real("fmul", code.load(pivots, "%n"), signed), pivots, "%n")
        # Below a zero pivot all is zero, and the determinant must not become NaN.
        divisor = code.select(code.real("fcmp oeq", pivot, zero), splat(1, lanes), pivot)
        with code.loop(after, "%n") as i:
            target = code.row("%a", i, "%n")
            code.store(factor := code.real("fdiv", code.load(target, k), divisor), target, k)
            code.add_multiple("fsub", target, factor, source, after, "%n")
    return code.text("@factor(ptr %a, i64 %n)")


@functools.cache
def solve_text(lanes: int, transposed: bool) -> str:
    """@solve(lu, b, n, m) overwrites the m columns of B with A⁻¹ B, and @solve_transposed with A⁻ᵀ B."""
    code = _Routine(lanes)
    pivots, last = code.row("%lu", "%n", "%n"), code.integer("sub", "%n", 1)

    def substitute(i: str, start: Index, stop: Index, divides: bool) -> None:
        target = code.row("%b", i, "%m")
        with code.loop(start, stop) as k:
            row, column = (k, i) if transposed else (i, k)
            factor = code.load(code.row("%lu", row, "%n"), column)
            code.add_multiple("fsub", target, factor, code.row("%b", k, "%m"), 0, "%m")
        if divides:
            pivot = code.load(code.row("%lu", i, "%n"), i)
            with code.loop(0, "%m") as j:
                code.store(code.real("fdiv", code.load(target, j), pivot), target, j)

    # P A = L U, so Aᵀ = Uᵀ Lᵀ P: the division comes in the first pass, and the exchanges come last.
    if not transposed:
        with code.loop(0, "%n") as k:
            code.exchange("%b", "%m", k, pivots)
    with code.loop(0, "%n") as i:
        substitute(i, 0, i, transposed)
    with code.loop(0, "%n") as step:
        i = code.integer("sub", last, step)
        substitute(i, code.integer("add", i, 1), "%n", not transposed)
    if transposed:
        with code.loop(0, "%n") as step:
            code.exchange("%b", "%m", code.integer("sub", last, step), pivots)
    return code.text(f"@solve{'_transposed' * transposed}(ptr %lu, ptr %b, i64 %n, i64 %m)")


@functools.cache
def product_text(lanes: int) -> str:
    """@multiply(result, left, right, rows, n, m), for a left matrix of n columns and a right one of m."""
    code = _Routine(lanes)
    with code.loop(0, "%rows") as i:
        target, factors = code.row("%result", i, "%m"), code.row("%left", i, "%n")
        with code.loop(0, "%m") as j:
            code.store(splat(0, lanes), target, j)
        with code.loop(0, "%n") as k:
            code.add_multiple("fadd", target, code.load(factors, k), code.row("%right", k, "%m"), 0, "%m")
    return code.text("@multiply(ptr %result, ptr %left, ptr %right, i64 %rows, i64 %n, i64 %m)")
