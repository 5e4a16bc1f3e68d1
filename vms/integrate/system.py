"""The kernels of dy/ds = F(s, y, q): its tangent equations, and their adjoint.

The inputs q are constant along a segment. F may reach them through `inner` quantities v(s, q), such as a
control built from its coefficients; keeping that step apart keeps the Jacobian of F small.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.kernels.emit import Port
from vms.kernels.machine import Kernel, compiling, default_lanes
from vms.kernels.resources import Resources
from vms.symbolic import Expr
from vms.symbolic.canonical import canonical, slots
from vms.symbolic.derive import SparseMatrix, dot, gradient, hessian, jacobian, product, symmetric, transposed
from vms.symbolic.graph import substitute, symbols


@dataclass(frozen=True)
class Sizes:
    """Row counts of the kernels' arrays. Data rows are the parameters, then the data, then the constants."""

    states: int
    inputs: int
    parameters: int
    data: int
    constants: int


class StageFunction:
    """A function of (s, y, q) over slots, with a forward and a backward kernel.

    Forward, with columns of tangents: (clock, y, q, data) → f. The clock holds s and the step h.
    Backward: (clock, y, q, data, f̄) → ȳ = f̄ ∂f/∂y, and adds to q̄ and to the parameters' p̄. Its columns are
    the tangents of those adjoints, which is the second-order variational equation contracted with f̄.
    """

    def __init__(self, outputs: Sequence[Expr], inner: Sequence[Expr], sizes: Sizes, lanes: int) -> None:
        self.outputs = list(outputs)
        self.lanes = lanes
        self._definitions = list(inner)
        self._y, self._dy = slots("state", sizes.states), slots("d_state", sizes.states)
        self._q, self._dq = slots("input", sizes.inputs), slots("d_input", sizes.inputs)
        self._v = slots("inner", len(inner))
        self._p = slots("parameter", sizes.parameters)
        self.reads = [
            Port("read", slots("clock", 2)),
            Port("read", self._y, self._dy),
            Port("read", self._q, self._dq),
            Port("read", [*self._p, *slots("datum", sizes.data), *slots("constant", sizes.constants)]),
        ]
        self._arguments = [*self._y, *self._v]
        self._weights = slots("weight", len(outputs))
        self._jacobian = jacobian(outputs, self._arguments)
        self._inner_jacobian = jacobian(inner, self._q)
        self._tangents = [*self._dy, *product(self._inner_jacobian, self._dq, len(inner))]

    @functools.cached_property
    def _hessian(self) -> SparseMatrix:
        with compiling():
            return symmetric(hessian(dot(self._weights, self.outputs), self._arguments))

    def _expanded(self, expressions: Sequence[Expr]) -> list[Expr]:
        return substitute(expressions, dict(zip(self._v, self._definitions, strict=True)))

    @property
    def state_jacobian(self) -> SparseMatrix:
        """∂f/∂y."""
        entries = {(i, j): entry for (i, j), entry in self._jacobian.items() if j < len(self._y)}
        return dict(zip(entries, self._expanded(list(entries.values())), strict=True))

    @functools.cached_property
    def forward(self) -> Kernel:
        return Kernel([*self.reads, self.forward_port], self.lanes)

    @functools.cached_property
    def backward(self) -> Kernel:
        return Kernel([*self.reads, *self.backward_ports], self.lanes)

    @functools.cached_property
    def forward_port(self) -> Port:
        with compiling():
            tangents = product(self._jacobian, self._tangents, len(self.outputs))
            return Port("write", self._expanded(self.outputs), self._expanded(tangents))

    @functools.cached_property
    def backward_ports(self) -> list[Port]:
        with compiling():
            n, size = len(self._y), len(self._arguments)
            d_weights = slots("d_weight", len(self.outputs))
            weighted = dot(self._weights, self.outputs)
            bar = gradient(weighted, self._arguments)
            carried = product(transposed(self._jacobian), d_weights, size)
            d_bar = [a + b for a, b in zip(carried, product(self._hessian, self._tangents, size), strict=True)]

            inner_weights = slots("inner_weight", len(self._v))
            inner_weighted = dot(inner_weights, self._definitions)
            q_bar = gradient(inner_weighted, self._q)
            carried = product(transposed(self._inner_jacobian), d_bar[n:], len(q_bar))
            bent = product(jacobian(q_bar, self._q), self._dq, len(q_bar))
            d_q_bar = [a + b for a, b in zip(carried, bent, strict=True)]
            p_bar = gradient(weighted + inner_weighted, self._p)

            def finished(expressions: Sequence[Expr]) -> list[Expr]:
                return self._expanded(substitute(expressions, dict(zip(inner_weights, bar[n:], strict=True))))

            return [
                Port("read", self._weights, d_weights),
                Port("write", finished(bar[:n]), finished(d_bar[:n])),
                Port("add", finished(q_bar), finished(d_q_bar)),
                Port("add", finished(p_bar)),
            ]

    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the Jacobian and the Hessian with respect to (y, q) can be non-zero."""
        n, size = len(self._y), len(self._arguments)
        chain = np.zeros((size, n + len(self._q)))
        chain[:n, :n] = np.eye(n)
        chain[n:, n:] = _mask(self._inner_jacobian, len(self._v), len(self._q))
        first = _mask(self._jacobian, len(self.outputs), size)
        second = chain.T @ _mask(self._hessian, size, size) @ chain
        used = [self._definitions[k] for k in np.flatnonzero(first[:, n:].any(axis=0))]
        inner_curvature = symmetric(hessian(dot(slots("inner_weight", len(used)), used), self._q))
        second[n:, n:] += _mask(inner_curvature, len(self._q), len(self._q))
        return first @ chain > 0, second > 0


def _mask(entries: Mapping[tuple[int, int], Expr], rows: int, columns: int) -> np.ndarray:
    mask = np.zeros((rows, columns))
    for entry in entries:
        mask[entry] = 1
    return mask


class System:
    """`rates` to integrate and quantities `observed` at stops along the way, all over slots."""

    def __init__(
        self, rates: tuple[Expr, ...], observed: tuple[Expr, ...], inner: tuple[Expr, ...], sizes: Sizes, lanes: int
    ) -> None:
        self.sizes = sizes
        self.lanes = lanes
        # With the step inside the kernel, the loops combine stages with the same weights in every lane.
        step = slots("clock", 2)[1]
        with compiling():
            self.increment = StageFunction([step * rate for rate in rates], inner, sizes, lanes)
            self.observer = StageFunction(observed, inner, sizes, lanes) if observed else None
        self.observed_count = len(observed)

    @functools.cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With respect to (y(0), q): the patterns of ∂y/∂, of ∂observed/∂, and of any second derivative."""
        n, size = self.sizes.states, self.sizes.states + self.sizes.inputs
        first, second = self.increment.patterns()
        reach = np.eye(size)
        reach[:n] += first
        for _ in range(size.bit_length()):
            reach = np.sign(reach @ reach)
        observed = np.zeros((0, size))
        if self.observer:
            observed, observed_second = self.observer.patterns()
            second = second | observed_second
        return reach[:n] > 0, observed @ reach > 0, reach.T @ second @ reach > 0


_system = functools.lru_cache(maxsize=128)(System)


class Equations:
    """A System, with the constants and tables that this model puts into it."""

    def __init__(
        self,
        rates: Sequence[Expr],
        *,
        clock: Expr,
        states: Sequence[Expr],
        observed: Sequence[Expr] = (),
        inner: Mapping[Any, Expr] | None = None,
        inputs: Sequence[Expr] = (),
        parameters: Sequence[Expr] = (),
        data: Sequence[Expr] = (),
        lanes: int | None = None,
    ) -> None:
        """`rates` and `observed` may use `inputs` only through the definitions in `inner`."""
        varying = set(inputs)
        fixed = {v: g for v, g in (inner or {}).items() if varying.isdisjoint(symbols([g]))}
        inner = {v: g for v, g in (inner or {}).items() if v not in fixed}
        groups = {"clock": [clock], "state": states, "inner": list(inner), "input": inputs}
        form = canonical(
            [*substitute([*rates, *observed], fixed), *inner.values()],
            {**groups, "parameter": parameters, "datum": data},
        )
        sizes = Sizes(len(states), len(inputs), len(parameters), len(data), len(form.constants))
        n, last = len(rates), len(rates) + len(observed)
        outputs = form.outputs
        self.system = _system(outputs[:n], outputs[n:last], outputs[last:], sizes, lanes or default_lanes())
        self.constants = np.array(form.constants, dtype=float)
        self.payloads = form.resources

    @functools.cached_property
    def resources(self) -> Resources:
        return Resources(self.payloads)

    def data_rows(self, count: int, *columns: np.ndarray) -> np.ndarray:
        """The kernels' data for `count` segments, from the parameters and data, each shared or per segment."""
        parts = [np.broadcast_to(part, (count, np.shape(part)[-1])) for part in (*columns, self.constants)]
        return np.ascontiguousarray(np.hstack(parts), dtype=float)
