"""A compiled function of many points, with sparse first and second derivatives."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vms.kernels.emit import Port
from vms.kernels.jit import call_kernel, loop
from vms.kernels.machine import Kernel, compiling, default_lanes
from vms.kernels.resources import Resources
from vms.symbolic import Expr
from vms.symbolic.canonical import canonical, slots
from vms.symbolic.derive import SparseMatrix, dot, gradient, hessian, jacobian


@loop
def _map_points(kernel: int, resources: int, given: Any, outputs: np.ndarray, scratch: np.ndarray) -> None:
    """The kernel's first array takes the inputs and then the weights, and its second the data."""
    points, lanes = len(outputs), scratch.shape[1]
    data_row = given[0].shape[1] + given[1].shape[1]
    output_row = data_row + given[2].shape[1]
    start, row_bytes = np.int64(scratch.ctypes.data), 8 * lanes
    for first in range(0, points, lanes):
        row = 0
        for part in given:
            for lane in range(lanes):
                point = min(first + lane, points - 1)
                for k in range(part.shape[1]):
                    scratch[row + k, lane] = part[point, k]
            row += part.shape[1]
        call_kernel(kernel, (start, start + data_row * row_bytes, start + output_row * row_bytes), resources, 0)
        for lane in range(min(lanes, points - first)):
            for k in range(outputs.shape[1]):
                outputs[first + lane, k] = scratch[output_row + k, lane]


class PointFunction:
    """`outputs` over the slots 'input', 'parameter', 'datum' and 'constant', the last three being `data`.

    Methods take inputs (points, inputs) and data (points, parameters + data + constants).
    """

    def __init__(self, outputs: tuple[Expr, ...], sizes: tuple[int, int, int, int], lanes: int) -> None:
        self.outputs = outputs
        self.lanes, self._unoptimised = lanes, False
        self._inputs = slots("input", sizes[0])
        self._parameters = slots("parameter", sizes[1])
        self._data = [*self._parameters, *slots("datum", sizes[2]), *slots("constant", sizes[3])]
        self._weights = slots("weight", len(outputs))
        with compiling():
            self._jacobian = dict(sorted(jacobian(outputs, self._inputs).items(), key=lambda entry: entry[0]))
        self.jacobian_entries = np.array(list(self._jacobian), dtype=np.int64).reshape(-1, 2)

    @functools.cached_property
    def _hessian(self) -> SparseMatrix:
        with compiling():
            return hessian(dot(self._weights, self.outputs), self._inputs)

    @functools.cached_property
    def hessian_entries(self) -> np.ndarray:
        return np.array(list(self._hessian), dtype=np.int64).reshape(-1, 2)

    def _compile(self, inputs: Sequence[Expr], outputs: Sequence[Expr]) -> Kernel:
        ports = [Port("read", inputs), Port("read", self._data), Port("write", outputs)]
        return Kernel(ports, self.lanes, self._unoptimised)

    @functools.cached_property
    def for_one_point(self) -> PointFunction:
        """The same function in scalar code that is quick to compile. At one point, its speed does not matter."""
        other = copy.copy(self)
        other.lanes, other._unoptimised = 1, True
        for kernel in ("_first_order", "_second_order"):
            vars(other).pop(kernel, None)
        return other

    @functools.cached_property
    def _first_order(self) -> Kernel:
        return self._compile(self._inputs, [*self.outputs, *self._jacobian.values()])

    @functools.cached_property
    def _second_order(self) -> Kernel:
        by_parameter = gradient(dot(self._weights, self.outputs), self._parameters)
        return self._compile([*self._inputs, *self._weights], [*self._hessian.values(), *by_parameter])

    def bound(
        self, inputs: np.ndarray, weights: np.ndarray | None, data: np.ndarray, resources: Resources,
        results: np.ndarray,
    ) -> Callable[[], None]:  # fmt: skip
        """A call that puts both results of `first_order`, or with weights of `second_order`, side by side."""
        kernel = self._first_order if weights is None else self._second_order
        given = inputs, np.empty((len(inputs), 0)) if weights is None else weights, data
        scratch = np.empty((sum(part.shape[1] for part in (*given, results)), self.lanes))
        return resources.watched(_map_points.bind(kernel.address, resources.address, given, results, scratch))

    def _run(
        self, inputs: np.ndarray, weights: np.ndarray | None, data: np.ndarray, resources: Resources,
        sizes: tuple[int, int],
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        results = np.empty((len(inputs), sum(sizes)))
        weights = None if weights is None else np.array(weights, dtype=float, order="C")
        self.bound(np.ascontiguousarray(inputs), weights, np.ascontiguousarray(data), resources, results)()
        return results[:, : sizes[0]], results[:, sizes[0] :]

    def first_order(self, inputs: np.ndarray, data: np.ndarray, resources: Resources) -> tuple[np.ndarray, ...]:
        """The values, and the Jacobian at `jacobian_entries`."""
        return self._run(inputs, None, data, resources, (len(self.outputs), len(self._jacobian)))

    def second_order(
        self, inputs: np.ndarray, data: np.ndarray, resources: Resources, weights: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """For Σ weights · outputs: the Hessian at `hessian_entries`, and the gradient in the parameters."""
        return self._run(inputs, weights, data, resources, (len(self._hessian), len(self._parameters)))


point_function = functools.lru_cache(maxsize=256)(PointFunction)


class Compiled:
    """Expressions of `inputs`: rows of points give the values and the dense Jacobians."""

    def __init__(self, outputs: Sequence[Expr], inputs: Sequence[Expr]) -> None:
        form = canonical(outputs, {"input": inputs})
        self._function = point_function(form.outputs, (len(inputs), 0, 0, len(form.constants)), default_lanes())
        self._constants, self._resources = np.array(form.constants, dtype=float), Resources(form.resources)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        function, data = self._function, np.tile(self._constants, (len(points), 1))
        values, entries = function.first_order(np.array(points, dtype=float, order="C"), data, self._resources)
        slopes = np.zeros((*values.shape, points.shape[1]))
        slopes[:, *function.jacobian_entries.T] = entries
        return values, slopes

    def hessian(self, point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The dense Hessian of the weighted sum of the outputs, at one point."""
        function, matrix = self._function.for_one_point, np.zeros((len(point), len(point)))
        if len(function.hessian_entries):
            entries = function.second_order(point[None], self._constants[None], self._resources, weights[None])[0]
            matrix[*function.hessian_entries.T] = matrix.T[*function.hessian_entries.T] = entries[0]
        return matrix
