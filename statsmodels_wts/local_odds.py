"""The local odds ratio working structure, for statsmodels' OrdinalGEE."""

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack
from statsmodels.genmod.cov_struct import CovStruct
from statsmodels.genmod.generalized_estimating_equations import OrdinalGEE
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ._core import odds_tables
from ._core.arrays import Array
from ._input import options
from ._input.checks.structure import MOST_DENSE
from ._input.messages import listing, warn

STRUCTURES = ("uniform", "category.exch")
BATCH_CELLS = 100_000  # the tables of about this many cells are scaled together


class LocalOddsRatio(CovStruct):
    """The local odds ratio structure of Touloumis, Agresti and Kateri (2013), for statsmodels' ``OrdinalGEE``.

    The responses at each pair of visits are cross-tabulated, and a log-linear model gives the odds ratio of every
    2 x 2 block of adjacent categories one value. This is done once, before the GEE, and takes no account of covariates.

    Parameters
    ----------
    structure : {"uniform", "category.exch"}
        One odds ratio for all pairs of visits, or one for each pair.

    Attributes
    ----------
    dep_params : ndarray
        The one odds ratio, or those of the visits 12, 13, ..., 23, ... in order of time.

    Notes
    -----
    ``OrdinalGEE`` needs complete rows, and its ``time`` as a column: ``time=data[["week"]]``. Rows may then come in any
    order and visits may be missed. Without ``time``, a group's rows are taken as its first, second, ... visit.

    Each model takes its own copy, ``results.cov_struct``, so one instance can serve several fits.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from statsmodels_wts import LocalOddsRatio, datasets
    >>> data = datasets.load_arthritis().dropna()
    >>> model = sm.OrdinalGEE.from_formula("y ~ 0 + trt", "id", data, time=data[["time"]], cov_struct=LocalOddsRatio())
    >>> print(model.fit().cov_struct.summary())
    Local odds ratio: 2.257
    """

    def __init__(self, structure: str = "uniform") -> None:
        super().__init__()
        self.structure = options.choice("structure", structure, STRUCTURES)

    def __repr__(self) -> str:
        return f"LocalOddsRatio({self.structure!r})"

    def initialize(self, model: OrdinalGEE) -> None:
        """Estimate the odds ratios from the model's data. ``OrdinalGEE`` calls this when it is built."""
        _check_model(model)
        pairs = _RowPairs(model)
        y = np.concatenate(model.endog_li).reshape(-1, pairs.n_categories - 1).sum(axis=1).astype(int)
        self.dep_params = np.exp(_log_odds_ratios(pairs, y, shared=self.structure == "uniform"))
        self.model, self._pairs = model, pairs
        self.cov_adjust: list[int] = []
        self._batch: dict[int, tuple[Array, Array, Array]] = {}
        self._starts: dict[tuple[int, int], Array] = {}
        # A later model will initialize this instance again, which must not reach the present one.
        model.cov_struct = copy.copy(self)

    def update(self, params: Array) -> None:
        """Do nothing, since the odds ratios do not depend on the regression's parameters."""

    def covariance_matrix(self, endog_expval: Array, index: int) -> tuple[Array, bool]:
        """Give the working covariance of group `index` at these means, and False: it is not a correlation."""
        if index not in self._batch or self._batch[index][0] is not endog_expval:
            self._fill_batch(endog_expval, index)
        _, between, within = self._batch[index]
        rows, cuts = within.shape[:2]
        first, second = _pairs_among(rows)
        own = np.arange(rows)
        covariance = np.empty((rows, cuts, rows, cuts))
        covariance[first, :, second] = between
        covariance[second, :, first] = between.swapaxes(1, 2)
        covariance[own, :, own] = within
        return covariance.reshape(rows * cuts, rows * cuts), False

    def covariance_matrix_solve(self, expval: Array, index: int, stdev: Array, rhs: Sequence[Array]) -> Any:
        """Solve with the working covariance, as ``CovStruct`` does but with less overhead for each group."""
        factor, indefinite = lapack.dpotrf(self.covariance_matrix(expval, index)[0].T, overwrite_a=True, clean=False)
        if indefinite:
            return super().covariance_matrix_solve(expval, index, stdev, rhs)
        self.cov_adjust.append(0)
        return [lapack.dpotrs(factor, values)[0] for values in rhs]

    def _fill_batch(self, means: Array, index: int) -> None:
        """Compute the covariances of group `index` and of those that follow, which GEE will ask for next."""
        pairs, fitted = self._pairs, getattr(self.model, "cached_means", None)
        stop, all_means = index + 1, [means]
        if fitted and fitted[index][0] is means:
            room = pairs.pair_starts[index] + BATCH_CELLS // pairs.n_categories**2
            stop = max(stop, int(np.searchsorted(pairs.pair_starts, room, "right")) - 1)
            all_means = [mean for mean, _ in fitted[index:stop]]
        above = np.concatenate(all_means).reshape(-1, pairs.n_categories - 1).T
        probabilities = odds_tables.shares(-np.diff(above, axis=0, prepend=1, append=0))

        row_starts, pair_starts = pairs.row_starts[index : stop + 1], pairs.pair_starts[index : stop + 1]
        batch = slice(pair_starts[0], pair_starts[-1])
        phi = np.log(np.atleast_1d(self.dep_params))
        if self.structure != "uniform":
            phi = phi[pairs.table[batch]]
        first = probabilities.take(pairs.first[batch] - row_starts[0], axis=1)
        second = probabilities.take(pairs.second[batch] - row_starts[0], axis=1)
        tables, self._starts[index, stop] = odds_tables.scale(phi, first, second, self._starts.get((index, stop)))
        between = np.split(odds_tables.between_rows(tables), pair_starts[1:-1] - pair_starts[0])
        within = np.split(odds_tables.within_rows(probabilities), row_starts[1:-1] - row_starts[0])
        self._batch = dict(enumerate(zip(all_means, between, within, strict=True), index))

    def summary(self) -> str:
        """Describe the structure and its estimates.

        Returns
        -------
        str
            One line, or one for each pair of visits.
        """
        if self.dep_params is None:
            return f"{self!r}, not fitted"
        if self.structure == "uniform":
            return f"Local odds ratio: {np.ravel(self.dep_params)[0]:.3f}"
        name = self._pairs.name
        return "\n".join(f"Local odds ratio, {name(table)}: {value:.3f}" for table, value in enumerate(self.dep_params))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_batch": {}, "_starts": {}}


class _RowPairs:
    """The pairs of rows within the groups of an OrdinalGEE, which holds each row once for every cutpoint.

    Rows and pairs run group by group, and `row_starts` and `pair_starts` say where each group's begin. A pair is
    the rows `first` and `second`. Its `table` numbers its two visits, in the order 12, 13, ..., 23, ...
    """

    def __init__(self, model: OrdinalGEE) -> None:
        self.n_categories = len(model.endog_values)
        cuts = self.n_categories - 1
        sizes = np.array([len(rows) for rows in model.endog_li]) // cuts
        if sizes.max() * cuts > MOST_DENSE:
            raise ValueError(
                f"A group has {sizes.max():,} rows and {cuts} cutpoints, and the limit for their product under "
                f"LocalOddsRatio is {MOST_DENSE:,}. Check that groups names the subject, or merge categories."
            )
        self.row_starts = np.append(0, np.cumsum(sizes))
        self.pair_starts = np.append(0, np.cumsum(sizes * (sizes - 1) // 2))
        starts = self.row_starts[:-1]
        self.first, self.second = np.hstack([_pairs_among(n) + start for n, start in zip(sizes, starts, strict=True)])

        self.timed = model.time_orig is not None
        position = np.arange(sizes.sum()) - np.repeat(starts, sizes)
        times = np.concatenate(model.time_li)[::cuts, 0] if self.timed else position + 1
        self.times, self.visit = np.unique(times, return_inverse=True)
        earlier, later = np.sort([self.visit[self.first], self.visit[self.second]], axis=0)
        if (repeated := self.first[earlier == later]).size:
            label = model.group_labels[np.searchsorted(self.row_starts, repeated[0], "right") - 1]
            raise ValueError(
                f"Group {listing([label])} has two rows at time {times[repeated[0]]:.15g}. LocalOddsRatio needs one "
                "row for each visit. Correct the times, or leave time out to take each group's rows in order."
            )
        partners = np.arange(len(self.times))[::-1]  # how many visits follow each
        self.table_starts = np.cumsum(partners) - partners
        self.table = self.table_starts[earlier] + later - earlier - 1

    def name(self, table: int) -> str:
        earlier = np.searchsorted(self.table_starts, table, "right") - 1
        first, second = self.times[[earlier, table - self.table_starts[earlier] + earlier + 1]]
        return f"visits {first:.15g} and {second:.15g}" + ("" if self.timed else " (in the order of the rows)")

    def counts(self, y: Array) -> tuple[Array, Array]:
        """Return the numbers (L,) and counts (K, K, L) of the tables with two subjects or more."""
        tables, table, subjects = np.unique(self.table, return_inverse=True, return_counts=True)
        usable = subjects > 1
        rows = np.array([self.first, self.second])
        rows = np.where(self.visit[self.first] < self.visit[self.second], rows, rows[::-1])[:, usable[table]]
        counts = np.zeros((self.n_categories, self.n_categories, usable.sum()))
        np.add.at(counts, (*y[rows], (np.cumsum(usable) - 1)[table[usable[table]]]), 1)
        return tables[usable], counts


@lru_cache(64)
def _pairs_among(size: int) -> Array:
    return np.array(np.triu_indices(size, 1))


def _check_model(model: Any) -> None:
    """Refuse what OrdinalGEE lets through and then gets wrong."""
    if not isinstance(model, OrdinalGEE):
        raise ValueError(f"LocalOddsRatio is a structure for OrdinalGEE, not for {type(model).__name__}.")
    given = [values for values in (model.groups_orig, model.time_orig, model.offset_orig) if values is not None]
    if any(len(values) != len(model.endog_orig) for values in given) or pd.isna(model.endog_values).any():
        raise ValueError(
            "OrdinalGEE mishandles rows that have missing values or that subset= leaves out. Drop those rows from the "
            "data first, and give groups, time and offset for the rows that remain."
        )
    if model.time.shape[1] != 1 or not np.isfinite(model.time).all():
        raise ValueError("LocalOddsRatio needs time as one column of numbers, none missing, such as data[['week']].")


def _log_odds_ratios(pairs: _RowPairs, y: Array, shared: bool) -> Array:
    n_tables = int(pairs.table_starts[-1])
    if not len(pairs.table):
        warn(
            "Every group has only one row, so there is no odds ratio to estimate and this is the independence fit. "
            "Check that groups names the subject.",
            SpecificationWarning,
        )
        return np.zeros(1 if shared else 0)
    tables, counts = pairs.counts(y)
    alike, opposite = odds_tables.ordered_pairs(counts)
    if shared and alike.any() and opposite.any():
        return odds_tables.estimate(counts[..., alike | opposite], shared)
    if not shared and (alike & opposite).sum() == n_tables:
        return odds_tables.estimate(counts, shared)

    if shared:
        table = tables[np.argmax(alike | opposite)] if len(tables) else pairs.table[0]
    else:
        fitted = tables[alike & opposite]
        table = np.argmin(np.append(fitted == np.arange(len(fitted)), False))  # the first number that is not there
    advice = "Use OrdinalIndependence()" if shared else "Use LocalOddsRatio('uniform')"
    if table not in tables:
        cause = "fewer than two subjects were seen at both"
        advice += ", or round the times to the planned visits"
    elif alike[tables == table]:
        cause = "both rank the subjects in the same order, ties aside, so the odds ratio is infinite"
    elif opposite[tables == table]:
        cause = "they rank the subjects in reverse order, ties aside, so the odds ratio is zero"
    else:
        cause = "at one of them, everyone seen at both is in the same category"
    others = " No other pair of visits makes up for that." if shared and n_tables > 1 else ""
    raise ValueError(f"The table of {pairs.name(int(table))} cannot be fitted: {cause}.{others} {advice}.")
