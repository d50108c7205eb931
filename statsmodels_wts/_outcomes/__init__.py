"""The kinds of outcome. Each has one file, which holds all that the layers above the core know of it."""

from .base import Outcome
from .count import Count
from .nominal import Nominal
from .ordinal import Ordinal

# By their tags in saved files
KINDS: dict[str, type[Outcome]] = {"ordinal": Ordinal, "count": Count, "nominal": Nominal}
