"""The models: a thin public class for each kind of outcome, over one base."""

from .ordinal import WeightedScoresOrdinal, ordinal_wts

__all__ = ["WeightedScoresOrdinal", "ordinal_wts"]
