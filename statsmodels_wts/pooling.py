"""Pooling the fits to several imputations of one data set."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from . import _storage
from ._fit.record import FitRecord, fixed_dof
from ._input import options
from ._input.messages import Notes, listing
from .post import contrasts, prediction
from .post.averages.population import Query
from .post.display.summary import design_notes, error_notes, fit_warnings
from .post.hypotheses import linear, terms
from .post.hypotheses.joint import Linearised
from .post.pooling.agreement import check_alike
from .post.pooling.rubin import Rubin
from .post.ratios import ratios
from .report.tables import Report, Summarised, Table, frame_table
from .results import record_of


def pool(fits: Iterable[Any]) -> "PooledResults":
    """Combine the fits to several imputations of one data set, by Rubin's rules.

    Parameters
    ----------
    fits : iterable of results
        One model, of any kind of outcome, fitted to each completed data set. Parameters are matched by name. Fits whose
        terms or levels differ are refused; messages count the imputations from 1.

    Returns
    -------
    PooledResults
        Estimates, tests and contrasts that allow for the missing values.
    """
    return pool_with_remarks(fits, ())


def pool_with_remarks(fits: Iterable[Any], remarks: Sequence[str]) -> "PooledResults":
    """Do what `pool` does, and have every report of the pool repeat the remarks."""
    if not isinstance(fits, Iterable) or isinstance(fits, str):
        raise ValueError(f"pool needs a list of fits, one for each imputation, not a {type(fits).__name__}.")
    records, model_classes = [], []
    for number, fit in enumerate(fits.values() if isinstance(fits, Mapping) else fits, 1):
        with _in_imputation(number):
            records.append(record_of(fit))
        model_classes.append(type(fit.model))
    if len(records) < 2:
        raise ValueError(f"pool needs the fits to two or more imputations, but has {len(records)}.")
    notes = Notes()
    for message in check_alike(records):
        notes.add(message, ValueWarning)
    return PooledResults(model_classes, records, notes.messages, remarks)


class PooledResults(Summarised):
    """What `pool` returns. Its intervals and tests use t and F with Barnard and Rubin's degrees of freedom.

    Attributes
    ----------
    params, bse, tvalues, pvalues, dof : Series
        In the order of the first fit.
    frac_miss_info : Series
        The share of each parameter's variance that is due to the missing values.
    n_imputations : int
        The number of fits.
    converged : bool
        Whether all of them converged.
    notes : tuple of str
        The warnings of the pooling and of the fits, which the summary repeats.
    remarks : tuple of str
        What the imputations assume, if they came from `impute`.
    """

    def __init__(
        self,
        model_classes: Sequence[type],
        records: Sequence[FitRecord],
        notes: Sequence[str],
        remarks: Sequence[str] = (),
    ) -> None:
        self.remarks = tuple(remarks)
        self._model_classes, self._own_notes = model_classes, list(notes)
        self._records = [_with_finite_dof(record) for record in records]
        first, parts = records[0], []
        for record in self._records:
            places = [record.names.index(name) for name in first.names]
            parts.append(Linearised.of(record, record.params[places], np.eye(len(places))[places]))
        rubin = Rubin(parts)
        self.n_imputations, self.converged = len(records), all(record.converged for record in records)
        self.notes = (*notes, *_notes_of_fits(records))
        # Only the labels, the parameters and the inference of this record are the pool's; its rows are the first fit's.
        self.record = replace(
            first,
            params=rubin.pooled.value,
            cov=rubin.pooled.of_params,
            distribution=rubin,
            settings=replace(first.settings, use_t=True),
            fit=next((record.fit for record in records if not record.converged), first.fit),
        )
        # What summary_col reads of a fit's model.
        self.model = SimpleNamespace(
            endog_names=first.description.response, exog_names=list(first.names), outcome=first.outcome
        )
        estimates = self.record.estimates
        self.params, self.bse, self.dof = map(self._named, (estimates.value, estimates.se, estimates.dof))
        self.tvalues, self.pvalues = self._named(estimates.statistic()), self._named(estimates.pvalues())
        self.frac_miss_info = self._named(rubin.missing_share(np.eye(len(first.names))))

    def __getstate__(self) -> dict[str, Any]:
        """The fits in their saved form, which later releases read. Loading pools them again."""
        return {
            "fits": list(map(_storage.pack_results, self._model_classes, self._records)),
            "notes": self._own_notes,
            "remarks": self.remarks,
        }

    def __setstate__(self, packed: dict[str, Any]) -> None:
        model_classes, records = zip(*map(_storage.unpack_results, packed["fits"]), strict=True)
        PooledResults.__init__(self, model_classes, records, packed["notes"], packed.get("remarks", ()))

    def _named(self, values: Any) -> pd.Series:
        return pd.Series(values, self.record.names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the parameters' intervals of level ``1 - alpha``, in columns 0 and 1."""
        return pd.DataFrame(np.column_stack(self.record.estimates.interval(alpha)), self.record.names)

    def cov_params(self) -> pd.DataFrame:
        """Give the total covariance of the parameters: within the imputations and between them."""
        return pd.DataFrame(self.record.cov, self.record.names, self.record.names, copy=True)

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses one by one, each with degrees of freedom of its own."""
        return linear.t_test(self.record, r_matrix)

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> Any:
        """Test linear hypotheses jointly, by the F statistic D1."""
        return linear.wald_test(self.record, r_matrix, scalar=scalar)

    @options.checks_keywords
    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
        *,
        type: int | None = None,
    ) -> Any:
        """Test each term by D1, with the arguments of `WeightedScoresResults.wald_test_terms`."""
        return terms.test_terms(self.record, skip_single, extra_constraints or (), combine_terms or (), type)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the exponentials of the pooled slopes, under the logit link, with intervals of level ``1 - alpha``."""
        if self.record.outcome.ratio == "rate_ratio":
            raise ValueError("The slopes of a model for counts are not log odds ratios. Use rate_ratios().")
        return ratios(self.record, alpha)

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the exponentials of the pooled slopes, for counts, with intervals of level ``1 - alpha``."""
        if self.record.outcome.ratio != "rate_ratio":
            raise ValueError("Only a model for counts has rate ratios. Use odds_ratios() or contrast().")
        return ratios(self.record, alpha)

    @options.checks_keywords
    def contrast(
        self,
        variable: str | Mapping[str, Any],
        *,
        at: Mapping[str, Any] | pd.DataFrame | None = None,
        by: str | Sequence[str] | None = None,
        scale: str | None = None,
        at_least: Any = None,
        pairs: str = "reference",
        adjust: str | None = None,
        data: Any = None,
        offset: Any = None,
        exposure: Any = None,
        agg_weights: Any = None,
    ) -> contrasts.Contrast:
        """Compare the levels of a variable, with the arguments of `WeightedScoresResults.contrast`.

        Each imputation gives the contrast from its own estimates and its own rows, and these are pooled on the scale
        of the intervals. `data` is one population for all, or a list with a frame for each imputation.
        """
        found = []
        for number, record, query in self._each(Query(data, offset, exposure, at, by, agg_weights)):
            with _in_imputation(number, quiet=number == 1):
                found.append(contrasts.compare(record, variable, query, scale, at_least, pairs))
        pooled = _pooled([each.index for each in found], [each.found for each in found])
        linear = [each.linear for each in found if each.linear is not None]
        note = f"Found in each of {self.n_imputations} imputations, and then pooled by Rubin's rules."
        together = replace(
            found[0],
            found=pooled,
            linear=Rubin(linear).pooled if linear else None,
            warnings=self._warnings(),
            notes=[*found[0].notes, note, *self.remarks],
        )
        return contrasts.Contrast(self.record, together, adjust)

    @options.checks_keywords
    def get_prediction(
        self,
        data: Any = None,
        which: str | None = None,
        *,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | pd.DataFrame | None = None,
        average: bool = False,
        agg_weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> prediction.Prediction:
        """Pool averaged predictions as `contrast` does. The arguments are `WeightedScoresResults.get_prediction`'s."""
        if not average and by is None and at is None and agg_weights is None:
            raise ValueError("Pooled predictions are averages. Give at=, by= or average=True.")
        found = []
        for number, record, query in self._each(Query(data, offset, exposure, at, by, agg_weights)):
            with _in_imputation(number, quiet=number == 1):
                found.append(prediction.averages(record, query, which))
        quantities, indexes, parts = zip(*found, strict=True)
        return prediction.Prediction(self.record, quantities[0], indexes[0], _pooled(indexes, parts))

    def _warnings(self) -> list[str]:
        return [f"WARNING: {note}" for note in self.notes]

    def _each(self, query: Query) -> Iterator[tuple[int, FitRecord, Query]]:
        frames = [query.data] * self.n_imputations
        if isinstance(query.data, list | tuple) and all(hasattr(frame, "columns") for frame in query.data):
            frames = list(query.data)
        if len(frames) != self.n_imputations:
            raise ValueError(f"data has {len(frames)} frames for {self.n_imputations} imputations. Give one for each.")
        for number, (record, frame) in enumerate(zip(self._records, frames, strict=True), 1):
            yield number, record, replace(query, data=frame)

    @options.checks_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the pooled parameters.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``ci_lower``, ``ci_upper``, ``pvalue``, ``dof`` and ``frac_miss_info``.
        """
        limits = self.conf_int(alpha)
        columns = {"estimate": self.params, "se": self.bse, "ci_lower": limits[0], "ci_upper": limits[1]}
        return pd.DataFrame(columns | {"pvalue": self.pvalues, "dof": self.dof, "frac_miss_info": self.frac_miss_info})

    def summary(self, alpha: float = 0.05) -> Report:
        """Give `summary_frame` as a report that prints as text, HTML, LaTeX or CSV."""
        outcome, description = self.record.outcome, self.record.description

        def across(values: Iterable[Any]) -> str:
            return ", ".join(dict.fromkeys(map(str, values)))

        structures = across(record.cov_struct.name for record in self._records)
        cov_types = across(record.settings.cov_type for record in self._records)
        facts = [
            ["Dep. Variable:", description.response, "Imputations:", str(self.n_imputations)],
            ["Link:", outcome.link, "No. Observations:", str(description.n_rows)],
            ["Latent correlation:", structures, "No. clusters:", str(description.n_clusters)],
            ["Covariance type:", cov_types, "Weighted:", str("weights" in description.sources)],
        ]
        frame = self.summary_frame(alpha).rename(columns={"frac_miss_info": "fmi"})
        table = frame_table(frame, {"pvalue": "%.3f", "dof": "%.1f", "fmi": "%.2f"})
        notes = [
            *self._warnings(),
            *self.remarks,
            *outcome.explanation(description.response),
            *design_notes(description),
            f"Pooled by Rubin's rules, with {100 * (1 - alpha):g}% intervals from t with Barnard and Rubin's degrees "
            "of freedom. fmi is the share of the variance that is due to the missing values.",
            *dict.fromkeys(note for record in self._records for note in error_notes(record)),
        ]
        title = f"{outcome.title}, Pooled{'' if self.converged else ': NOT CONVERGED'}"
        return Report(title, [Table(facts, None, "lrlr"), table], notes)


def _with_finite_dof(record: FitRecord) -> FitRecord:
    """A fit that refers to the normal distribution still has only so many clusters."""
    if record.distribution.letter == "t":
        return record
    return replace(record, distribution=fixed_dof(record.setup))


def _notes_of_fits(records: Sequence[FitRecord]) -> list[str]:
    numbers: dict[str, list[int]] = {}
    for number, record in enumerate(records, 1):
        for warning in fit_warnings(record):
            numbers.setdefault(warning.removeprefix("WARNING: "), []).append(number)
    return [
        note if len(found) == len(records) else f"In imputation {listing(found)}: {note}"
        for note, found in numbers.items()
    ]


def _pooled(indexes: Sequence[pd.Index], parts: Sequence[Linearised]) -> Linearised:
    for number, index in enumerate(indexes, 1):
        if index.tolist() != indexes[0].tolist():
            odd = [label for label in index if label not in indexes[0]] or [r for r in indexes[0] if r not in index]
            raise ValueError(
                f"Imputation {number} gives other rows than imputation 1, such as {listing(odd or index, 3)}, since "
                "its data have other values. Name the values to compare, and use at in place of by."
            )
    return Rubin(parts).pooled


@contextmanager
def _in_imputation(number: int, quiet: bool = False) -> Iterator[None]:
    """Name the imputation in an error, unless `quiet`: what fails in the first is the question, not the data."""
    try:
        yield
    except ValueError as error:
        if quiet:
            raise
        raise ValueError(f"In imputation {number}: {error}") from error
