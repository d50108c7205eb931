"""The models: a thin public class for each kind of outcome, over one base."""

from .count import WeightedScoresCount
from .nominal import WeightedScoresNominal
from .ordinal import WeightedScoresOrdinal, ordinal_wts

__all__ = ["WeightedScoresCount", "WeightedScoresNominal", "WeightedScoresOrdinal", "ordinal_wts"]
