"""What the reports share: the start of a page, with its style, and tables whose cells stay text."""

from __future__ import annotations

import html
import string
from collections.abc import Iterable, Sequence
from importlib import resources


def html_table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"

    return f"<table>{line('th', titles) * bool(titles)}{''.join(line('td', row) for row in rows)}</table>"


def page_template(name: str) -> string.Template:
    """The file of that name in `templates`, which goes on from page_start.html."""
    folder = resources.files("vms.missions") / "templates"
    return string.Template("".join((folder / part).read_text(encoding="utf-8") for part in ("page_start.html", name)))
