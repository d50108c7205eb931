"""The results of a fit: thin classes that hand its record to `post`."""

from .base import WeightedScoresResultsWrapper, record_of
from .count import WeightedScoresCountResults
from .nominal import WeightedScoresNominalResults
from .ordinal import WeightedScoresResults

__all__ = [
    "WeightedScoresCountResults",
    "WeightedScoresNominalResults",
    "WeightedScoresResults",
    "WeightedScoresResultsWrapper",
    "record_of",
]
