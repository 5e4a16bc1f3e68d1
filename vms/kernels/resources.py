"""The addresses through which a kernel reaches tables, external functions and root finders."""

from __future__ import annotations

import ctypes
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vms.kernels.calls import in_turn
from vms.kernels.jit import Calls
from vms.kernels.roots import solver_address
from vms.symbolic.external import Callback
from vms.symbolic.roots import Newton

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double), ctypes.c_int64)

Payload = np.ndarray | Callback | Newton


class Resources:
    """Keeps the payloads of `Canonical.resources` alive and lists their addresses at `address`."""

    def __init__(self, payloads: Sequence[Payload]) -> None:
        self.calls_python = any(isinstance(payload, Callback) for payload in payloads)
        # By thread, since solves of one problem share this object.
        self._errors: dict[int, BaseException] = {}
        self._alive: list[Any] = []
        self._addresses = np.array([self._address_of(payload) for payload in payloads], dtype=np.uintp)
        self.address: int = self._addresses.ctypes.data

    def _address_of(self, payload: Payload) -> int:
        if isinstance(payload, Newton):
            self._alive.append(payload)
            return solver_address(payload, Resources)
        if not isinstance(payload, Callback):
            counted = np.concatenate([[len(payload)], payload])
            self._alive.append(counted)
            return counted[1:].ctypes.data
        inputs = sum(math.prod(shape) for shape in payload.shapes)
        errors = self._errors

        def call(pointer: Any, lanes: int) -> None:
            rows = np.ctypeslib.as_array(pointer, (inputs + payload.size, lanes))
            rows[inputs:] = np.nan
            if threading.get_ident() in errors:
                return
            try:
                for lane, point in enumerate(rows[:inputs].T.tolist()):
                    rows[inputs:, lane] = payload.results(point)
            except BaseException as error:  # ctypes would print it and carry on
                errors[threading.get_ident()] = error

        self._alive.append(_CALLBACK(call))
        return ctypes.cast(self._alive[-1], ctypes.c_void_p).value or 0

    def watched(self, call: Callable[[], None]) -> Calls:
        """`call`, followed by `raise_pending` where there can be anything to raise."""
        # The first check stops a compiled solver from calling the user's function while an exception is on its way.
        return in_turn([self.raise_pending, call, self.raise_pending] if self.calls_python else [call])

    def raise_pending(self) -> None:
        """Raise what an external function raised during the last kernel calls."""
        if self._errors and threading.get_ident() in self._errors:
            raise self._errors.pop(threading.get_ident())
