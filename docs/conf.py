"""The manual's site: ``make docs`` writes it to site/."""

import tvp_bayes

project = "tvp-bayes"
release = tvp_bayes.__version__
copyright = "2026, the tvp-bayes developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme = "furo"
html_title = project
