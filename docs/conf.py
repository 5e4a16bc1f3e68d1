"""Settings of `make docs`. The pages are plain Markdown, so what only the site needs is added here."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import vms

project, release = "vms", vms.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False
# A name between backticks in a docstring links to its entry, if it has one.
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"vms {release}"
html_show_copyright = False
html_static_path, html_css_files = ["static"], ["manual.css"]
html_math_renderer = "mathml"

_API = sorted(f"api/{page.stem}" for page in Path(__file__).parent.glob("api/*.rst"))


def _add_navigation(app, name, source):
    """Each section of the index becomes a part of the sidebar, with the pages that its table lists."""
    if name == "index":
        for title, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"^\| \[.*?\]\((.*?)\.md\)", body, re.MULTILINE))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n{pages}\n```\n"
    elif name == "reference":
        for package in (vms, vms.astro, vms.missions):
            section = re.search(rf"^## `{package.__name__}`\n(?:(?!## ).*\n)*", source[0], re.MULTILINE)[0]
            linked = re.sub(rf"`({'|'.join(package.__all__)})`", rf"{{py:obj}}`~{package.__name__}.\1`", section)
            source[0] = source[0].replace(section, linked)
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(_API) + "\n```\n"


def _hide_internal_constructor(app, kind, name, value, options, signature, returned):
    """A class that documents no arguments is one that users only get back."""
    return ("", None) if kind == "class" and "Args:" not in value.__doc__ else None


def _link_returned_class(app, environment, reference, text):
    """Such a class is documented under its private module, and docstrings give its bare name."""
    domain, target = environment.get_domain("py"), reference["reftarget"]
    names = [name for name in domain.objects if target[:1].isupper() and name.endswith(f".{target}")]
    if names and reference["refdomain"] == "py":
        return domain.resolve_xref(environment, reference["refdoc"], app.builder, "obj", names[0], reference, text)
    return None


def _mathml(display):
    """Browsers draw MathML themselves, so the site needs no script from the network."""

    def visit(translator, node):
        formula = convert(node.astext(), display=display)
        if "\\" in formula:
            logging.getLogger(__name__).warning(f"unknown command in the formula {node.astext()}", location=node)
        translator.body.append(formula if display == "inline" else f'<div class="math-wrapper"><p>{formula}</p></div>')
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.connect("source-read", _add_navigation)
    app.connect("autodoc-process-signature", _hide_internal_constructor)
    app.connect("missing-reference", _link_returned_class)
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
