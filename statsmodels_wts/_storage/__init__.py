"""The saved form of models and results: plain Python values under a format version.

A state names no class of pandas or NumPy, and the package's own records are dicts under stable tags. So it opens under
other versions of those libraries, and our classes can move or change. A change to the fields of a saved record needs a
default, or else a new VERSION with a step in `migrations`.
"""

from .files import load, save
from .privacy import without_rows
from .state import pack_model, pack_results, supply, unpack_model, unpack_results

__all__ = ["load", "pack_model", "pack_results", "save", "supply", "unpack_model", "unpack_results", "without_rows"]
