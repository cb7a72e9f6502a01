"""Sphinx's settings. The site must also work when it is opened from a disk, without a network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import leaklab

project = html_title = "leaklab"
release = leaklab.__version__
copyright = "The leaklab maintainers. MIT licence"
root_doc = "README"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
smartquotes_action = "q"  # quotation marks alone, or --out would get a dash

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_merge_streams = True
nb_code_prompt_show = "Show the code"
nb_code_prompt_hide = "Hide the code"

default_role = "literal"
autodoc_default_options = {"members": True, "inherited-members": "tuple, BaseException, Warning"}
autodoc_typehints = "none"  # the docstrings give the types, in words
autodoc_preserve_defaults = True
suppress_warnings = ["ref.python"]  # InputError is public in two modules, and either will do
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False  # keeps "a, b : float" as one entry
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["leaklab.css"]
html_math_renderer = "mathml"
html_show_search_summary = False  # a page that is opened from a disk may not fetch another
html_copy_source = html_use_index = html_domain_indices = False


def _write_mathml(writer: HTML5Translator, equation: nodes.Element) -> None:
    """Browsers draw MathML themselves, so that equations need no script and no download."""
    display = "block" if isinstance(equation, nodes.math_block) else "inline"
    mathml = convert(equation.astext(), display=display)
    if "\\" in mathml:  # the converter passes on what it does not know
        logging.getLogger(__name__).warning(
            "Unknown LaTeX: %s", equation.astext(), location=equation
        )
    writer.body.append(f'<div class="equation">{mathml}</div>' if display == "block" else mathml)
    raise nodes.SkipNode


def _index_options(app: Sphinx, page: nodes.document) -> None:
    """Make a search for `--fire-flow` find that option in the manual, before "fire" and "flow".

    The search matches an index entry whole, and ranks it by the share of it that was typed. So a
    table's row that explains the option comes first, and then the pages that mention it.
    """
    if not app.env.docname.startswith("docs/"):
        return
    first_cells = [row[0] for row in page.findall(nodes.row)]
    found: dict[str, tuple[str, nodes.Element]] = {}
    for elements, suffix in ((first_cells, ""), (page.findall(nodes.literal), " …")):
        for element in elements:
            for option in re.findall(r"--[a-z][a-z-]*", element.astext()):
                found.setdefault(option, (option + suffix, element))
    for option, (entry, element) in found.items():
        element["ids"].append(f"option{option}")
        page.append(addnodes.index(entries=[("single", entry, f"option{option}", "main", None)]))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _index_options)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
