"""All that a loop's machine code depends on: the types of its arguments, and the code and constants behind it."""

from __future__ import annotations

import functools
import importlib
import opcode
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

# Their versions are in every key, so what they define counts by its name.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}
_IMPORT = opcode.opmap["IMPORT_NAME"]


class Deferred:
    """A function that loops call, and that Numba sees only when one of them is compiled.

    `role` is 'inline', 'call' or 'intrinsic'.
    """

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        self.function, self.role, self.__doc__ = function, role, function.__doc__


class ArrayType(NamedTuple):
    """`kind` and `itemsize` are those of the dtype. A `contiguous` array is in C's order."""

    kind: str
    itemsize: int
    ndim: int
    contiguous: bool
    writeable: bool


class TupleType(NamedTuple):
    """`named` is the class of a named tuple."""

    items: tuple[Signature, ...]
    named: type | None


# A number's signature is 'bool', 'int' or 'float', and that of None is 'NoneType'.
Signature = ArrayType | TupleType | str


def normalised(value: Any) -> Any:
    """With Python's own numbers and plain arrays. It raises TypeError for what a loop cannot take."""
    if isinstance(value, tuple):
        items = map(normalised, value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf" or not (value.dtype.isnative and value.flags.aligned):
            raise TypeError(f"A loop takes aligned arrays of real numbers in native byte order; got {value.dtype}.")
        return np.asarray(value)
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) is int and not -(2**63) <= value < 2**63:
        raise OverflowError(f"A loop takes integers of 64 bits; got {value}.")
    if value is not None and type(value) not in (bool, int, float):
        raise TypeError(f"A loop takes arrays, numbers, None and tuples of them; got {type(value).__name__}.")
    return value


def signature_of(value: Any) -> Signature:
    """Of a normalised value."""
    if isinstance(value, tuple):
        return TupleType(tuple(map(signature_of, value)), None if type(value) is tuple else type(value))
    if isinstance(value, np.ndarray):
        return ArrayType(value.dtype.kind, value.itemsize, value.ndim, value.flags.c_contiguous, value.flags.writeable)
    return type(value).__name__


def _code_parts(code: types.CodeType, names: dict[str, None], imports: list[str]) -> Iterator[Any]:
    """Adds the global names and attributes that it uses to `names`, and the modules that it imports to `imports`."""
    names.update(dict.fromkeys(code.co_names))
    if _IMPORT in (operations := code.co_code[::2]):
        imports += [code.co_names[k] for kind, k in zip(operations, code.co_code[1::2], strict=True) if kind == _IMPORT]
    yield code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames[: code.co_argcount]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_parts(constant, names, imports)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _function_parts(function: types.FunctionType, seen: dict[int, int]) -> Iterator[Any]:
    used: dict[str, None] = {}
    imports: list[str] = []
    yield from _code_parts(function.__code__, used, imports)
    found = [function.__globals__[name] for name in used if name in function.__globals__]
    found += [importlib.import_module(name) for name in imports if not _in_library(name)]
    found += [cell.cell_contents for cell in function.__closure__ or ()]
    for each in (*found, function.__defaults__, function.__kwdefaults__):
        yield from dependencies(each, seen, used)


def _contents(value: Any) -> Any:
    """What a class, a wrapped function or any other object is made of."""
    if isinstance(value, Deferred):
        return value.role, value.function
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, property):
        return value.fget
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, type):
        if issubclass(value, tuple):
            return getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        members = vars(value).items()
        return value.__bases__, {name: part for name, part in members if callable(part) or not name.startswith("__")}
    if hasattr(value, "__wrapped__"):
        return value.__wrapped__
    return (type(value), vars(value)) if hasattr(value, "__dict__") else repr(value)


def dependencies(value: Any, seen: dict[int, int], names: Any = ()) -> Iterator[Any]:
    """Values whose text changes with anything that Numba would compile into `value`, in whichever module it stands.

    It reads the loaded code, not the files, which may have been edited since. `names` are looked up in a module.
    `seen` numbers the objects that have been described already.
    """
    if value is None or isinstance(value, int | float | str | np.generic):
        yield value
    elif isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from dependencies(item, seen, names)
    elif isinstance(value, dict):
        yield from dependencies(list(value.items()), seen, names)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, np.ndarray):
        yield value.dtype.descr, value.shape, value.tobytes()
    elif isinstance(value, types.ModuleType):
        yield value.__name__
        for name in () if _in_library(value.__name__) else names:
            # A name is used once along a chain of modules, which may refer to each other.
            yield from dependencies(vars(value).get(name), seen, [other for other in names if other != name])
    elif isinstance(value, np.ufunc) or (hasattr(value, "__name__") and _in_library(getattr(value, "__module__", ""))):
        yield getattr(value, "__module__", ""), value.__name__
    elif id(value) in seen:
        yield "as before", seen[id(value)]
    else:
        seen[id(value)] = len(seen)
        yield getattr(value, "__qualname__", None)
        is_function = isinstance(value, types.FunctionType)
        yield from _function_parts(value, seen) if is_function else dependencies(_contents(value), seen, names)
