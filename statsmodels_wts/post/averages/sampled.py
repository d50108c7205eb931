"""Errors for averages whose covariates were sampled too: ``unconditional=True``.

Cluster i's influence on an average m of values m_j, whose shares s_j add up to one, is

    (dm / dparams)' v_i  +  sum_{j in cluster i} s_j (m_j - m)

Under replicate weights the second term is the change in the average itself, under each replicate's weights.

The second terms follow the P derivatives in each gradient, so the chain rule carries both alike. A subgroup has them
for its own clusters alone, so gradients may be combined within a subgroup, but across subgroups only once `linearised`.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.tools.sm_exceptions import EstimationWarning

from ..._core.arrays import Array, summing_matrix
from ..._core.covariance.replicates import replicate_root
from ..._core.covariance.strata import Strata
from ..._core.fit import cluster_influence
from ..._core.workers import working
from ..._fit.inference import ReferenceDistribution
from ..._fit.record import FitRecord
from ..._input.columns import as_numbers, distinct, is_missing, match_labels, plain, take
from ..._input.messages import Notes, listing, warn
from ..._input.roles import source_names
from ..._input.sampling.groups import encode_ids
from ..._input.sampling.replicates import read_factors
from ..hypotheses.joint import Linearised
from .own_terms import WithOwnTerms
from .query import role_columns

FEW = 1000  # estimates, up to which their whole covariance is formed at once


def sampled_rows(
    record: FitRecord, data: Any, complete: Array, subgroup: Array, shares: Array
) -> "ClusteredRows | ReplicatedRows":
    """Find how the `complete` rows of data, or else the rows used, were sampled. Each has a share in its subgroup."""
    if not record.has_data:
        raise ValueError("unconditional=True needs the fit's rows, which remove_data took out. Refit the model.")
    if record.settings.cov_type == "naive":
        raise ValueError("unconditional=True cannot be had with cov_type='naive'. Fit with 'robust' or 'cr2'.")
    kind = ClusteredRows if record.description.replicates is None else ReplicatedRows
    return kind(record, data, complete, subgroup, shares)


class ClusteredRows:
    """The clusters in which the rows of an average lie: those of the fit, and then any that only `data` has."""

    def __init__(self, record: FitRecord, data: Any, complete: Array, subgroup: Array, shares: Array) -> None:
        self._record, self._data, self._complete = record, data, complete
        self._strata = record.sample.panel.strata
        cluster = record.sample.row_clusters if data is None else self._find_clusters()
        self._n_clusters = max(record.description.n_clusters, cluster.max() + 1)
        added = self._n_clusters - record.description.n_clusters
        self.note = f"{added} cluster(s) of those rows are not in the fit." if added else ""

        # Each subgroup lists its clusters, padded to the longest list.
        pairs, pair = np.unique(subgroup * self._n_clusters + cluster, return_inverse=True)
        of_subgroup, of_cluster = np.divmod(pairs, self._n_clusters)
        place = np.arange(len(pairs)) - np.searchsorted(of_subgroup, of_subgroup)
        self._listed = np.zeros((of_subgroup[-1] + 1, place.max() + 1), dtype=np.int32)
        self._listed[of_subgroup, place] = of_cluster
        self._sums = summing_matrix((of_subgroup * self._listed.shape[1] + place)[pair], shares, self._listed.size)

    def own_terms(self, deviations: Array) -> Array:
        """Return (subgroups, width, any) the second terms, given the rows' m_j - m, (n, width)."""
        return np.asarray(self._sums @ deviations).reshape(*self._listed.shape, -1).swapaxes(1, 2)

    @cached_property
    def _influences(self) -> Array:
        record = self._record
        with working(record.settings.threads) as workers:
            influences = cluster_influence(record.problem, record.fit, record.settings.cov_type, workers)
        return np.pad(influences @ record.to_original.T, ((0, self._n_clusters - len(influences)), (0, 0)))

    def linearised(self, values: Array, gradients: Array, subgroup: Array) -> Linearised:
        """Join k values, their gradients with the second terms, (k, P + any), and their subgroups."""
        record, size = self._record, len(self._record.params)
        rows, places = np.nonzero(gradients[:, size:])
        terms = _defined(gradients[rows, size + places])
        own = sparse.csr_array((terms, (rows, self._listed[subgroup[rows], places])), (len(values), self._n_clusters))
        if self._strata is None:
            return _joined(record, values, gradients, self._influences, own, np.ones(self._n_clusters))
        form, signs = self._strata.form()
        return _joined(record, values, gradients, form @ self._influences, own @ form.T, signs)

    def _find_clusters(self) -> Array:
        sources, known = self._record.description.sources, self._record.sample.row_clusters
        if "groups" not in sources and "cluster" not in sources:
            raise ValueError(
                "unconditional=True cannot match the rows of data to a fit without ids. Give each row an id, as with "
                "data.assign(id=range(len(data))), and refit with groups='id' and cov_struct='independence'."
            )
        try:
            sampled = ["strata"] * ("strata" in sources) + ["cluster" if "cluster" in sources else "groups"]
            cluster = self._look_up(sampled, known)
        except ValueError:  # the groups alone will do, if the fit has them all
            if "groups" not in sources or (cluster := self._look_up(["groups"], known)).max() > known.max():
                raise
        if self._strata is not None and cluster.max() > known.max():
            of_cluster = np.pad(self._strata.of_cluster, (0, cluster.max() - known.max()))
            added = cluster > known.max()
            if "strata" in sources:
                of_cluster[cluster[added]] = self._look_up(["strata"], self._strata.of_cluster[known])[added]
            counted = np.bincount(of_cluster)
            sizes, sampled = np.pad(
                np.broadcast_arrays(self._strata.sizes, self._strata.sampled),
                ((0, 0), (0, len(counted) - len(self._strata.sizes))),
            )
            self._strata = Strata(of_cluster, np.maximum(sizes, counted), sampled)
        return cluster

    def _look_up(self, roles: list[str], numbers: Array) -> Array:
        """Give each row of data the number of the fit's rows with the same ids. Other ids get the next numbers."""
        sample, parts = self._record.sample, []
        for role in roles:
            for name, given in _columns(self._record, self._data, role).items():
                if is_missing(given)[self._complete].any():
                    raise ValueError(f"unconditional=True needs the {role} of every row of data, but some are missing.")
                values = plain(given, self._complete)
                (fitted, known), (own, labels) = distinct(sample.variables[name]), distinct(values)
                places = match_labels(labels, known.tolist())
                places = np.where(places < 0, len(known) + np.arange(len(labels)), places)
                parts.append(pd.Series(np.concatenate([fitted, places[own]])))
        codes, ids = encode_ids(parts)
        by_id = np.full(len(ids), -1)
        by_id[codes[: len(numbers)]] = numbers
        by_id[by_id < 0] = numbers.max() + 1 + np.arange((by_id < 0).sum())
        return np.asarray(by_id[codes[len(numbers) :]])


class ReplicatedRows:
    """The replicate weights of the rows of an average."""

    def __init__(self, record: FitRecord, data: Any, complete: Array, subgroup: Array, shares: Array) -> None:
        weights, roots = record.sample.panel.replicates, record.fit.replicates
        if weights is None or roots is None:
            raise ValueError("unconditional=True needs the replicates' refits, but the fit did not converge.")
        self._record, self._roots, self._about_mean = record, roots, weights.about_mean
        self._counted = np.flatnonzero(shares)
        self._subgroup, self._shares = subgroup[self._counted], shares[self._counted]
        self._factors, self._columns = weights.factors, self._counted
        if data is not None:
            self._factors = self._read(data, np.flatnonzero(complete)[self._counted])
            self._columns = np.arange(len(self._counted))
        self._totals = np.array([np.bincount(self._subgroup, self._weights(row)) for row in self._factors])
        self.note = ""
        if count := np.count_nonzero((self._totals == 0).any(axis=0)):
            self.note = f"{count} subgroup(s) have no rows under some replicates, so their errors are too small."
            warn(f"{self.note} Merge such a subgroup with another.", EstimationWarning)

    def _read(self, data: Any, rows: Array) -> Array:
        """Return the factors of some rows of data, from its columns of the same names as the fit's."""
        record, weights = self._record, np.ones(len(rows))
        if "weights" in record.description.sources:
            (given,) = _columns(record, data, "weights").values()
            weights = as_numbers(take(given, rows), "weights")
        if not (weights > 0).all():
            raise ValueError(
                "unconditional=True needs a positive weight in each row of data that counts. Drop the rest."
            )
        return read_factors(_columns(record, data, "replicates"), rows, weights, Notes())

    def _weights(self, factors: Array) -> Array:
        return np.asarray(self._shares * factors[self._columns])

    def own_terms(self, deviations: Array) -> Array:
        """Return (subgroups, width, R) the second terms, given the rows' m_j - m, (n, width)."""
        deviations = deviations[self._counted]
        sums = np.array([summing_matrix(self._subgroup, self._weights(row)) @ deviations for row in self._factors])
        return np.moveaxis(sums / np.where(self._totals > 0, self._totals, np.inf)[..., None], 0, 2)

    def linearised(self, values: Array, gradients: Array, subgroup: Array) -> Linearised:
        """Join k values and their gradients with the second terms, (k, P + R)."""
        record, roots = self._record, self._roots
        own = replicate_root(_defined(gradients[:, len(record.params) :]).T, roots.coefficients, self._about_mean)
        of_params = roots.params @ record.to_original.T
        return _joined(record, values, gradients, of_params, sparse.csr_array(own.T), np.ones(len(own)))


def _columns(record: FitRecord, data: Any, role: str) -> dict[Any, pd.Series]:
    """Return the `role_columns`, or refuse data without them."""
    if (columns := role_columns(record, data, role)) is None:
        names = source_names(record.description.sources[role])
        advice = f"Add the column {listing(names)}" if names else f"Refit with a column's name in {role}="
        raise ValueError(f"unconditional=True needs the {role} of the rows of data. {advice}, or leave out data=.")
    return columns


def _defined(terms: Array) -> Array:
    """Set terms that are not finite to zero, so that one undefined estimate does not spoil the rest."""
    return np.asarray(np.nan_to_num(terms, posinf=0.0, neginf=0.0))


def _joined(
    record: FitRecord, values: Array, gradients: Array, of_params: Array, own: sparse.csr_array, signs: Array
) -> Linearised:
    """Join values with their errors, given the units' terms for the parameters, (units, P), and their `own`."""
    size, signed = len(record.params), signs[:, None] * of_params
    found = WithOwnTerms(
        values,
        gradients[:, :size].copy(),
        of_params.T @ signed,
        _OfParameters(record.distribution, size),
        with_params=own @ signed,
        root=own,
        signs=signs,
    )
    return found.dense if len(values) <= FEW else found


class _OfParameters(ReferenceDistribution):
    """The fit's distribution, for gradients that go on beyond its parameters."""

    def __init__(self, fitted: ReferenceDistribution, size: int) -> None:
        self._fitted, self._size, self.letter, self.name = fitted, size, fitted.letter, fitted.name
        self.most_hypotheses = fitted.most_hypotheses

    @property
    def needs_rows(self) -> bool:
        return self._fitted.needs_rows

    def dof(self, gradients: Array) -> Array:
        return self._fitted.dof(gradients[..., : self._size])

    def joint_dof(self, rows: Array) -> tuple[float, float]:
        return self._fitted.joint_dof(rows[:, : self._size])
