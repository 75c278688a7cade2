"""Sphinx's settings. ``make docs`` builds the site, which loads nothing from the network."""

import sys
from pathlib import Path

import kpzsolve

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project, release = "kpzsolve", kpzsolve.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_click", "formulas", "reference"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # They would turn --Lambda into a dash.

autodoc_default_options = {"members": True, "undoc-members": True, "member-order": "bysource"}
autodoc_preserve_defaults = True
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "outlines"
html_show_search_summary = False  # A page that is opened as a file may not fetch another.
html_show_copyright = html_show_sphinx = html_copy_source = False
