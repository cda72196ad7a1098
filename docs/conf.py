"""Sphinx settings. The API reference imports the package, and so needs DOLFINx."""

from importlib.metadata import version as installed_version

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

project = "dolfinx_eshelby"
author = "the dolfinx_eshelby developers"
release = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
