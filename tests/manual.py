"""Runs the examples of the manual. `python -m tests.manual [PAGE...]` writes their output and plots into the pages.

A page's Python blocks run in order, in one namespace. What a block prints stands in the `text` block right after it,
where `...` matches anything. A plot that a block saves is shown from `docs/images`, under the same name.
"""

import contextlib
import doctest
import io
import re
import sys
import tempfile
from pathlib import Path

from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<output>.*?)```\n)?", re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_examples(page):
    """Yield each example, and what it prints."""
    text, names = text_of(page), {}
    for example in EXAMPLE.finditer(text):
        # With blank lines before it, a traceback gives the page's own line numbers.
        code = "\n" * text.count("\n", 0, example.start("code")) + example["code"]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, str(page), "exec"), names)
        yield example, printed.getvalue()


def shows(example, printed):
    return doctest.OutputChecker().check_output(example["output"] or "", printed, doctest.ELLIPSIS)


def plots_shown(page):
    """Those that the page's examples save by name, or that it gives as `folder/name`."""
    text = text_of(page)
    return [name for name in re.findall(r"\]\(images/(.*?)\)", text) if f'"{name}"' in text or f"/{name}`" in text]


def update(page):
    from PIL import Image

    text = text_of(page)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example, printed in reversed(list(run_examples(page))):
            if not shows(example, printed):
                block = f"```python\n{example['code']}```\n" + f"\n```text\n{printed}```\n" * bool(printed)
                text = text[: example.start()] + block + text[example.end() :]
        for name in plots_shown(page):
            with Image.open(next(Path().rglob(name))) as plot:
                plot.convert("RGB").quantize(64).save(ROOT / "docs" / "images" / name, optimize=True)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        update(page)
