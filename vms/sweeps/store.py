"""A sweep's folder: a JSON file for each finished case, beside its solution files. See docs/solution-file.md."""

from __future__ import annotations

import contextlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

import vms
from vms._errors import ModelError
from vms._files import atomic_writer

FORMAT = "vms-case"
VERSION = 1
MISSING = object()


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ModelError(f"The sweep's folder {folder} cannot be made: {error.strerror}. Choose another.") from None
        if not os.access(self.folder, os.W_OK):
            raise ModelError(f"The sweep's folder {folder} cannot be written to. Choose another.")

    def _encoded(self, value: Any, key: str, written: list[str]) -> Any:
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
            return {"array": value.ravel().tolist(), "shape": value.shape, "type": value.dtype.str}
        if isinstance(value, list | tuple):
            items = [self._encoded(item, key, written) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, dict):
            return {"pairs": [[self._encoded(part, key, written) for part in pair] for pair in value.items()]}
        if isinstance(value, vms.Solution):
            written.append(f"{key}-{len(written)}.npz")
            value.save(self.folder / written[-1])
            return {"solution": written[-1]}
        if isinstance(value, vms.missions.Transfer):
            return {"transfer": self._encoded(value.__getstate__(), key, written)}
        raise ModelError(
            f"A result of type {type(value).__name__} cannot be kept in a folder. Return solutions, transfers, "
            "numbers, text and arrays, or lists and dicts of them."
        )

    def _decoded(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._decoded(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return np.array(value["array"], dtype=value["type"]).reshape(value["shape"])[()]
        if "tuple" in value:
            return tuple(self._decoded(value["tuple"]))
        if "pairs" in value:
            return dict(self._decoded(value["pairs"]))
        if "solution" in value:
            return vms.load(self.folder / Path(value["solution"]).name)
        transfer = object.__new__(vms.missions.Transfer)
        transfer.__setstate__(self._decoded(value["transfer"]))
        return transfer

    def keep(self, key: str, value: object) -> None:
        """The JSON file comes last, so its presence marks a whole case."""
        content = {"format": FORMAT, "version": VERSION, "value": self._encoded(value, key, [])}
        with atomic_writer(self.folder / f"{key}.json") as file:
            file.write(json.dumps(content).encode())

    def find(self, key: str) -> Any:
        """MISSING for a case that is absent or damaged, so that it is solved again."""
        path, version = self.folder / f"{key}.json", 0
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            content = json.loads(path.read_bytes())
            if (version := int(content["version"])) <= VERSION:
                return self._decoded(content["value"])
        if version > VERSION:
            raise ModelError(f"{path} has format version {version}; this vms reads up to {VERSION}. Upgrade vms.")
        return MISSING
