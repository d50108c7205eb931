"""Sphinx settings."""

import doctest
import sys
from pathlib import Path

import statsmodels_wts

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "statsmodels-wts"
release = statsmodels_wts.__version__
copyright = "2026, the statsmodels-wts developers"

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # puts MathJax in the built manual, which then needs no network
    "numpydoc",
    "page_plots",
]
exclude_patterns = ["_build"]
suppress_warnings = ["ref.citation"]  # a reference that no page cites; an unknown key still warns
html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]

default_role = "py:obj"  # a name in single backquotes links to the API
rst_prolog = ".. currentmodule:: statsmodels_wts\n"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

plot_formats = ["svg"]
plot_include_source = True
plot_html_show_formats = False
plot_html_show_source_link = False

doctest_default_flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
doctest_global_setup = """
import matplotlib
import pandas

matplotlib.use("Agg")
pandas.set_option("display.width", 120, "display.max_columns", 20)
"""
doctest_global_cleanup = """
import matplotlib.pyplot

matplotlib.pyplot.close("all")
"""
