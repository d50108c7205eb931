"""Averages over the rows that a question is about. Predictions, effects and contrasts all come from here."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._core.arrays import Array, summing_matrix
from ..._fit.record import FitRecord
from ..._input.columns import distinct
from ..._input.label_order import in_order
from ..._input.messages import Notes, listing, warn
from ..._outcomes.base import Quantity
from ..hypotheses.joint import Linearised
from .answer import cell_index
from .changes import fitted_levels
from .domains import Domains, read_domains
from .query import (
    Query,
    grouping,
    offset_notes,
    read_agg_weights,
    read_by,
    read_rows,
    read_scenarios,
    require_variables,
)
from .sampled import sampled_rows
from .targets import Target


class Averages(NamedTuple):
    values: Array  # (cells, width)
    gradients: Array  # (cells, width, P), or if unconditional (cells, width, P + any): see `sampled`
    quantity: Quantity  # of the last scenario, for its labels and limits


class Population:
    """Rows with a share each, in cells: every scenario of `at`, and within it every subgroup of `by`.

    The `varied` variables will be set by the caller, so the data need not hold them.
    """

    def __init__(self, record: FitRecord, query: Query, varied: Sequence[str] = ()) -> None:
        self._record, self._query = record, query
        self.set_names, self.scenarios = read_scenarios(query.at)
        self.by_names = read_by(query.by, self.set_names)
        require_variables(record, self.set_names, "at")
        optional = [*self.set_names, *varied]
        self.rows = read_rows(record.setup, query.data, query.offset, query.as_matrix, optional, query.exposure)

        keys = [self._in_order(name) for name in self.by_names]
        counted = np.ones(len(self.rows.offset), dtype=bool)
        for codes, _ in keys:
            counted &= codes >= 0
        _note_incomplete(len(self.rows.index), int(counted.sum()))
        self._subgroup = np.zeros(len(counted), dtype=int)
        for codes, labels in keys:
            combined = self._subgroup[counted] * len(labels) + codes[counted]
            self._subgroup[counted] = np.unique(combined, return_inverse=True)[1]
        examples = np.empty(self._subgroup.max() + 1, dtype=int)  # a row of each subgroup
        examples[self._subgroup[counted]] = np.flatnonzero(counted)
        self.cells = self._label_cells([(codes[examples], labels) for codes, labels in keys], len(examples))

        weights = counted * read_agg_weights(record, self.rows, query)
        totals = np.bincount(self._subgroup, weights)
        if not totals.all():
            raise ValueError("agg_weights is zero for every row of an average. Give some row of each a weight.")
        self._shares, self._n_rows = weights / totals[self._subgroup], int(np.count_nonzero(weights))
        rows = record, query.data, self.rows.complete, self._subgroup
        self._sampled = sampled_rows(*rows, self._shares) if query.unconditional else None
        has_domains = self.by_names and record.description.n_strata and record.distribution.letter == "t"
        self._domains = read_domains(*rows, weights > 0) if has_domains else ""
        self._set = optional
        self.cautions = Notes()  # about these averages

    def _in_order(self, name: str) -> tuple[Array, pd.Index]:
        """Return a column of `by` as codes, -1 where it is missing, and labels in the model's order."""
        codes, labels = distinct(pd.Series(grouping(self.rows, self._query.data, name)))
        if fitted := fitted_levels(name, self.rows.design):
            codes, labels = in_order(codes, labels, fitted[0])
        return codes, pd.Index(labels.tolist(), name=name, tupleize_cols=False)

    def _label_cells(self, subgroups: list[tuple[Array, pd.Index]], count: int) -> pd.Index:
        columns, places = [], []
        for name in self.set_names:
            codes, labels = pd.Index([scenario[name] for scenario in self.scenarios], tupleize_cols=False).factorize()
            columns.append(labels.rename(name))
            places.append(np.repeat(codes, count))
        for codes, labels in subgroups:
            columns.append(labels)
            places.append(np.tile(codes, len(self.scenarios)))
        return cell_index(columns, places)

    def average(self, target: Target, setting: Mapping[str, Any] | None = None, per: Array | float = 1.0) -> Averages:
        """Average a prediction in each cell, with more variables set, and each row's value divided by `per`."""
        weights = summing_matrix(self._subgroup, self._shares / per)
        weights.eliminate_zeros()  # a row without a weight may have no prediction
        if weights.nnz == np.prod(weights.shape):  # one average of all rows
            weights = weights.toarray()
        values, gradients = [], []
        for scenario in self.scenarios:
            rows = self.rows.setting({**scenario, **(setting or {})})
            x, offset = rows.x, rows.offset
            if np.isnan(x).any():
                raise ValueError(
                    "A term has no value in some rows, as for the log of a negative number, so there is no average. "
                    "Drop those rows, or check the values in at."
                )
            if target.which == "linear" and self._sampled is None:  # its average is its value at the average row
                quantity = target.quantity(self._record.outcome, self._record.params, weights @ x, weights @ offset)
                value, gradient = quantity.values(), quantity.gradients(slice(None))
            else:
                quantity = target.quantity(self._record.outcome, self._record.params, x, offset)
                value, gradient = quantity.totals(weights)
            if self._sampled is not None:
                deviations = quantity.values() / np.reshape(per, (-1, 1)) - value[self._subgroup]
                deviations[self._shares == 0] = 0.0
                gradient = np.concatenate([gradient, self._sampled.own_terms(deviations)], axis=2)
            values.append(value)
            gradients.append(gradient)
        return Averages(np.vstack(values), np.vstack(gradients), quantity)

    def linearised(self, values: Array, gradients: Array) -> Linearised:
        """Join functions of the averages, (cells, ...), and their gradients with the covariance that is asked for."""
        cell = np.arange(values.size) * len(self.cells) // max(values.size, 1)
        subgroup = cell % (self._subgroup.max() + 1)
        if self._sampled is None:
            found = Linearised.of(self._record, values, gradients)
        else:
            found = self._sampled.linearised(values.ravel(), gradients.reshape(values.size, -1), subgroup)
        if isinstance(self._domains, Domains):
            return replace(found, distribution=self._domains.distribution, domain_dof=self._domains.dof[subgroup])
        return found

    def notes(self, varied: Sequence[str] = ()) -> list[str]:
        """Say what the averages are over, with which weights, offset and exposure, and what their errors allow for."""
        query, sources = self._query, self._record.description.sources
        rows = f"the {self._n_rows} row{'s' * (self._n_rows > 1)} {'used' if query.data is None else 'given'}"
        within = f", within each level of {' and '.join(map(str, self.by_names))}" if self.by_names else ""
        if isinstance(query.agg_weights, str) or np.ndim(query.agg_weights):
            weighted = f"weighted by {query.agg_weights if isinstance(query.agg_weights, str) else 'agg_weights'}"
        elif query.agg_weights is None and self.rows.weights is not None:
            weighted = "with the weights of the fit"
        else:
            weighted = "counted equally" + ", without the weights of the fit" * ("weights" in sources)
        covariates = "The covariates count as fixed."
        if self._sampled is not None:
            covariates = "The errors are unconditional: they allow for the covariates having been sampled."
            covariates = f"{covariates} {self._sampled.note}".strip()
        moved = [
            f"{name} is also the {role}, and moves there too. To hold that fixed, pass {role}=."
            for role, name in (("offset", self.rows.offset_source), ("exposure", self.rows.exposure_source))
            if name in varied
        ]
        offsets = offset_notes(self._record, query, self.set_names)
        over = " ".join([f"Averaged over {rows}{within}, {weighted}.", *offsets, covariates])
        domains = self._domains.note if isinstance(self._domains, Domains) else self._domains
        cautions = [f"WARNING: {caution}" for caution in self.cautions.messages]
        return [note for note in (*cautions, over, self._constants_note(), *moved, domains) if note]

    def _constants_note(self) -> str:
        """Name the variables that varied in the fit and are constant in these rows, as time is in the first visits."""
        record, rows, counted, held = self._record, self.rows, self._shares > 0, []
        if self._query.data is None and counted.all():
            return ""
        fitted = record.sample.variables if record.has_data else {}
        for name in rows.design.variables:
            values = rows.variables.get(name)
            if name in self._set or not isinstance(values, pd.Series) or not _is_constant(values[counted]):
                continue
            if name not in fitted or not _is_constant(fitted[name]):
                held.append(f"{name} = {listing(values[counted].iloc[:1])}")
        if not held:
            return ""
        return (
            f"All these rows have {', '.join(held)}, so the answer holds there only. To choose other values, use at=."
        )


def _is_constant(values: pd.Series) -> bool:
    return bool(values.nunique(dropna=False) == 1)


def _note_incomplete(given: int, counted: int) -> None:
    if not counted:
        raise ValueError("No rows are left to average over: each has a missing value, or no weight.")
    if counted < given:
        warn(f"{given - counted} row(s) have a missing value and are left out of the average.", ValueWarning)
