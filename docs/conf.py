"""Sphinx settings for `make docs`."""

import jplp

project, release, copyright = "jplp", jplp.__version__, "the jplp authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
# The site then shows its formulas without a network.
extensions += ["sphinx-mathjax-offline"]
html_theme, html_title = "furo", "jplp"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "code"
napoleon_use_rtype = False
