"""Errors for averages whose covariates were sampled too: ``unconditional=True``.

Cluster i's influence on an average m of values m_j, whose shares s_j add up to one, is

    (dm / dparams)' v_i  +  sum_{j in cluster i} s_j (m_j - m)

The second terms follow the P derivatives in each gradient, one for each cluster, so the chain rule carries both alike.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.covariance.strata import Strata, covariance_root
from ..._core.fit import cluster_influence
from ..._core.workers import working
from ..._fit.inference import ReferenceDistribution
from ..._fit.record import FitRecord
from ..._input.columns import as_frame, column, distinct, has_column, is_missing, match_labels, plain
from ..._input.messages import listing
from ..._input.roles import source_names
from ..._input.sampling.groups import encode_ids
from ..hypotheses.joint import Linearised
from .query import is_frame


class SampledRows:
    """The clusters in which the rows of an average lie: those of the fit, and then any that only `data` has."""

    def __init__(self, record: FitRecord, data: Any, complete: Array) -> None:
        if not record.has_data:
            raise ValueError("unconditional=True needs the fit's rows, which remove_data took out. Refit the model.")
        if record.settings.cov_type == "naive":
            raise ValueError("unconditional=True cannot be had with cov_type='naive'. Fit with 'robust' or 'cr2'.")
        self._record, self._data, self._complete = record, data, complete
        self._strata = record.sample.panel.strata
        self.cluster = record.sample.row_clusters if data is None else self._find_clusters()
        self.n_clusters = max(record.description.n_clusters, self.cluster.max() + 1)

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
            of_cluster[cluster[added]] = self._look_up(["strata"], self._strata.of_cluster[known])[added]
            counted = np.bincount(of_cluster)
            sizes = np.pad(self._strata.sizes, (0, len(counted) - len(self._strata.sizes)))
            self._strata = Strata(of_cluster, np.maximum(sizes, counted))
        return cluster

    def _look_up(self, roles: list[str], numbers: Array) -> Array:
        """Give each row of data the number of the fit's rows with the same ids. Other ids get the next numbers."""
        sample, parts = self._record.sample, []
        for role in roles:
            for name, values in self._columns(role).items():
                (fitted, known), (own, labels) = distinct(sample.variables[name]), distinct(values)
                places = match_labels(labels, known.tolist())
                places = np.where(places < 0, len(known) + np.arange(len(labels)), places)
                parts.append(pd.Series(np.concatenate([fitted, places[own]])))
        codes, ids = encode_ids(parts)
        by_id = np.full(len(ids), -1)
        by_id[codes[: len(numbers)]] = numbers
        by_id[by_id < 0] = numbers.max() + 1 + np.arange((by_id < 0).sum())
        return np.asarray(by_id[codes[len(numbers) :]])

    def _columns(self, role: str) -> dict[Any, pd.Series]:
        names = source_names(self._record.description.sources[role])
        frame = as_frame(self._data) if is_frame(self._data) else pd.DataFrame()
        if not names or not all(has_column(frame, name) for name in names):
            advice = f"Add the column {listing(names)}" if names else f"Refit with a column's name in {role}="
            raise ValueError(f"unconditional=True needs the {role} of the rows of data. {advice}, or leave out data=.")
        columns = {name: column(frame, name, role) for name in names}
        if any(is_missing(values)[self._complete].any() for values in columns.values()):
            raise ValueError(f"unconditional=True needs the {role} of every row of data, but some are missing.")
        return {name: plain(values, self._complete) for name, values in columns.items()}

    def linearised(self, values: Array, gradients: Array) -> Linearised:
        """Join values, (...), and their gradients with the clusters' own terms, (..., P + clusters)."""
        record, size = self._record, len(self._record.params)
        gradients = gradients.reshape(values.size, -1)
        with working(record.settings.threads) as workers:
            influences = cluster_influence(record.problem, record.fit, record.settings.cov_type, workers)
        influences = np.pad(influences @ record.to_original.T, ((0, self.n_clusters - len(influences)), (0, 0)))
        own = np.nan_to_num(gradients[:, size:].T, posinf=0.0, neginf=0.0)  # one undefined row must not spoil the rest
        root = covariance_root(np.hstack([influences, own]), self._strata)
        # Each value's sum of its own terms counts as one more parameter.
        gradients = np.hstack([gradients[:, :size], np.eye(values.size)])
        return Linearised(values.ravel(), gradients, root.T @ root, _OfParameters(record.distribution, size))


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
