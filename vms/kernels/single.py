"""A compiled function of one point, cheap enough to serve as the right-hand side of a SciPy integrator."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence

import numpy as np

from vms.kernels.emit import ARRAY_COUNT, Port
from vms.kernels.machine import Kernel
from vms.kernels.resources import Resources
from vms.symbolic import Expr
from vms.symbolic.canonical import canonical, slots


@functools.lru_cache(maxsize=128)
def _kernel(outputs: tuple[Expr, ...], inputs: int, constants: int) -> Kernel:
    return Kernel([Port("read", slots("input", inputs) + slots("constant", constants)), Port("write", outputs)], 1)


class SingleFunction:
    """`rates(time, state)`, where the first input is the time and the next are the state.

    The remaining entries of `inputs` keep whatever is written to them.
    """

    def __init__(self, outputs: Sequence[Expr], inputs: Sequence[Expr]) -> None:
        form = canonical(outputs, {"input": inputs})
        self.kernel = _kernel(form.outputs, len(inputs), len(form.constants))
        self.resources = Resources(form.resources)
        self._bind(np.concatenate([np.zeros(len(inputs)), form.constants]), np.empty(len(outputs)))

    def _bind(self, inputs: np.ndarray, outputs: np.ndarray) -> None:
        self.inputs, self._outputs = inputs, outputs
        arrays = [self.inputs.ctypes.data, self._outputs.ctypes.data] + [None] * (ARRAY_COUNT - 2)
        self._call = functools.partial(self.kernel.call, *arrays, self.resources.address, 0)

    def twin(self) -> SingleFunction:
        """The same function, with arrays of its own."""
        other = copy.copy(self)
        other._bind(self.inputs.copy(), self._outputs.copy())
        return other

    def rates(self, time: float, state: np.ndarray) -> np.ndarray:
        self.inputs[0] = time
        self.inputs[1 : len(state) + 1] = state
        self._call()
        return self._outputs.copy()
