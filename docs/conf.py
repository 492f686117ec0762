"""The site: Sphinx over the Markdown pages. It loads nothing from the network."""

import logging

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer

from bayescred import __version__

logging.getLogger("arviz").setLevel(logging.WARNING)

project, release = "bayescred", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
exclude_patterns = ["tools"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
highlight_language = "text"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_rtype, napoleon_use_ivar = False, True

html_theme, html_title = "furo", "bayescred"
html_theme_options = {"top_of_page_buttons": []}
html_static_path, html_css_files = ["tools/site.css"], ["site.css"]
html_show_copyright = html_copy_source = False
# A summary is fetched, which a page opened from the disk may not do.
html_show_search_summary = False
html_math_renderer = "mathml"


def _mathml(display):
    """Browsers draw MathML themselves, so formulas need no script or font."""

    def visit(writer, node):
        formula = convert(node.astext(), display=display)
        writer.body.append(f'<div class="formula">{formula}</div>' if display == "block" else formula)
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
    for language in ("output", "csv"):
        app.add_lexer(language, TextLexer)
