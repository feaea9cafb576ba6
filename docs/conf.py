"""Sphinx's settings for `make docs`. The site loads nothing from the network."""

import html
import re
from importlib.metadata import version as installed_version

import ziamath
from docutils import nodes

project = html_title = "leoopt"
version = release = installed_version("leoopt")
extensions = ["myst_parser", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_math_renderer = "svg"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"

ziamath.config.svg2 = False  # each drawing stands alone, with no ids that could clash
ziamath.config.math.color = "currentColor"


def _drawn(node, inline):
    """An equation as SVG, so that it needs no script and no font."""
    drawing = ziamath.Latex(node.astext(), size=18, inline=inline)
    label = html.escape(node.astext())
    lowered = f"vertical-align: {drawing.getyofst():.1f}px" if inline else "max-width: 100%"
    return drawing.svg().replace(
        "<svg", f'<svg role="img" aria-label="{label}" style="{lowered}"', 1
    )


def _inline(writer, node):
    writer.body.append(_drawn(node, inline=True))
    raise nodes.SkipNode


def _block(writer, node):
    writer.body.append(f'<p style="text-align: center">{_drawn(node, inline=False)}</p>')
    raise nodes.SkipNode


def _as_lists(app, kind, name, member, options, lines):
    """Docstrings list their names as `name : meaning`, under underlined headings."""
    text = re.sub(r"(?m)^(\w+)\n-{3,}$", r".. rubric:: \1\n", "\n".join(lines))
    text = re.sub(r"(?m)^(\w[\w, ]*) : ", r"\1\n    ", text)
    lines[:] = text.splitlines()


def setup(app):
    app.connect("autodoc-process-docstring", _as_lists)
    app.add_html_math_renderer("svg", (_inline, None), (_block, None))
