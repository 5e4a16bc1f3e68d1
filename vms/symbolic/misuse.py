"""The errors for what cannot be done with symbols. Each names the user's line and says what to write."""

from __future__ import annotations

import ast
import dis
import functools
import itertools
import linecache
import numbers
import re
import sys
from types import CodeType, FrameType
from typing import Any

import numpy as np

from vms._errors import AssignmentError, SymbolUseError, calling_frame, calling_line

GENERAL_ADVICE = (
    "Write it with arithmetic and elementary functions, use vms.table for data, or wrap it in vms.external."
)
ARRAY_ADVICE = "NumPy does not hand vms a list of symbols, or an np.array of them: build the array with vms.array."
DECLARATION_ADVICE = "Give it where the state, control or variable is declared, or write a constraint."
_BRANCH_ADVICE = "Write np.where(condition, a, b), np.minimum, np.maximum, & or |, and one relation per constraint."
_BUILTIN_THAT_BRANCHES = re.compile(r"(?<![\w.])(min|max|sorted|any|all|bool)\(")


def refusal(message: str) -> SymbolUseError:
    """An error that quotes the user's line."""
    return SymbolUseError(f"{message}\n  at {calling_line()}")


def unsupported(what: str, advice: str = GENERAL_ADVICE) -> SymbolUseError:
    return refusal(f"{what} cannot be applied to symbols. {advice}")


def assignment_error(target: str, advice: str) -> AssignmentError:
    return AssignmentError(f"Assigning to {target} would not change the problem. {advice}\n  at {calling_line()}")


def refuse_settings(kind: type) -> None:
    """Make it an error to assign to what reads as a setting of a symbol. A `__setattr__` would slow every node."""
    for name in ("initial", "final", "bounds", "lower", "upper", "guess", "scale", "tolerance", "value"):

        def refuse(symbol: object, value: object, name: str = name) -> None:
            raise assignment_error(f".{name}", DECLARATION_ADVICE)

        setattr(kind, name, getattr(kind, name, property()).setter(refuse))


def _needs_number(use: str, symbol: object, advice: str) -> SymbolUseError:
    return refusal(f"{use} needs a number, but {symbol!r} is a symbol. {advice}")


def truth_error(symbol: object) -> SymbolUseError:
    """Either Python branched on the symbol, or NumPy did, in its loop for an array of objects."""
    frame = calling_frame()
    operation = dis.opname[frame.f_code.co_code[frame.f_lasti]] if frame else ""
    source = linecache.getline(frame.f_code.co_filename, frame.f_lineno) if frame else ""
    python_branches = "JUMP" in operation or operation in ("TO_BOOL", "UNARY_NOT")
    if source and not python_branches and not _BUILTIN_THAT_BRANCHES.search(source):
        return _needs_number("This comparison or choice", symbol, ARRAY_ADVICE)
    advice = _BRANCH_ADVICE if source or python_branches else f"{_BRANCH_ADVICE} {ARRAY_ADVICE}"
    return _needs_number("Python's if, and, or, min, max or a chained comparison", symbol, advice)


def float_error(symbol: object) -> SymbolUseError:
    return _needs_number(
        "float(), a function of the math module or an array of floats",
        symbol,
        "Write np.sin for math.sin, build vectors with vms.array([a, b, c]) or fill np.zeros_like(x), "
        "and wrap code that takes only numbers in vms.external.",
    )


def integer_error(symbol: object) -> SymbolUseError:
    return _needs_number("int() or an index", symbol, "Write np.floor(x), np.where(...) or a vms.table.")


def is_numpy_summing() -> bool:
    """Whether the caller was called by np.sum, np.mean or their like, for a list or a plain array of objects."""
    return sys._getframe(2).f_globals.get("__name__") in ("numpy._core.fromnumeric", "numpy._core._methods")


@functools.lru_cache(maxsize=256)
def _sole_argument(code: CodeType, offset: int) -> ast.expr | None:
    """The argument of the call at this instruction, if it has exactly one and stands on one line."""
    line, last_line, start, end = next(itertools.islice(code.co_positions(), offset // 2, None))
    if line is None or line != last_line:
        return None
    try:
        call = ast.parse(linecache.getline(code.co_filename, line).encode()[start:end], mode="eval").body
    except (SyntaxError, ValueError):
        return None
    return call.args[0] if isinstance(call, ast.Call) and len(call.args) == 1 and not call.keywords else None


def _lists_a_number(node: ast.expr) -> bool:
    if isinstance(node, ast.List | ast.Tuple):
        return any(map(_lists_a_number, node.elts))
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


def check_loop_over_objects(name: str, symbol: object, frame: FrameType) -> None:
    """Refuse np.sin(np.array([x, 2.0])) while NumPy is at x, since it would fail at 2.0 with no advice.

    NumPy shows only the item, so the array has to be found from the call that `frame` is making.
    """
    argument = _sole_argument(frame.f_code, frame.f_lasti)
    if isinstance(argument, ast.Call) and ast.unparse(argument.func) in ("np.array", "numpy.array"):
        argument = argument.args[0] if argument.args else None
    if isinstance(argument, ast.Name):
        value: Any = frame.f_locals.get(argument.id)
        items = np.ravel(value if type(value) in (np.ndarray, list, tuple) else [])
        # One look at the array is enough, at its first item.
        has_number = len(items) > 0 and items[0] is symbol and any(isinstance(item, numbers.Real) for item in items)
    else:
        has_number = argument is not None and _lists_a_number(argument)
    if has_number:
        raise refusal(f"np.{name} cannot take an np.array that mixes symbols and numbers. {ARRAY_ADVICE}")
