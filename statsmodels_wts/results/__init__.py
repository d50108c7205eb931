"""The results of a fit: thin classes, one for each job, that hand its record to `post`."""

from .base import WeightedScoresResultsWrapper, record_of
from .ordinal import WeightedScoresResults

__all__ = ["WeightedScoresResults", "WeightedScoresResultsWrapper", "record_of"]
