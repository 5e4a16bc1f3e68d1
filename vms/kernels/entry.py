"""LLVM IR text for the way from Python into a loop.

A loop is `i32 run(ptr frame, ptr results)`, which returns 0 unless it raised. A frame is a row of 64-bit words: the
address of `run`, the frame's length, and the arguments. A number takes one word, and an array its address, shape and
strides. Two CPython functions take the tuple of arguments: `call` runs the loop, and `pack` returns the frame as
bytes. Both return NotImplemented if the arguments have another signature. `call` also raises what a function of
Python's raised while the loop ran.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Sequence

import numpy as np

from vms.kernels.signature import ArrayType, Signature, TupleType

HEADER_WORDS, MOST_RESULTS = 2, 16
RAISED_MESSAGE = "A compiled loop raised an exception."

_FUNCTIONS = {
    "PyBool_FromLong": f"ptr (i{8 * ctypes.sizeof(ctypes.c_long)})",
    "PyBytes_FromStringAndSize": "ptr (ptr, i64)",
    "PyErr_Occurred": "ptr ()",
    "PyErr_SetObject": "void (ptr, ptr)",
    "PyEval_RestoreThread": "void (ptr)",
    "PyEval_SaveThread": "ptr ()",
    "PyFloat_AsDouble": "double (ptr)",
    "PyFloat_FromDouble": "ptr (double)",
    "PyLong_AsLongLongAndOverflow": "i64 (ptr, ptr)",
    "PyLong_FromLongLong": "ptr (i64)",
    "PyTuple_GetItem": "ptr (ptr, i64)",
    "PyTuple_New": "ptr (i64)",
    "PyTuple_SetItem": "i32 (ptr, i64, ptr)",
    "PyTuple_Size": "i64 (ptr)",
    "PyType_IsSubtype": "i32 (ptr, ptr)",
    "Py_IncRef": "void (ptr)",
}
_OBJECTS = {
    "ndarray": np.ndarray,
    "tuple": tuple,
    "float": float,
    "int": int,
    "int64": np.int64,
    "True": True,
    "False": False,
    "None": None,
    "NotImplemented": NotImplemented,
    "RuntimeError": RuntimeError,
    "message": RAISED_MESSAGE,
}
_DECLARATIONS = "\n".join(
    [f"declare {kind.replace(' (', f' @{function}(')}" for function, kind in _FUNCTIONS.items()]
    + [f"@vms_{label} = external global i8" for label in _OBJECTS]
)

# The readers, which all loops share, check one argument and put it in the frame.
# Every object ends its head with its type. The offsets after it are those of NumPy 2's public structures,
# PyArrayObject and PyArray_Descr. Among an array's flags, 1 is C order, 256 aligned and 1024 writeable.
_HEAD = object.__basicsize__
READERS_TEXT = f"""{_DECLARATIONS}
define internal i1 @is_a(ptr %value, ptr %class) {{
  %type.at = getelementptr i8, ptr %value, i64 {_HEAD - 8}
  %type = load ptr, ptr %type.at
  %found = call i32 @PyType_IsSubtype(ptr %type, ptr %class)
  %is = icmp ne i32 %found, 0
  ret i1 %is
}}

define i1 @vms_read_tuple(ptr %value, i64 %size) {{
  %is = call i1 @is_a(ptr %value, ptr @vms_tuple)
  br i1 %is, label %read, label %other
read:
  %found = call i64 @PyTuple_Size(ptr %value)
  %fits = icmp eq i64 %found, %size
  ret i1 %fits
other:
  ret i1 false
}}

define i1 @vms_read_float(ptr %value, ptr %word) {{
  %is = call i1 @is_a(ptr %value, ptr @vms_float)
  br i1 %is, label %read, label %other
read:
  %number = call double @PyFloat_AsDouble(ptr %value)
  store double %number, ptr %word
  ret i1 true
other:
  ret i1 false
}}

define i1 @vms_read_int(ptr %value, ptr %word) {{
  %overflow = alloca i32
  %type.at = getelementptr i8, ptr %value, i64 {_HEAD - 8}
  %type = load ptr, ptr %type.at
  %plain = icmp eq ptr %type, @vms_int
  %numpy = icmp eq ptr %type, @vms_int64
  %is = or i1 %plain, %numpy
  br i1 %is, label %read, label %other
read:
  %number = call i64 @PyLong_AsLongLongAndOverflow(ptr %value, ptr %overflow)
  store i64 %number, ptr %word
  %excess = load i32, ptr %overflow
  %fits = icmp eq i32 %excess, 0
  ret i1 %fits
other:
  ret i1 false
}}

define i1 @vms_read_bool(ptr %value, ptr %word) {{
  %true = icmp eq ptr %value, @vms_True
  %false = icmp eq ptr %value, @vms_False
  %number = zext i1 %true to i64
  store i64 %number, ptr %word
  %is = or i1 %true, %false
  ret i1 %is
}}

define i1 @vms_read_NoneType(ptr %value, ptr %word) {{
  store i64 0, ptr %word
  %is = icmp eq ptr %value, @vms_None
  ret i1 %is
}}

%array = type {{[{_HEAD} x i8], ptr, i32, ptr, ptr, ptr, ptr, i32}}
%dtype = type {{[{_HEAD} x i8], ptr, i8, i8, i8, i8, i32, i64, i64}}

define i1 @vms_read_array(ptr %value, ptr %words, i8 %kind, i64 %itemsize, i32 %ndim, i32 %flags) {{
start:
  %type.at = getelementptr i8, ptr %value, i64 {_HEAD - 8}
  %type = load ptr, ptr %type.at
  %is = icmp eq ptr %type, @vms_ndarray
  br i1 %is, label %check, label %other
check:
  %array = load %array, ptr %value
  %dtype.at = extractvalue %array %array, 6
  %dtype = load %dtype, ptr %dtype.at
  %has.kind = extractvalue %dtype %dtype, 2
  %has.order = extractvalue %dtype %dtype, 4
  %has.itemsize = extractvalue %dtype %dtype, 8
  %has.ndim = extractvalue %array %array, 2
  %all.flags = extractvalue %array %array, 7
  %has.flags = and i32 %all.flags, {1 | 256 | 1024}
  %same.kind = icmp eq i8 %has.kind, %kind
  %same.order = icmp ne i8 %has.order, {ord(">" if sys.byteorder == "little" else "<")}
  %same.itemsize = icmp eq i64 %has.itemsize, %itemsize
  %same.ndim = icmp eq i32 %has.ndim, %ndim
  %same.flags = icmp eq i32 %has.flags, %flags
  %same.number = and i1 %same.kind, %same.itemsize
  %same.dtype = and i1 %same.number, %same.order
  %same.layout = and i1 %same.ndim, %same.flags
  %same = and i1 %same.dtype, %same.layout
  br i1 %same, label %read, label %other
read:
  %data = extractvalue %array %array, 1
  %shape = extractvalue %array %array, 3
  %strides = extractvalue %array %array, 4
  %axes = zext i32 %ndim to i64
  store ptr %data, ptr %words
  br label %test
test:
  %axis = phi i64 [0, %read], [%next, %copy]
  %more = icmp slt i64 %axis, %axes
  br i1 %more, label %copy, label %done
copy:
  %next = add i64 %axis, 1
  %length.from = getelementptr i64, ptr %shape, i64 %axis
  %stride.from = getelementptr i64, ptr %strides, i64 %axis
  %length.to = getelementptr i64, ptr %words, i64 %next
  %stride.to = getelementptr i64, ptr %length.to, i64 %axes
  %length = load i64, ptr %length.from
  %stride = load i64, ptr %stride.from
  store i64 %length, ptr %length.to
  store i64 %stride, ptr %stride.to
  br label %test
done:
  ret i1 true
other:
  ret i1 false
}}
"""


def symbols() -> dict[str, int]:
    """The addresses in this process of all that the text refers to."""
    functions = {name: ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value or 0 for name in _FUNCTIONS}
    return functions | {f"vms_{name}": id(value) for name, value in _OBJECTS.items()}


def _read(signature: Signature, value: str, at: int, lines: list[str]) -> int:
    """Add the lines that check `value` and put it into the frame from word `at`. Returns the next free word."""
    name = f"n{len(lines)}"
    if isinstance(signature, TupleType):
        check = f"@vms_read_tuple(ptr {value}, i64 {len(signature.items)})"
    elif isinstance(signature, ArrayType):
        kind, itemsize, ndim, contiguous, writeable = signature
        flags = contiguous | 256 | 1024 * writeable
        check = f"@vms_read_array(ptr {value}, ptr %{name}.at, i8 {ord(kind)}, i64 {itemsize}, i32 {ndim}, i32 {flags})"
    else:
        check = f"@vms_read_{signature}(ptr {value}, ptr %{name}.at)"
    lines += [f"%{name}.at = getelementptr i64, ptr %frame, i64 {at}", f"%{name}.fits = call i1 {check}"]
    lines += [f"br i1 %{name}.fits, label %{name}, label %other", f"{name}:"]
    if not isinstance(signature, TupleType):
        return at + 1 + (2 * signature.ndim if isinstance(signature, ArrayType) else 0)
    for k, item in enumerate(signature.items):
        lines.append(f"%{name}.{k} = call ptr @PyTuple_GetItem(ptr {value}, i64 {k})")
        at = _read(item, f"%{name}.{k}", at, lines)
    return at


def _boxed(result: str, k: int) -> list[str]:
    """Lines that make the object %boxed<k> of result k."""
    if result == "NoneType":
        return ["call void @Py_IncRef(ptr @vms_None)", f"%boxed{k} = getelementptr i8, ptr @vms_None, i64 0"]
    function = {"bool": "PyBool_FromLong", "int": "PyLong_FromLongLong", "float": "PyFloat_FromDouble"}[result]
    kind = _FUNCTIONS[function].removeprefix("ptr (").removesuffix(")")
    return [
        f"%at{k} = getelementptr i64, ptr %results, i64 {k}",
        f"%result{k} = load {kind}, ptr %at{k}",
        f"%boxed{k} = call ptr @{function}({kind} %result{k})",
    ]


def _returned(results: str | Sequence[str]) -> list[str]:
    if isinstance(results, str):
        return [*_boxed(results, 0), "ret ptr %boxed0"]
    lines = [f"%tuple = call ptr @PyTuple_New(i64 {len(results)})"]
    for k, result in enumerate(results):
        lines += [*_boxed(result, k), f"call i32 @PyTuple_SetItem(ptr %tuple, i64 {k}, ptr %boxed{k})"]
    return [*lines, "ret ptr %tuple"]


def entry_text(name: str, signature: Signature, results: str | Sequence[str]) -> str:
    """A module that defines `<name>_call` and `<name>_pack`, and declares `run` and the readers.

    `results` are the signatures of what the loop returns.
    """
    reading: list[str] = []
    words, newline = _read(signature, "%arguments", HEADER_WORDS, reading), "\n  "
    opening = f"""%frame = alloca i64, i64 {words}
  %results = alloca i64, i64 {MOST_RESULTS}
  %fits = call i1 @read(ptr %arguments, ptr %frame)
  br i1 %fits, label %go, label %other
other:
  call void @Py_IncRef(ptr @vms_NotImplemented)
  ret ptr @vms_NotImplemented
go:"""
    return f"""{_DECLARATIONS}
declare i32 @run(ptr, ptr)
{newline.join(f"declare i1 @vms_read_{kind}(ptr, ptr)" for kind in ("bool", "int", "float", "NoneType"))}
declare i1 @vms_read_tuple(ptr, i64)
declare i1 @vms_read_array(ptr, ptr, i8, i64, i32, i32)

define internal i1 @read(ptr %arguments, ptr %frame) noinline {{
  store ptr @run, ptr %frame
  %length = getelementptr i64, ptr %frame, i64 1
  store i64 {words}, ptr %length
  {newline.join(reading)}
  ret i1 true
other:
  ret i1 false
}}

define ptr @{name}_pack(ptr %self, ptr %arguments) {{
  {opening}
  %bytes = call ptr @PyBytes_FromStringAndSize(ptr %frame, i64 {8 * words})
  ret ptr %bytes
}}

define ptr @{name}_call(ptr %self, ptr %arguments) {{
  {opening}
  %thread = call ptr @PyEval_SaveThread()
  %status = call i32 @run(ptr %frame, ptr %results)
  call void @PyEval_RestoreThread(ptr %thread)
  %error = call ptr @PyErr_Occurred()
  %failed = icmp ne ptr %error, null
  br i1 %failed, label %fail, label %check
fail:
  ret ptr null
check:
  %raised = icmp ne i32 %status, 0
  br i1 %raised, label %raise, label %return
raise:
  call void @PyErr_SetObject(ptr @vms_RuntimeError, ptr @vms_message)
  ret ptr null
return:
  {newline.join(_returned(results))}
}}
"""
