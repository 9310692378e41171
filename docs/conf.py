"""Sphinx settings."""

import shutil
from pathlib import Path

import scclustval

# Sphinx reads only its own folder. The notebooks hold their outputs, which `make tutorials` renews.
shutil.copytree(
    Path(__file__).parents[1] / "tutorials", Path(__file__).parent / "tutorials", dirs_exist_ok=True
)

project, release = "scclustval", scclustval.__version__
copyright = "2026, the scclustval developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute", "**/.ipynb_checkpoints"]
nb_execution_mode = "off"
html_theme = "furo"
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# A Returns section here is prose and a list of the fields written, not "name : type" pairs.
napoleon_custom_sections = [("Returns", "notes_style")]
