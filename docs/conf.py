"""The manual as a site: `make docs` builds it with Sphinx.

The source folder is the repository's root, so that every relative link that works in the Markdown
pages works on the site too. Nothing is fetched, either to build the site or to view it.
"""

import re
from importlib import import_module, metadata
from pathlib import Path

from pygments.lexers.special import TextLexer

project = html_title = "privacy-testbed"
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.rst"]
exclude_patterns = [".*", "build", "results"]
nitpicky = True
smartquotes = False  # It would turn the two hyphens of a flag into a dash.
myst_heading_anchors = 6

default_role = "literal"
autodoc_default_options = {"special-members": "__call__"}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # NumPy's types fill several lines, and the docstrings give the shapes.
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_copy_source = html_show_copyright = False

_PACKAGES = ("testbed", "adversaries", "reports", "scenarios")
_PUBLIC = {
    name: f"{module}.{name}"
    for module in (*_PACKAGES, "testbed.invariants", "testbed.strategies")
    for name in import_module(module).__all__
}


def _add_navigation(app, page, source):
    """Make the sidebar from the index's sections and lists, so that it stays plain Markdown."""
    if page != root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        links = re.findall(r"^- \[(.+?)\]\((.+?)\.(?:md|rst)\)", section, re.MULTILINE)
        entries = "".join(f"{title} <{target}>\n" for title, target in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def _link_public_names(app, what, name, value, options, lines):
    """Link the public names in a docstring, except plain words such as `run` or `design`."""

    def link(match):
        word = match[1]
        target = word if word in _PUBLIC.values() else _PUBLIC.get(word)
        plain = word.isalpha() and word.islower()
        return f":py:obj:`{word} <{target}>`" if target and not plain else match[0]

    lines[:] = [re.sub(r"(?<![:`])`([\w.]+)`", link, line) for line in lines]


def _drop_attribute_types(app, what, name, value, options, lines):
    """Napoleon adds them whatever `autodoc_typehints` says."""
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def _link_error(app, environment, node, text):
    """`InputError` is linked from every package. Python's own errors have no page here."""
    if node["reftype"] != "exc":
        return None
    target = _PUBLIC.get(node["reftarget"], "")
    domain, page = environment.get_domain("py"), node["refdoc"]
    found = domain.resolve_xref(environment, page, app.builder, "exc", target, node, text)
    return found or text


def _write_front_page(app, error):
    Path(app.outdir, "index.html").write_text(
        f'<!doctype html>\n<meta http-equiv="refresh" content="0; url={root_doc}.html">\n', "utf-8"
    )


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _add_navigation)
    app.connect("autodoc-process-docstring", _link_public_names)
    app.connect("autodoc-process-docstring", _drop_attribute_types)
    app.connect("missing-reference", _link_error)
    app.connect("build-finished", _write_front_page)
