"""Functions that need no integration: the objective, point constraints, and path constraints at knots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from vms.direct.transcription.assembly import Assembly
from vms.direct.transcription.blocks import PointBlock
from vms.direct.transcription.layout import Layout
from vms.kernels.machine import default_lanes
from vms.kernels.pointwise import PointFunction, point_function
from vms.kernels.resources import Resources
from vms.symbolic import Expr, Symbol
from vms.symbolic.canonical import Canonical, canonical
from vms.symbolic.graph import once_per_expression, symbols_in


@once_per_expression
def _function_of(
    expression: Expr, inputs: tuple[Symbol, ...], parameters: tuple[Symbol, ...], data: tuple[Symbol, ...], lanes: int
) -> tuple[Canonical, PointFunction]:
    form = canonical([expression], {"input": inputs, "parameter": parameters, "datum": data})
    return form, point_function(form.outputs, (len(inputs), len(parameters), len(data), len(form.constants)), lanes)


def add_points(
    assembly: Assembly, layout: Layout, expression: Expr, rows: Any, weight: float = 1.0,
    entries: Mapping[Symbol, np.ndarray] | None = None, numbers: Mapping[Symbol, np.ndarray] | None = None,
) -> None:  # fmt: skip
    """Add weight × expression to each of `rows`.

    A symbol takes its values from `numbers`, or from z at `entries` (both have one for each row), or else is
    a point symbol of the model.
    """
    rows, entries, numbers = np.atleast_1d(rows), entries or {}, numbers or {}
    used = symbols_in(expression)
    index = {s: entries[s] if s in entries else layout.index[s] for s in used if s not in numbers}
    parameters = [symbol for symbol in index if symbol.role == "parameter"]
    inputs = [symbol for symbol in index if symbol.role != "parameter" and layout.is_free(index[symbol]).any()]
    held = {*parameters, *inputs}
    data = [symbol for symbol in used if symbol not in held]
    form, function = _function_of(expression, tuple(inputs), tuple(parameters), tuple(data), default_lanes())

    def table(columns: list[Any], kind: type) -> np.ndarray:
        filled: np.ndarray = np.empty((len(rows), len(columns)), dtype=kind)
        for k, column in enumerate(columns):
            filled[:, k] = column
        return filled

    values = [numbers[s] if s in numbers else layout.start[index[s]] for s in parameters + data]
    items = assembly.items(
        (function, *map(id, form.resources)),
        lambda *arrays: PointBlock(function, Resources(form.resources), *arrays),
        table([index[symbol] for symbol in inputs], int),
        table([index[symbol] for symbol in parameters], int),
        table([*values, *form.constants], float),
    )
    items.feed(0, rows[:, None], weight)
