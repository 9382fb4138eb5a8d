"""Sphinx makes the pages beside this folder from the docstrings. Run it with `make reference`."""

import re
import textwrap

from docutils import nodes
from sphinx import addnodes

import spark_lcsketch as lc
from spark_lcsketch import _help, functions, ml

extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_markdown_builder"]
root_doc = "dataframe-functions"
default_role = "literal"
smartquotes = False
add_module_names = False
autodoc_typehints = "none"  # Each argument's text says what it takes, in plainer words.
autodoc_member_order = "bysource"
napoleon_use_param = False

# `help()` shows these with every function. A page has them once, at its top.
IMPORTS, COLUMN_NOTES = _help.PASSAGES["imports"], _help.PASSAGES["column_notes"]
rst_epilog = f".. |column_notes| replace:: {' '.join(COLUMN_NOTES.split())}"

PAGES = {
    **dict.fromkeys(lc.__all__, "dataframe-functions.md"),
    **dict.fromkeys(functions.__all__, "column-functions.md"),
    **dict.fromkeys(ml.__all__, "ml.md"),
    **dict.fromkeys(["LCSketch", *vars(lc.LCSketch)], "lcsketch.md"),
}


def drop_shared_passages(app, what, name, obj, options, lines):
    text = "\n".join(lines).replace(f"    {IMPORTS}\n", "").replace(f"    {COLUMN_NOTES}\n", "")
    lines[:] = text.replace("Notes:\n\n", "").split("\n")


def lay_out(app, page):
    """Give each name a heading, so that a link can lead to it, and its signature as code."""
    for rubric in list(page.findall(nodes.rubric)):
        rubric.replace_self(labelled(rubric.astext()))
    for see_also in list(page.findall(addnodes.seealso)):
        see_also.replace_self(linked(re.findall(r"[\w.]+", see_also.astext())))
    for entry in reversed(list(page.findall(addnodes.desc))):
        signature, content = entry[0], entry[-1]
        title = nodes.title("", "", nodes.literal(text=signature["fullname"].split(".")[-1]))
        call = textwrap.fill(signature.astext(), 96, subsequent_indent="    ")
        code = nodes.literal_block(text=call, language="text")
        entry.replace_self(nodes.section("", title, code, *content.children))


def labelled(label):
    return nodes.paragraph("", "", nodes.strong(text=f"{label}:"))


def linked(names):
    paragraph = labelled("See also")
    for place, name in enumerate(each.split(".")[-1] for each in names):
        target = f"{PAGES[name]}#{name.lower()}"
        paragraph += nodes.Text(", " if place else " ")
        paragraph += nodes.reference("", "", nodes.literal(text=name), refuri=target)
    return paragraph


def setup(app):
    app.connect("autodoc-process-docstring", drop_shared_passages, priority=100)
    app.connect("doctree-read", lay_out, priority=900)
