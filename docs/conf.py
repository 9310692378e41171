"""Sphinx settings."""

import scclustval

project, release = "scclustval", scclustval.__version__
copyright = "2026, the scclustval developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# A Returns section here is prose and a list of the fields written, not "name : type" pairs.
napoleon_custom_sections = [("Returns", "notes_style")]
