"""The kinds of outcome. Each has one file, which holds all that the layers above the core know of it."""

from .base import Outcome
from .ordinal import Ordinal

KINDS: dict[str, type[Outcome]] = {"ordinal": Ordinal}  # by their tags in saved files
