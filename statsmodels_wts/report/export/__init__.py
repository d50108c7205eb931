"""Writers of a report's title, tables and notes for Word, Excel and Great Tables. Each imports its library on use."""

import importlib
from typing import Any


def library(module: str, package: str) -> Any:
    """Import a module, or else say which package to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        advice = f'Install it with: pip install {package}, or "statsmodels-wts[tables]" for all three formats.'
        raise ImportError(f"This format needs {package}. {advice}") from error
