"""The solution file: a NumPy .npz archive with a JSON header and no pickle. See docs/solution-file.md."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from vms._errors import ModelError
from vms._files import atomic_writer
from vms.model.records import Constraint, Model, PhaseModel, Quantity, declared_fields
from vms.solution.outcome import Outcome
from vms.solution.pieces import Pieces
from vms.solution.trajectory import Arc, Trajectory
from vms.symbolic import Expr, Resource, Symbol
from vms.symbolic.external import Callback
from vms.symbolic.graph import from_records, ordered, to_records
from vms.symbolic.operations import COMPARISONS
from vms.symbolic.roots import Newton, newton_of
from vms.symbolic.samples import Sample, sample_of

FORMAT = "vms-solution"
VERSION = 2
_OPERATIONS_SINCE_2 = {"fmod", "lu", "solve", "matmul", "entry", "det"}

_RECORDS = {kind.__name__: kind for kind in (Model, PhaseModel, Quantity, Constraint, Arc, Pieces, Outcome)}


class _Absent:
    """Stands in for an external function, which is code and so is not saved."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, *arguments: Any) -> Any:
        raise ModelError(
            f"The external function '{self.__name__}' is not kept in a saved solution. "
            "Pass this solution as the guess to vms.solve, and verify the result."
        )


class _Writer:
    """Turns records into JSON, with expressions and large arrays set aside and referred to by number.

    `version` is the oldest that can hold what was written, so that older releases read all that they can.
    """

    def __init__(self) -> None:
        self.expressions: dict[Expr, int] = {}
        self.arrays: dict[str, np.ndarray] = {}
        self.version = 1

    def encode(self, value: Any) -> Any:
        if isinstance(value, Expr):
            return {"expression": self.expressions.setdefault(value, len(self.expressions))}
        if isinstance(value, np.ndarray):
            if value.size < 32:
                return {"numbers": self.encode(value.ravel().tolist()), "shape": value.shape}
            name = f"array_{len(self.arrays)}"
            self.arrays[name] = value
            return {"array": name}
        if dataclasses.is_dataclass(value):
            fields = {
                name: self.encode(None if name == "guess" else item) for name, item in declared_fields(value).items()
            }
            versions = [field.metadata.get("version", 1) for field in dataclasses.fields(value) if field.name in fields]
            self.version = max(self.version, *versions)
            return {"record": type(value).__name__, "fields": fields}
        if isinstance(value, dict):
            return {"pairs": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": str(float(value))}
        return value.item() if isinstance(value, np.generic) else value

    def graph(self, outputs: list[Expr]) -> dict[str, Any]:
        records, leaves, rows = to_records(outputs)
        numbers = {symbol: k for k, symbol in enumerate(leaves)}
        if any(op in _OPERATIONS_SINCE_2 or (op in COMPARISONS and nan is not None) for op, nan, *_ in records):
            self.version = 2
        return {"nodes": self.encode(records), "outputs": rows, "leaves": [self.leaf(leaf, numbers) for leaf in leaves]}

    def leaf(self, symbol: Symbol, numbers: dict[Symbol, int]) -> dict[str, Any]:
        if isinstance(symbol, Sample):
            return {"source": numbers[symbol.source], "time": symbol.time}
        if not isinstance(symbol, Resource):
            ends = [numbers[end] for end in symbol.ends or ()]
            return {"name": symbol.name, "role": symbol.role, "phase": symbol.phase, "ends": ends}
        if isinstance(symbol.payload, Callback):
            return {"name": symbol.name, "shapes": symbol.payload.shapes, "size": symbol.payload.size}
        if isinstance(newton := symbol.payload, Newton):
            return {"name": symbol.name, "residuals": self.graph(newton.residuals), "arguments": newton.arguments}
        return {"name": symbol.name, "table": self.encode(symbol.payload)}


class _Reader:
    def __init__(self, graph: dict[str, Any], arrays: Any, functions: Sequence[Callback]) -> None:
        self.arrays, self._functions = arrays, iter(functions)
        plain = {k: self.leaf(entry) for k, entry in enumerate(graph["leaves"]) if "source" not in entry}
        leaves = [
            plain[k] if k in plain else sample_of(plain[entry["source"]], entry["time"])
            for k, entry in enumerate(graph["leaves"])
        ]
        for symbol, entry in zip(leaves, graph["leaves"], strict=True):
            if entry.get("ends"):
                symbol.ends = leaves[entry["ends"][0]], leaves[entry["ends"][1]]
        records = [[op, self.decode(attribute), *args] for op, attribute, *args in graph["nodes"]]
        self.expressions = from_records(records, leaves, graph["outputs"])

    def leaf(self, entry: dict[str, Any]) -> Symbol:
        name = entry["name"]
        if "table" in entry:
            return Resource(name, np.array(self.decode(entry["table"]), dtype=float))
        if "residuals" in entry:
            return Resource(
                name, newton_of(_Reader(entry["residuals"], self.arrays, ()).expressions, entry["arguments"])
            )
        if "shapes" in entry:
            absent = Callback(_Absent(name), [tuple(shape) for shape in entry["shapes"]], entry["size"])
            return Resource(name, next(self._functions, absent))
        return Symbol(name, entry["role"], entry["phase"])

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "expression" in value:
            return self.expressions[value["expression"]]
        if "numbers" in value:
            return np.reshape(self.decode(value["numbers"]), value["shape"])
        if "array" in value:
            return self.arrays[value["array"]]
        if "record" in value:
            return _RECORDS[value["record"]](**{name: self.decode(item) for name, item in value["fields"].items()})
        if "pairs" in value:
            return {self.decode(key): self.decode(item) for key, item in value["pairs"]}
        return float(value["float"])


def _constraints(model: Model) -> list[Constraint]:
    return [*model.constraints, *(path for phase in model.phases for path in phase.paths)]


def encoded(
    trajectory: Trajectory, outcome: Outcome, functions: list[Callback] | None = None
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. The external functions, which they leave out, are added to `functions`."""
    writer, scales = _Writer(), trajectory.scales
    content = {
        "model": trajectory.model,
        "arcs": trajectory.arcs,
        "point": trajectory.point,
        "scales": {key: size for key, size in scales.items() if not isinstance(key, Constraint)},
        "constraint_scales": [scales[constraint] for constraint in _constraints(trajectory.model)],
        "outcome": outcome,
    }
    header = {key: writer.encode(item) for key, item in content.items()}
    graph = writer.graph(list(writer.expressions))
    header = {"format": FORMAT, "version": writer.version, **header, "graph": graph}
    if functions is not None:
        payloads = [node.payload for node in ordered(writer.expressions) if isinstance(node, Resource)]
        functions += [payload for payload in payloads if isinstance(payload, Callback)]
    return header, writer.arrays


def decoded(header: dict[str, Any], arrays: Any, functions: Sequence[Callback] = ()) -> tuple[Trajectory, Outcome]:
    """The inverse of `encoded`."""
    reader = _Reader(header["graph"], arrays, functions)
    keys = ("model", "arcs", "point", "scales", "constraint_scales", "outcome")
    model, arcs, point, scales, constraint_scales, outcome = (reader.decode(header[key]) for key in keys)
    scales.update(zip(_constraints(model), constraint_scales, strict=True))
    return Trajectory(model, arcs, point, scales), outcome


def write(trajectory: Trajectory, outcome: Outcome, path: str | os.PathLike[str]) -> None:
    header, arrays = encoded(trajectory, outcome)
    text = np.frombuffer(json.dumps(header, allow_nan=False).encode(), dtype=np.uint8)
    with atomic_writer(path) as file:
        np.savez_compressed(file, header=text, **arrays)  # type: ignore[arg-type]
