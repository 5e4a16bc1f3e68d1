"""All that a loop's machine code depends on: the types of its arguments, and the code and constants behind it."""

from __future__ import annotations

import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np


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


def _code_parts(code: types.CodeType, names: dict[str, None]) -> Iterator[Any]:
    """Adds the global names and attributes that it uses to `names`."""
    names.update(dict.fromkeys(code.co_names))
    yield code.co_code, code.co_names, code.co_argcount
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_parts(constant, names)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant


def dependencies(value: Any, seen: set[int], names: Any = ()) -> Iterator[Any]:
    """Values whose text changes with anything that Numba would compile into `value`, in whichever module it stands.

    It reads the loaded code, not the files, which may have been edited since. `names` are looked up in a module.
    """
    if isinstance(value, Deferred):
        yield value.role
        value = value.function
    if isinstance(value, types.FunctionType):
        yield value.__qualname__
        if id(value) not in seen:
            seen.add(id(value))
            used: dict[str, None] = {}
            yield from _code_parts(value.__code__, used)
            found = [value.__globals__[name] for name in used if name in value.__globals__]
            for each in (*found, *(cell.cell_contents for cell in value.__closure__ or ()), value.__defaults__):
                yield from dependencies(each, seen, used)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
        for name in names if value.__name__.partition(".")[0] not in ("numpy", "math") else ():
            member = vars(value).get(name)
            # A name is used once along a chain of modules, which may refer to each other.
            yield from dependencies(member, seen, [other for other in names if other != name])
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, tuple | list):
        yield len(value)
        for item in value:
            yield from dependencies(item, seen)
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", None)
    else:
        yield value if isinstance(value, int | float | str | np.generic) else getattr(value, "__name__", None)
