"""Pooling the fits to several imputations of one data set."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from . import _storage
from ._fit.record import FitRecord, fixed_dof
from ._input import options
from ._input.messages import Notes, listing, without_rows
from .post.averages.query import Query
from .post.averages.targets import Target
from .post.display.labels import shown_parameters
from .post.display.summary import cutpoint_notes, design_notes, error_notes, fit_warnings, in_two_columns, size_facts
from .post.display.survey import covariance_name
from .post.hypotheses import linear, specification
from .post.hypotheses.joint import Linearised
from .post.pooling.agreement import CATEGORIES, check_alike, lacks_a_level, levels_of
from .post.pooling.answers import pooled_answer
from .post.pooling.parameters import WithoutCutpoints, pooled_parameters
from .post.pooling.rubin import Rubin
from .post.ratios import ratios
from .report.tables import Report, Summarised, Table, frame_table
from .results import record_of
from .results.questions import Found, Questions


def pool(fits: Iterable[Any]) -> "PooledResults":
    """Combine the fits to several imputations of one data set, by Rubin's rules.

    Parameters
    ----------
    fits : iterable of results
        One model, of any kind of outcome, fitted to each completed data set. Parameters are matched by name. If a set
        lacks a category or a level, what it cannot estimate is pooled over the others. Messages count the sets from 1.

    Returns
    -------
    PooledResults
        Estimates, tests and contrasts that allow for the missing values.

    Examples
    --------
    >>> from statsmodels_wts import datasets, impute, ordinal_wts, pool
    >>> frames = impute("y ~ C(time) * sec", "id", datasets.load_housing(), time="time", m=3, seed=1).frames()
    >>> pool(ordinal_wts("y ~ sec", "id", frame).fit() for frame in frames).params.index.tolist()
    ['sec', 'cut[0/1]', 'cut[1/2]']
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
    if not remarks and _are_copies(records):
        notes.add(
            f"All {len(records)} fits have the same estimates, so the pool allows for no missing values. Each fit "
            "needs an imputation of its own: an imputer may hand out one frame again and again, so copy each one.",
            ValueWarning,
        )
    return PooledResults(model_classes, records, notes.messages, remarks)


class PooledResults(Questions, Summarised):
    """What `pool` returns. Its intervals and tests use t and F with Barnard and Rubin's degrees of freedom.

    Contrasts, averaged predictions and marginal effects are found in each imputation, from its own estimates and rows,
    and then pooled. Their ``data`` is one population for all, or a list with a frame for each imputation.

    Attributes
    ----------
    params, bse, tvalues, pvalues, dof : Series
        In the order of the first fit. They hold the cutpoints only if all fits share them.
    mc_error : Series
        The Monte Carlo error of each estimate: how much it would vary over other seeds. Answers have it too.
    frac_miss_info : Series
        The share of each parameter's variance that is due to the missing values.
    n_imputations, nobs : int
        The number of fits, and of rows in the first.
    converged : bool
        Whether all of them converged.
    notes : tuple of str
        The warnings of the pooling and of the fits, which the summary repeats.
    remarks : tuple of str
        What the imputations assume, if they came from `impute`.

    Examples
    --------
    >>> from statsmodels_wts import datasets, impute
    >>> imputed = impute("y ~ time * sec", "id", datasets.load_housing(), time="time", m=2, seed=1)
    >>> imputed.pool().contrast("sec", at={"time": 24}).mc_error.shape
    (1,)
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
        first, places = pooled_parameters(records)
        rubin = Rubin([Linearised.of(each, each.params, np.eye(len(each.params))) for each in self._records], places)
        self._counts = pd.Series((places >= 0).sum(axis=0), first.names)  # of the fits behind each estimate
        is_binned = any(record.description.bins is not None for record in records)
        self._bins_differ = is_binned and len({record.description.levels for record in records}) > 1
        self.n_imputations, self.converged = len(records), all(record.converged for record in records)
        self.notes, self.nobs = (*notes, *_notes_of_fits(records)), records[0].description.n_rows
        # Only the labels, the parameters and the inference of this record are the pool's; its rows are one fit's.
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
        self.mc_error = self._named(rubin.mc_error(np.eye(len(first.names))))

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

    def _saved_form(self, remove_data: bool) -> "PooledResults":
        if not remove_data:
            return self
        for record in self._records:
            specification.fill_cache(record)
        bare = [_storage.without_rows(record) for record in self._records]
        return PooledResults(self._model_classes, bare, self._own_notes, self.remarks)

    @property
    def records(self) -> Sequence[FitRecord]:
        """The record of each fit.

        :meta private:
        """
        return self._records

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Give the intervals of level ``1 - alpha``, in columns 0 and 1. `cols` picks parameters by name or place."""
        limits = pd.DataFrame(np.column_stack(self.record.estimates.interval(alpha)), self.record.names)
        return limits.iloc[linear.parameter_places(self.record, cols)]

    def cov_params(self) -> pd.DataFrame:
        """Give the total covariance of the parameters: within the imputations and between them."""
        return pd.DataFrame(self.record.cov, self.record.names, self.record.names, copy=True)

    @options.checks_keywords
    def wald_test(self, r_matrix: Any, scalar: bool = True, *, use_f: bool = True) -> Any:  # type: ignore[override]
        """Test linear hypotheses jointly, by the F statistic D1."""
        if not use_f:
            raise ValueError("A pool has only an F test, which allows for the number of imputations. Leave out use_f.")
        return linear.wald_test(self.record, r_matrix, scalar=scalar)

    f_test = wald_test  # type: ignore[assignment]  # D1 is an F test, and takes no other covariance

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the exponentials of the pooled slopes, under the logit link, with intervals of level ``1 - alpha``."""
        if self.record.outcome.is_count:
            raise ValueError("The slopes of a model for counts are not log odds ratios. Use rate_ratios().")
        return ratios(self.record, alpha)

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the exponentials of the pooled slopes, for counts, with intervals of level ``1 - alpha``."""
        if not self.record.outcome.is_count:
            raise ValueError("Only a model for counts has rate ratios. Use odds_ratios() or contrast().")
        return ratios(self.record, alpha)

    def _answer(self, find: Callable[[FitRecord, Query], Found], query: Query) -> Found:
        """Put the question to each fit, with its own estimates and rows, and pool on the scale of the intervals."""
        levels = [levels_of(record) for record in self._records]
        answers, refusals = {}, []
        for number, (record, data) in enumerate(zip(self._records, self._frames(query.data), strict=True), 1):
            try:
                with _in_imputation(number, quiet=number == 1):
                    answers[number] = find(record, replace(query, data=data))
            except ValueError as error:
                if not lacks_a_level(levels[number - 1], levels):  # which the question may name
                    raise
                refusals.append(error)
        if len(answers) < 2:
            raise refusals[0]
        by_category = next(iter(answers.values())).categories is not None
        if by_category and self._bins_differ:
            raise ValueError(
                "The fits have different bins, so nothing can be pooled for each bin or cutpoint. Ask for a mean, a "
                "median or a quantile, or give a threshold with at_least= or at_most=."
            )
        same_factors = all(each | {CATEGORIES: ()} == levels[0] | {CATEGORIES: ()} for each in levels)
        found = pooled_answer(answers, self.n_imputations, same_factors)
        warnings = [without_rows(warning) for warning in self._warnings()]
        return replace(found, warnings=warnings, notes=[*found.notes, *self.remarks])

    @property
    def bins(self) -> pd.DataFrame | None:
        """The bins of the response, as for one fit; None unless all fits have the same ones."""
        bins = self.record.description.bins
        return None if bins is None or self._bins_differ else bins.frame()

    def _by_row(self, query: Query, target: Target) -> NoReturn:
        raise ValueError("Pooled predictions are averages. Give at=, by= or average=True.")

    def _warnings(self) -> list[str]:
        return [f"WARNING: {note}" for note in self.notes]

    def _frames(self, data: Any) -> Sequence[Any]:
        """Return each imputation's `data`, which is one population for all or a list with a frame for each."""
        if not (isinstance(data, list | tuple) and all(hasattr(frame, "columns") for frame in data)):
            return [data] * self.n_imputations
        if len(data) != self.n_imputations:
            raise ValueError(f"data has {len(data)} frames for {self.n_imputations} imputations. Give one for each.")
        return data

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

    @options.checks_keywords
    def summary(self, alpha: float = 0.05, *, cutpoints: bool | None = None) -> Report:
        """Give `summary_frame` and `mc_error` as a report. Over 20 cutpoints get one line, unless asked for."""
        outcome, description = self.record.outcome, self.record.description

        def across(values: Iterable[Any]) -> str:
            return ", ".join(dict.fromkeys(map(str, values)))

        structures = across(record.cov_struct.name for record in self._records)
        cov_types = across(covariance_name(record.description, record.settings.cov_type) for record in self._records)
        left = {"Dep. Variable:": description.response, "Link:": outcome.link, "Imputations:": str(self.n_imputations)}
        left |= {"Latent correlation:": structures} if "groups" in description.sources else {}
        left |= {"Covariance type:": cov_types, "Weighted:": str("weights" in description.sources)}
        sizes = [size_facts(record.description) for record in self._records]
        facts = in_two_columns(left, {name: across(each[name] for each in sizes) for name in sizes[0]})
        frame = self.summary_frame(alpha).rename(columns={"frac_miss_info": "fmi"}).assign(mc_error=self.mc_error)
        frame = frame.iloc[shown_parameters(outcome, cutpoints)]
        table = frame_table(frame, {"pvalue": "%.3f", "dof": "%.1f", "fmi": "%.2f"})
        notes = [
            *self._warnings(),
            *self.remarks,
            *outcome.explanation(description.response),
            *self._parameter_notes(cutpoints),
            *design_notes(description),
            f"Pooled by Rubin's rules, with {100 * (1 - alpha):g}% intervals from t with Barnard and Rubin's degrees "
            "of freedom. fmi is the share of the variance that is due to the missing values, and mc_error the Monte "
            "Carlo error: about how far another seed would move the estimate.",
            *dict.fromkeys(note for record in self._records for note in error_notes(record)),
        ]
        title = f"{outcome.title}, Pooled{'' if self.converged else ': NOT CONVERGED'}"
        return Report(title, [Table(facts, None, "lrlr"), table], notes)

    def _parameter_notes(self, cutpoints: bool | None) -> list[str]:
        """Say which parameters are not listed, and which rest on fewer than all imputations."""
        notes = cutpoint_notes(self.record, cutpoints)
        if isinstance(self.record.outcome, WithoutCutpoints):
            notes = ["The fits do not share their cutpoints, so those are not pooled. Answers use each fit's own."]
            notes += ["The bins differ too: those above are one fit's."] if self._bins_differ else []
        for count, names in self._counts[self._counts < self.n_imputations].groupby(self._counts):
            notes.append(f"Only {count} of the {self.n_imputations} imputations can estimate {listing(names.index)}.")
        return notes


def _are_copies(records: Sequence[FitRecord]) -> bool:
    """Tell whether the fits' estimates agree to within the error of their computation."""
    estimates = pd.concat([pd.Series(record.params, record.names) for record in records], axis=1)
    if len(estimates) > len(records[0].names):
        return False
    return bool((np.ptp(estimates.to_numpy(), axis=1) <= 1e-5 * np.sqrt(np.diag(records[0].cov))).all())


def _with_finite_dof(record: FitRecord) -> FitRecord:
    """Refer a fit to t, if it is not already: Barnard and Rubin's rule needs finite degrees of freedom."""
    if record.distribution.letter == "t":
        return record
    return replace(record, distribution=fixed_dof(record.setup, record.settings.cov_type))


def _notes_of_fits(records: Sequence[FitRecord]) -> list[str]:
    numbers: dict[str, list[int]] = {}
    for number, record in enumerate(records, 1):
        for warning in fit_warnings(record):
            numbers.setdefault(warning.removeprefix("WARNING: "), []).append(number)
    return [
        note if len(found) == len(records) else f"In imputation {listing(found)}: {note}"
        for note, found in numbers.items()
    ]


@contextmanager
def _in_imputation(number: int, quiet: bool = False) -> Iterator[None]:
    """Name the imputation in an error, unless `quiet`: what fails in the first is the question, not the data."""
    try:
        yield
    except ValueError as error:
        if quiet:
            raise
        raise ValueError(f"In imputation {number}: {error}") from error
