"""What one fit says in answer to a question about averages, and the labels of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._fit.inference import ReferenceDistribution
from ..._fit.record import FitRecord
from ..._input.messages import without_rows
from ..display.summary import error_notes, fit_warnings
from ..display.survey import covariance_name
from ..hypotheses.joint import Linearised


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Estimates with their labels and notes. A pool combines the answers of its fits into one."""

    cells: pd.Index
    categories: pd.CategoricalIndex | None  # if each cell has an estimate for each of them
    found: Linearised  # on the scale of the intervals
    warnings: list[str]  # those of the fit
    notes: list[str]
    linear: Linearised | None = None  # the same comparisons of x'beta, if a joint test needs them

    @property
    def index(self) -> pd.Index:
        """The label of each estimate."""
        return with_categories(self.cells, self.categories)


def repeated_warnings(record: FitRecord) -> list[str]:
    """Return the warnings of a fit for an answer to repeat. An answer holds no rows, so they quote no ids."""
    return [without_rows(warning) for warning in fit_warnings(record)]


def inference_notes(record: FitRecord) -> list[str]:
    """Say how the errors were found, and when they are not to be trusted."""
    name, strata = covariance_name(record.description, record.settings.cov_type), "strata" in record.description.sources
    return [*error_notes(record), f"Covariance type: {name}{' within strata' * strata}."]


def interval_note(distribution: ReferenceDistribution, alpha: float, scale: str = "") -> str:
    found_on = f", found on the {scale} scale" if scale else ""
    return f"Intervals are at {100 * (1 - alpha):g}%{found_on}. Reference: {distribution.name}."


def as_categories(labels: pd.Index | None, ordered: bool) -> pd.CategoricalIndex | None:
    if labels is None:
        return None
    return pd.CategoricalIndex(pd.Categorical.from_codes(np.arange(len(labels)), labels, ordered), name="category")


def cell_index(columns: Sequence[pd.Index], places: Sequence[Array]) -> pd.Index:
    """Label cells by their `places` in each of the `columns` of distinct values, whose order the levels keep."""
    if not columns:
        return pd.Index(["average"])
    index = pd.MultiIndex(columns, places, names=[values.name for values in columns])
    return index.get_level_values(0) if len(columns) == 1 else index


def crossed(index: pd.Index, labels: pd.Index) -> pd.MultiIndex:
    """Repeat each entry of the index for each of the labels, which become its last level."""
    if isinstance(index, pd.MultiIndex):
        levels, codes = list(index.levels), list(index.codes)
    else:
        places, distinct = index.factorize()
        levels, codes = [distinct], [places]
    codes = [*(np.repeat(own, len(labels)) for own in codes), np.tile(np.arange(len(labels)), len(index))]
    return pd.MultiIndex([*levels, labels], codes, names=[*index.names, labels.name])


def with_categories(index: pd.Index, categories: pd.CategoricalIndex | None) -> pd.Index:
    return index if categories is None else crossed(index, categories)
