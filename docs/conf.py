"""Sphinx settings."""

import doctest

import statsmodels_wts

project = "statsmodels-wts"
release = statsmodels_wts.__version__
copyright = "2026, the statsmodels-wts developers"

extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

doctest_default_flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
doctest_global_setup = """
import matplotlib
import pandas

matplotlib.use("Agg")
pandas.set_option("display.width", 120, "display.max_columns", 20)
"""
