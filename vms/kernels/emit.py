"""LLVM IR text for a kernel: straight-line vector code, and one loop over tangent columns.

Every array holds `lanes` independent problems side by side: shape (1 + columns, rows, lanes), values
first. A kernel is `void name(ptr array × 8, ptr resources, i64 columns)`.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass

from vms._errors import ModelError
from vms.kernels import dense
from vms.kernels.elementary import ROUTINE_OF, routine_text, splat
from vms.kernels.short_blocks import in_short_blocks
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.graph import ordered
from vms.symbolic.matrices import MATRICES
from vms.symbolic.operations import COMPARISONS, LIBM

ARRAY_COUNT = 8
# Well within the usual stack of a thread, which is 2 MB for Python on Windows and 8 MB elsewhere.
_MOST_STACK_BYTES = (1 << 20) + (1 << 19) if sys.platform == "win32" else 4 << 20
# Beyond this, optimising a kernel with matrices takes longer than it saves.
_MOST_OPTIMISED_LINES = 5000

_ARITHMETIC = {"add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "div": "fdiv"}
_INTRINSICS = {"sqrt": "sqrt", "norm": "sqrt", "abs": "fabs", "floor": "floor"}
_PREDICATES = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}

# The cell of x among rising breaks, which are preceded by their count. On an even grid the first guess
# is right; otherwise it bisects. NaN compares false and lands in a valid cell.
_SEARCH = """
define internal double @search(ptr %breaks, double %x) {
entry:
  %header = getelementptr double, ptr %breaks, i64 -1
  %count = load double, ptr %header
  %top = fsub double %count, 2.0
  %last = fptosi double %top to i64
  %cells = add i64 %last, 1
  %first = load double, ptr %breaks
  %end.at = getelementptr double, ptr %breaks, i64 %cells
  %end = load double, ptr %end.at
  %span = fsub double %end, %first
  %along = fsub double %x, %first
  %part = fdiv double %along, %span
  %width = sitofp i64 %cells to double
  %raw = fmul double %part, %width
  %positive = fcmp ogt double %raw, 0.0
  %floored = select i1 %positive, double %raw, double 0.0
  %inside = fcmp olt double %floored, %top
  %clipped = select i1 %inside, double %floored, double %top
  %guess = fptosi double %clipped to i64
  %left.at = getelementptr double, ptr %breaks, i64 %guess
  %right.at = getelementptr double, ptr %left.at, i64 1
  %left = load double, ptr %left.at
  %right = load double, ptr %right.at
  %after = fcmp oge double %x, %left
  %before = fcmp olt double %x, %right
  %hit = and i1 %after, %before
  br i1 %hit, label %done, label %test
test:
  %low = phi i64 [0, %entry], [%low.next, %halve]
  %high = phi i64 [%last, %entry], [%high.next, %halve]
  %open = icmp slt i64 %low, %high
  br i1 %open, label %halve, label %done
halve:
  %sum = add i64 %low, %high
  %below = lshr i64 %sum, 1
  %middle = add i64 %below, 1
  %break.at = getelementptr double, ptr %breaks, i64 %middle
  %break = load double, ptr %break.at
  %past = fcmp oge double %x, %break
  %low.next = select i1 %past, i64 %middle, i64 %low
  %high.next = select i1 %past, i64 %high, i64 %below
  br label %test
done:
  %cell = phi i64 [%guess, %entry], [%low, %test]
  %result = sitofp i64 %cell to double
  ret double %result
}
"""


@dataclass(frozen=True, eq=False)
class Port:
    """One array argument. `values` fill its first slab and `tangents` each later one.

    Mode 'read' takes symbols; 'write' and 'add' take expressions to store or accumulate.
    """

    mode: str
    values: Sequence[Expr]
    tangents: Sequence[Expr] = ()


class _Function:
    def __init__(self, ports: Sequence[Port], lanes: int, declarations: dict[str, None]) -> None:
        self.ports = ports
        self.lanes = lanes
        self.declarations = declarations
        self.vector = f"<{lanes} x double>"
        self.lines: list[str] = []
        self.stack: list[str] = []
        self.names: dict[Expr, str] = {}
        self.shared: dict[str, str] = {}
        self.calls: dict[tuple[str, ...], list[str]] = {}
        self.factors: dict[tuple[str, ...], str] = {}
        self.stack_bytes = 0
        self.places: dict[Expr, tuple[str, int]] = {}
        for k, port in enumerate(ports):
            if port.mode == "read":
                self.places.update({node: (f"%array{k}", row) for row, node in enumerate(port.values)})
                self.places.update({node: (f"%slab{k}", row) for row, node in enumerate(port.tangents)})

    def fresh(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"  {name} = {instruction}")
        return name

    def pure(self, instruction: str) -> str:
        """Emit an instruction once: the blocks are written in the order in which they dominate."""
        if instruction not in self.shared:
            self.shared[instruction] = self.fresh(instruction)
        return self.shared[instruction]

    def splat(self, value: float) -> str:
        return splat(value, self.lanes)

    def row(self, base: str, row: int) -> str:
        return self.pure(f"getelementptr double, ptr {base}, i64 {row * self.lanes}")

    def lane(self, name: str, lane: int) -> str:
        return self.pure(f"extractelement {self.vector} {name}, i32 {lane}")

    def join(self, scalars: Sequence[str]) -> str:
        name = "undef"
        for lane, scalar in enumerate(scalars):
            name = self.pure(f"insertelement {self.vector} {name}, double {scalar}, i32 {lane}")
        return name

    def compare(self, op: str, a: str, b: str) -> str:
        return self.pure(f"fcmp {_PREDICATES[op]} {self.vector} {a}, {b}")

    def holds(self, condition: Expr) -> str:
        args = [self.names[arg] for arg in condition.args]
        mask = self.compare(condition.op, *args)
        if condition.attribute is None:
            return mask
        is_nan = self.compare("ne", *[args[condition.attribute]] * 2)
        return self.pure(f"or <{self.lanes} x i1> {mask}, {is_nan}")

    def select(self, mask: str, a: str, b: str) -> str:
        return self.pure(f"select <{self.lanes} x i1> {mask}, {self.vector} {a}, {self.vector} {b}")

    def leaf(self, node: Symbol) -> str:
        if node.role == "resource":
            at = self.pure(f"getelementptr ptr, ptr %resources, i64 {node.name.removeprefix('resource')}")
            return self.pure(f"load ptr, ptr {at}")
        return self.pure(f"load {self.vector}, ptr {self.row(*self.places[node])}, align 8")

    def table_entry(self, table: str, index: str, offset: int, lane: int) -> str:
        position = self.pure(f"fptosi double {self.lane(index, lane)} to i64")
        cell = self.pure(f"getelementptr double, ptr {table}, i64 {position}")
        return self.pure(f"load double, ptr {self.pure(f'getelementptr double, ptr {cell}, i64 {offset}')}")

    def reserve(self, name: str, rows: int) -> None:
        count = rows * self.lanes
        self.stack_bytes += 8 * count
        if self.stack_bytes > _MOST_STACK_BYTES:
            raise ModelError(
                "The linear systems in these equations, with their derivatives, are too large for one kernel. "
                "Use np.linalg.solve in place of inv and det, or make the unknowns controls that equalities fix."
            )
        self.stack.append(f"  {name} = alloca double, i64 {count}, align 64")

    def on_stack(self, values: Sequence[str], spare: int = 0) -> str:
        """The address of new rows that hold `values`, and after them `spare` more."""
        rows = f"%stack{len(self.stack)}"
        self.reserve(rows, len(values) + spare)
        for k, value in enumerate(values):
            self.lines.append(f"  store {self.vector} {value}, ptr {self.row(rows, k)}, align 8")
        return rows

    def factored(self, entries: Sequence[str], size: int) -> str:
        """A solve and a determinant of one matrix share its factors."""
        key = tuple(entries)
        if key not in self.factors:
            self.declarations.update(dict.fromkeys((dense.fabs_declaration(self.lanes), dense.factor_text(self.lanes))))
            self.factors[key] = self.on_stack(entries, size + 1)
            self.lines.append(f"  call void @factor(ptr {self.factors[key]}, i64 {size})")
        return self.factors[key]

    def matrix(self, node: Expr, args: list[str]) -> str:
        """The address of the matrix that a node stands for."""
        if node.op == "lu":
            return self.factored(args, node.attribute)
        given, (rows, columns) = self.on_stack(args[1:]), node.attribute[:2]
        if node.op == "solve":
            self.declarations[dense.solve_text(self.lanes, bool(node.attribute[2]))] = None
            name = "@solve_transposed" if node.attribute[2] else "@solve"
            self.lines.append(f"  call void {name}(ptr {args[0]}, ptr {given}, i64 {rows}, i64 {columns})")
            return given
        self.declarations[dense.product_text(self.lanes)] = None
        result, sizes = self.on_stack((), rows * columns), f"i64 {rows}, i64 {len(args[1:]) // rows}, i64 {columns}"
        self.lines.append(f"  call void @multiply(ptr {result}, ptr {given}, ptr {args[0]}, {sizes})")
        return result

    def external(self, function: str, args: Sequence[str], size: int) -> list[str]:
        """One call serves all the results: `void function(ptr rows, i64 lanes)`, arguments first."""
        key = (function, *args)
        if key not in self.calls:
            rows = self.on_stack(args, size)
            self.lines.append(f"  call void {function}(ptr {rows}, i64 {self.lanes})")
            self.calls[key] = [
                self.fresh(f"load {self.vector}, ptr {self.row(rows, len(args) + k)}, align 8") for k in range(size)
            ]
        return self.calls[key]

    def operation(self, node: Expr, args: list[str]) -> str:
        op, vector, lanes = node.op, self.vector, range(self.lanes)
        if op in _ARITHMETIC:
            a, b = sorted(args) if op in ("add", "mul") else args
            return self.pure(f"{_ARITHMETIC[op]} {vector} {a}, {b}")
        if op == "neg":
            return self.pure(f"fneg {vector} {args[0]}")
        if op == "frozen":
            return args[0]
        if op in _INTRINSICS:
            function = f"{vector} @llvm.{_INTRINSICS[op]}.v{self.lanes}f64"
            self.declarations[f"declare {function}({vector})"] = None
            return self.pure(f"call {function}({vector} {args[0]})")
        if op == "reciprocal_or_zero":
            quotient = self.pure(f"fdiv {vector} {self.splat(1)}, {args[0]}")
            return self.select(self.compare("eq", args[0], self.splat(0)), self.splat(0), quotient)
        if op in COMPARISONS:
            return self.select(self.holds(node), self.splat(1), self.splat(0))
        if op == "where":
            return self.select(self.holds(node.args[0]), *args[1:])
        if op in MATRICES:
            return self.matrix(node, args)
        if op == "entry":
            return self.pure(f"load {vector}, ptr {self.row(args[0], node.attribute)}, align 8")
        if op == "det":
            at = self.row(self.factored(args, node.attribute), len(args) + node.attribute)
            return self.pure(f"load {vector}, ptr {at}, align 8")
        if op == "load":
            return self.join([self.table_entry(args[0], args[1], node.attribute, lane) for lane in lanes])
        if op == "search":
            self.declarations[_SEARCH] = None
            calls = [f"call double @search(ptr {args[0]}, double {self.lane(args[1], lane)})" for lane in lanes]
            return self.join([self.pure(call) for call in calls])
        if op == "call":
            return self.external(args[0], args[1:], node.attribute[1])[node.attribute[0]]
        if op in ROUTINE_OF and self.lanes > 1:
            definition, name, place = routine_text(op, self.lanes)
            self.declarations.update({f"declare double @{routine}(double)": None for routine in ROUTINE_OF[op][0]})
            self.declarations[definition] = None
            results = self.pure(f"call {name}({vector} {args[0]})")
            return self.pure(f"extractvalue {name.partition(' @')[0]} {results}, {place}")
        assert op in LIBM, op
        self.declarations[f"declare double @{op}({', '.join(['double'] * len(args))})"] = None
        operands = [", ".join(f"double {self.lane(arg, lane)}" for arg in args) for lane in lanes]
        return self.join([self.pure(f"call double @{op}({text})") for text in operands])

    def compute(self, outputs: Sequence[Expr]) -> None:
        for node in ordered(outputs, self.names):
            if node in self.names:
                continue
            if isinstance(node, Symbol):
                self.names[node] = self.leaf(node)
            elif node.op == "constant":
                self.names[node] = self.splat(node.attribute)
            else:
                self.names[node] = self.operation(node, [self.names[arg] for arg in node.args])

    def store(self, base: str, outputs: Sequence[Expr], mode: str) -> None:
        for row, node in enumerate(outputs):
            if mode == "add" and node is ZERO:
                continue
            self.compute([node])
            name, at = self.names[node], self.row(base, row)
            if mode == "add":
                old = self.fresh(f"load {self.vector}, ptr {at}, align 8")
                name = self.fresh(f"fadd contract {self.vector} {old}, {name}")
            self.lines.append(f"  store {self.vector} {name}, ptr {at}, align 8")

    def column_loop(self) -> None:
        """Whatever does not depend on the column, such as the Jacobian, is computed once before the loop."""
        lines = self.lines
        lines += ["  %any = icmp sgt i64 %columns, 0", "  br i1 %any, label %before, label %exit", "before:"]
        per_column = {node for port in self.ports if port.mode == "read" for node in port.tangents}
        nodes = ordered([node for port in self.ports if port.mode != "read" for node in port.tangents], self.names)
        for node in nodes:
            if not per_column.isdisjoint(node.args):
                per_column.add(node)
        self.compute([node for node in nodes if node not in per_column and node.args])
        lines += ["  br label %ready", "ready:", "  br label %loop", "loop:"]
        lines.append("  %column = phi i64 [1, %ready], [%next, %step]")
        for k, port in enumerate(self.ports):
            if port.tangents:
                offset = self.fresh(f"mul i64 %column, {len(port.tangents) * self.lanes}")
                lines.append(f"  %slab{k} = getelementptr double, ptr %array{k}, i64 {offset}")
        for k, port in enumerate(self.ports):
            if port.mode != "read":
                self.store(f"%slab{k}", port.tangents, port.mode)
        lines += ["  br label %step", "step:", "  %next = add i64 %column, 1", "  %more = icmp sle i64 %next, %columns"]
        lines += ["  br i1 %more, label %loop, label %exit", "exit:"]

    def text(self, name: str) -> str:
        for k, port in enumerate(self.ports):
            if port.mode != "read":
                self.store(f"%array{k}", port.values, port.mode)
        if any(port.tangents for port in self.ports):
            self.column_loop()
        attributes = "nounwind"
        if self.factors and len(self.lines) > _MOST_OPTIMISED_LINES:
            # Most of the work is then in the loops of `dense`, which are still optimised.
            self.lines, spilled = in_short_blocks(self.lines, self.lanes)
            self.reserve("%spilled", spilled)
            attributes += " noinline optnone"
        arrays = ", ".join(f"ptr noalias %array{k}" for k in range(ARRAY_COUNT))
        head = (
            f"define void @{name}({arrays}, ptr noalias %resources, i64 %columns) {attributes} "
            f'"min-legal-vector-width"="{64 * self.lanes}" {{'
        )
        return "\n".join([head, "entry:", *self.stack, *self.lines, "  ret void", "}"])


def module_text(ports: Sequence[Port], lanes: int) -> str:
    """IR for a module with one function, `kernel`. Resources are the slots of `canonical`."""
    declarations: dict[str, None] = {}
    body = _Function(ports, lanes, declarations).text("kernel")
    return "\n".join([*declarations, body, ""])
