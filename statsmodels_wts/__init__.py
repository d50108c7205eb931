"""Regression for repeated or clustered ordinal outcomes, by the weighted scores method."""

from . import datasets
from ._input.sampling.replicates import Replicates
from .comparison import compare_gee
from .cov_struct import Autoregressive, Exchangeable, Independence, LatentCovStruct, Stationary, Unstructured
from .dropout import dropout_weights
from .imputation import carry_forward, impute
from .local_odds import LocalOddsRatio
from .model import WeightedScoresCount, WeightedScoresNominal, WeightedScoresOrdinal, ordinal_wts
from .pooling import pool
from .post.display.side_by_side import summary_col
from .results import WeightedScoresCountResults, WeightedScoresNominalResults, WeightedScoresResults
from .selection import select
from .subsets import all_subsets

__version__ = "0.3.0"

__all__ = [
    "Autoregressive",
    "Exchangeable",
    "Independence",
    "LatentCovStruct",
    "LocalOddsRatio",
    "Replicates",
    "Stationary",
    "Unstructured",
    "WeightedScoresCount",
    "WeightedScoresCountResults",
    "WeightedScoresNominal",
    "WeightedScoresNominalResults",
    "WeightedScoresOrdinal",
    "WeightedScoresResults",
    "all_subsets",
    "carry_forward",
    "compare_gee",
    "datasets",
    "dropout_weights",
    "impute",
    "ordinal_wts",
    "pool",
    "select",
    "summary_col",
]
