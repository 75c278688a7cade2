"""Formulas as outlines in the page, set by matplotlib. They need no script, font or network."""

import html

from docutils import nodes
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

#: Units of the outline in the formula's em, and in the em of the text around it.
SIZE, EM = 100, 85
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}


def _svg(formula: str) -> str:
    tex = " ".join(formula.split())
    outline = TextPath((0, 0), f"${tex}$", SIZE, FontProperties(math_fontfamily="stix"))
    left, bottom, width, height = outline.get_extents().padded(2).bounds
    strokes = "".join(
        _COMMANDS[code] + " ".join(f"{value:.1f}" for value in points) if code in _COMMANDS else "Z"
        for points, code in outline.iter_segments(simplify=False)
    )
    return (
        f'<svg role="img" aria-label="{html.escape(tex)}" fill="currentColor" '
        f'viewBox="{left:.1f} {-bottom - height:.1f} {width:.1f} {height:.1f}" '
        f'style="width: {width / EM:.2f}em; max-width: 100%; vertical-align: {bottom / EM:.2f}em">'
        f'<path transform="scale(1 -1)" d="{strokes}"/></svg>'
    )


def _inline(page: HTML5Translator, node: nodes.math) -> None:
    page.body.append(_svg(node.astext()))
    raise nodes.SkipNode


def _block(page: HTML5Translator, node: nodes.math_block) -> None:
    formula = _svg(node.astext().replace(r"\frac", r"\dfrac"))
    page.body.append(f'<p style="text-align: center; margin: 1em 0">{formula}</p>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("outlines", (_inline, None), (_block, None))
