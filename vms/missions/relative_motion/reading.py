"""From a file or a dict to a ProximityMission, with errors that name the key."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vms._errors import ModelError
from vms.missions.relative_motion.schema import ProximityMission
from vms.missions.spec.reading import checked, content_of


def is_proximity(content: Mapping[str, Any]) -> bool:
    """Either of its two required sections marks it, so that a slip in the other gets the right message."""
    return ("approach" in content or "target" in content) and "departure" not in content


def _as_toml(value: Any) -> Any:
    """Python's callers give arrays and tuples where a file has lists."""
    if isinstance(value, Mapping):
        return {key: _as_toml(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def read_proximity(source: str | os.PathLike[str] | Mapping[str, Any]) -> ProximityMission:
    if not isinstance(source, str | os.PathLike | Mapping):
        raise ModelError(f"The mission must be the path of a TOML file, or a dict of its keys; got {source!r:.80}.")
    content, label = (_as_toml(source), "The mission") if isinstance(source, Mapping) else (content_of(source), source)
    return checked(ProximityMission, content, str(label), Path())
