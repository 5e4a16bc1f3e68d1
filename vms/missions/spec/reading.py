"""From a file or a dict to a Mission, with errors that name the key."""

from __future__ import annotations

import os
import re
import tomllib
import typing
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from vms._errors import ModelError, choices
from vms._text import read_text
from vms.missions.spec.schema import Mission

_LARGEST_FILE_BYTES = 1_000_000
_KEY = r"\w+: "
Schema = typing.TypeVar("Schema", bound=BaseModel)


def _section_at(section: Any, key: str) -> Any:
    """The kind of section that a key holds, or None for a plain value."""
    annotation = section.model_fields[key].annotation
    options = typing.get_args(annotation) or [annotation]
    return next((kind for kind in options if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _keys_beside(location: tuple[Any, ...], section: Any) -> list[str]:
    for key in (part for part in location[:-1] if isinstance(part, str)):
        section = _section_at(section, key)
    return list(section.model_fields)


def _explained(error: Any, schema: type[BaseModel]) -> str:
    location = tuple(part for part in error["loc"] if part != "[key]")
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if error["type"] == "extra_forbidden":
        return f"{key}: unknown key. {choices(location[-1], _keys_beside(location, schema))}"
    if error["type"] == "missing":
        return f"{key}: missing. Add it."
    if error["type"] == "value_error":
        # A section's own check may name one of its keys.
        message = str(error["ctx"]["error"])
        return f"{key}{'.' if re.match(_KEY, message) else ': '}{message}" if key else message
    expected = (
        "should be a [section] or {table}" if error["type"] == "model_type" else error["msg"].removeprefix("Input ")
    )
    return f"{key}: {expected}; got {error['input']!r:.80}."


def content_of(path: str | os.PathLike[str]) -> dict[str, Any]:
    text = read_text(path, _LARGEST_FILE_BYTES)
    try:
        return {"name": Path(path).stem, **tomllib.loads(text)}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModelError(f"{path} is not valid TOML: {error}.") from None


def checked(schema: type[Schema], content: Mapping[str, Any], label: str, folder: Path) -> Schema:
    """`label` names the source in an error, and the paths in it are relative to `folder`."""
    try:
        return schema.model_validate(dict(content), context=folder)
    except ValidationError as failure:
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        lines = [_explained(error, schema) for error in errors]
        raise ModelError("\n  ".join([f"{label} has errors:", *lines])) from None


def read_mission(source: str | os.PathLike[str] | Mapping[str, Any]) -> Mission:
    """Read and check a mission.

    Args:
        source: The path of a TOML file, or a dict with the same keys. An end's `file` is relative to the mission
            file or, for a dict, to the working folder.

    Returns:
        The mission.

    Raises:
        ModelError: With a line for each key that is unknown, missing or wrong.

    Example:
        >>> import tomllib
        >>> from vms import missions
        >>> mars = tomllib.loads(missions.template("earth-mars"))
        >>> mars["spacecraft"]["thrust_n"] = 0.55
        >>> missions.read_mission(mars).spacecraft.thrust_n
        0.55
    """
    if isinstance(source, Mapping):
        return checked(Mission, source, "The mission", Path())
    return checked(Mission, content_of(source), str(source), Path(source).parent)


def restored(content: Any, section: Any = Mission) -> Any:
    """The inverse of `model_dump`. Dates are numbers by then, so nothing is checked again."""
    if isinstance(content, list):
        return [restored(item, section) for item in content]
    if section is None or content is None:
        return content
    return section.model_construct(**{key: restored(item, _section_at(section, key)) for key, item in content.items()})


def template(name: str = "cubesat") -> str:
    """The text of a commented mission file that solves as it stands.

    Args:
        name: "cubesat", "earth-mars", "gto-geo", "orbit-raising", "leo-disposal" or "asteroid-tour". "proximity" and
            "debris" give the files of a close approach and of a debris campaign.

    Returns:
        The text, in TOML.

    Raises:
        ModelError: If there is no such template.

    Example:
        >>> import tomllib
        >>> from vms import missions
        >>> mars = tomllib.loads(missions.template("earth-mars"))
        >>> mars["spacecraft"]["isp_s"]
        2000
    """
    folder = resources.files("vms.missions") / "templates"
    files = {file.name.removesuffix(".toml"): file for file in folder.iterdir() if file.name.endswith(".toml")}
    if name not in files:
        raise ModelError(f"Unknown template '{name}'. {choices(name, sorted(files))}")
    return files[name].read_text(encoding="utf-8")
