"""A cluster-robust test that the slopes are the same at every cutpoint."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

from ..._core.arrays import Array, inverse_root, positive_inverse
from ..._core.covariance import sandwich
from ..._core.covariance.satterthwaite import Satterthwaite
from ..._core.equations.sums import group_scores
from ..._core.weights.compute import Information, compute_weights, group_information
from ..._core.workers import Workers, working
from ..._fit.inference import hotelling
from ..._fit.record import FitRecord
from ..._input.messages import listing, warn
from ..._outcomes.ordinal import Ordinal
from ..display.survey import units_phrase

SPARSE = 10  # expected rows in a cell


class Statistic(NamedTuple):
    wald: float = np.nan
    eta: float = np.nan  # the degrees of freedom of a CR2 covariance


def test_parallel(record: FitRecord) -> pd.DataFrame:
    """Test all terms together, and then each alone."""
    outcome, design, cov_type = record.outcome, record.description.design, record.settings.cov_type
    assert isinstance(outcome, Ordinal)
    terms = {name: term for name, term in design.terms.items() if not design.has_spread_too(name)}
    if design.n_spread and not terms:
        raise ValueError("There is nothing to test: every term is in the spread too. See wald_test_terms().")
    if outcome.n_cuts < 2 or not terms:
        raise ValueError("There is nothing to test: slopes can differ only with a covariate and 3 or more categories.")
    if not record.converged:
        raise ValueError("The fit did not converge, so its slopes cannot be tested. See the summary for the cause.")
    if outcome.is_long:
        warn(
            f"With {outcome.n_cuts} cutpoints this test has {outcome.n_cuts - 1} degrees of freedom for each slope, "
            "and says little. What usually fails on a long scale is equal spread: refit with the suspected terms in "
            f"spread=, as in spread={next(iter(terms))!r}, and read their rows of wald_test_terms().",
            SpecificationWarning,
        )
    most = record.distribution.most_hypotheses
    sparse, rows, model = _sparse_columns(record), [], None
    with working(record.settings.threads) as workers:
        for chosen in [list(terms), *([term] for term in terms)]:
            columns = [column for term in chosen for column in terms[term].columns]
            df, is_sparse, found = len(columns) * (outcome.n_cuts - 1), bool(sparse[columns].any()), Statistic()
            if df <= most:
                # The overall model serves every term. But "bias_reduced" would have to keep each group's H_i for that.
                if model is None or not model.outcome.by_cut[columns].all() or cov_type == "bias_reduced":
                    model = WiderModel(record, outcome, chosen, workers)
                found = model.test(columns, is_sparse)
            factor, df_denom = 1.0, np.nan
            if cov_type == "cr2":
                factor, df_denom = hotelling(found.eta, df)
            elif df <= most:
                factor, df_denom = record.distribution.joint_dof(np.zeros((df, len(record.params))))
            rows.append((found.wald * (factor / df if record.settings.use_t else 1), df, df_denom, is_sparse))
    table = pd.DataFrame(rows, ["overall", *terms], ["statistic", "df", "df_denom", "sparse"])
    if record.settings.use_t:
        table.insert(3, "pvalue", stats.f.sf(table["statistic"], table["df"], table["df_denom"]))
    else:
        table.insert(3, "pvalue", stats.chi2.sf(table["statistic"], table["df"]))
        del table["df_denom"]
    untested = table.index[table["statistic"].isna()]
    if len(untested):
        warn(
            f"The rows {units_phrase(record.description)} are too few, or some cells too sparse, to test "
            f"{listing(untested)}: the result is NaN. Test a spread instead, or {outcome.fewer_categories}.",
            EstimationWarning,
        )
    return table


def _sparse_columns(record: FitRecord) -> Array:
    """Say for each column whether few rows carry its variance in some category: for a dummy, its rarer level's."""
    sample = record.sample
    x, weights = sample.x, sample.row_weights
    centred = x - np.average(x, axis=0, weights=weights)
    share = (centred / centred.std(axis=0)).T ** 2 * weights
    probabilities = np.nan_to_num(record.outcome.quantity("prob", record.params, x, sample.offset).values())
    return np.asarray(((share @ probabilities) ** 2 < SPARSE * share**2 @ probabilities).any(axis=1))


class WiderModel:
    """The equations of the model in which more terms are nonparallel, at the estimates of the fit.

    The models with fewer of those terms are subspaces of its parameters, so they need no weights of their own.
    """

    def __init__(self, record: FitRecord, fitted: Ordinal, terms: list[str], workers: Workers) -> None:
        self._settings, self._fitted, self._workers, q = record.settings, fitted, workers, fitted.n_cuts
        self.outcome = replace(fitted, nonparallel=tuple({*fitted.nonparallel, *terms}))
        params: Array = np.empty(len(self.outcome.names))
        centred = record.setup.data.to_original @ record.fit.params  # the wider model centres a spread alike
        params[self.outcome.table], params[-q:] = centred[fitted.table], centred[-q:]
        self._margin, self._to_original = self.outcome.standard_margin(record.sample)
        self._panel, self._params = record.problem.panel, np.linalg.solve(self._to_original, params)
        self._latent = record.fit.pairwise.latent(record.problem.dependence, record.fit.damping)
        weights = compute_weights(self._margin, self._panel, self._latent, self._params, workers)
        self._information = weights.information
        self._scores = self._panel.by_cluster(group_scores(self._margin, self._panel, self._params, weights.columns))
        self._kept_parts: dict[int, list[Information]] = {}

    def test(self, columns: list[int], is_sparse: bool) -> Statistic:
        """Take one scoring step with these columns' slopes free to differ, and test that they stay equal."""
        cov_type, panel = self._settings.cov_type, self._panel
        held = self._differences(np.setdiff1d(np.flatnonzero(self.outcome.by_cut & ~self._fitted.by_cut), columns))
        free = np.linalg.qr(held.T, "complete")[0][:, len(held) :]  # (P, fewer) a basis of the parameters that remain
        information, scores = free.T @ self._information @ free, self._scores @ free
        inverse = positive_inverse(information)
        cov = inverse @ free.T @ self._variance @ free @ inverse if is_sparse else inverse

        # Orthonormal contrasts in that model-based covariance, so that neither units nor rare cells upset the algebra
        contrasts = np.linalg.qr(self._differences(np.array(columns)).T)[0].T @ free
        contrasts = inverse_root(contrasts @ cov @ contrasts.T).T @ contrasts
        difference = contrasts @ (self._params @ free + inverse @ scores.sum(axis=0))
        model_based = float(difference @ difference)
        if cov_type == "naive":
            return Statistic(model_based)

        influence = sandwich.influence(cov_type, scores, information, self._parts(free), panel)
        root = panel.covariance_root(influence @ contrasts.T)
        values, vectors = np.linalg.eigh(root.T @ root)
        wald = float(((difference @ vectors) ** 2 / values).sum()) if values[0] > 1e-12 else np.nan
        # A cell that happens to be empty adds nothing to the empirical variance, which then rejects too often. The
        # model-based statistic knows neither clusters nor strata, so it may only lower the result.
        wald = np.minimum(wald, model_based) if is_sparse else wald
        if cov_type != "cr2" or not self._settings.use_t:
            return Statistic(wald)
        variances = None if panel.weights is None else self._parts(free, power=2)
        dof = Satterthwaite(information, self._parts(free), variances, panel, np.eye(len(information)))
        return Statistic(wald, dof.joint(contrasts))

    def _differences(self, columns: Array) -> Array:
        """Return the contrasts, (any, P), between these columns' slopes at neighbouring cutpoints."""
        slopes = self.outcome.table[columns]
        return np.asarray(self._to_original[slopes[:, 1:].ravel()] - self._to_original[slopes[:, :-1].ravel()])

    @cached_property
    def _variance(self) -> Array:
        """Return the variance of the equations under the copula: H at the squares of the weights."""
        if self._panel.weights is None:
            return self._information
        panel = replace(self._panel, weights=self._panel.weights**2)
        return compute_weights(self._margin, panel, self._latent, self._params, self._workers).information

    def _parts(self, basis: Array, power: int = 1) -> Iterator[Information]:
        """Yield the `group_information` in the parameters of a `basis`. Under "cr2" it is computed only once."""
        parts = group_information(self._margin, self._panel, self._latent, self._params, self._workers, power)
        if self._settings.cov_type == "cr2" and power not in self._kept_parts:
            self._kept_parts[power] = list(parts)
        for part in self._kept_parts.get(power, parts):
            yield part.transformed(basis)
