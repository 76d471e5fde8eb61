"""Sphinx settings for `make docs`."""

import jplp

project, release, copyright = "jplp", jplp.__version__, "the jplp authors"
# With the second, the site shows its formulas without a network.
extensions = ["myst_parser", "sphinx-mathjax-offline"]
html_theme, html_title = "furo", "jplp"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
