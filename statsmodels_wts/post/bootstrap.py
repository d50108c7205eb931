"""The cluster bootstrap."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from .._fit.record import FitRecord
from .._fit.refits import describe_missing, run_refits
from .._input import options
from .._input.messages import warn
from ..report.tables import Report, Summarised, frame_table
from .display.labels import shown_parameters


class Bootstrap(Summarised):
    """Estimates from resamples of whole clusters, drawn within the strata if there are any.

    Attributes
    ----------
    replicates : DataFrame
        The parameters of each resample that could be fitted, indexed by its number. One that a resample cannot
        estimate, for want of a category or of a factor's level, is NaN.
    bse : Series
        Their standard deviations.
    n_missing : Series
        For each parameter, the number of those resamples that could not estimate it.
    failures : Series
        The reason for each of the other resamples.
    n_failed : int
        Their number.

    Examples
    --------
    >>> from statsmodels_wts import datasets, ordinal_wts
    >>> found = ordinal_wts("y ~ trt", "id", datasets.load_koch()).fit().bootstrap(20, progress=False)
    >>> found.replicates.shape, found.n_failed
    ((20, 3), 0)
    """

    _unlisted: tuple[str, ...] = ()  # the cutpoints of a long scale
    _advice = "merge rare categories"

    def __init__(self, record: FitRecord, replicates: pd.DataFrame, failures: pd.Series) -> None:
        self._drawn = "clusters within strata" if record.description.n_strata > 1 else "clusters"
        self._params, self.replicates, self.failures = pd.Series(record.params, record.names), replicates, failures
        self.bse, self.n_failed = replicates.std(), len(failures)
        self._unlisted = tuple(self._params.index.delete(shown_parameters(record.outcome, None)))
        self._advice = record.outcome.fewer_categories

    @property
    def n_missing(self) -> pd.Series:
        return self.replicates.isna().sum()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give percentile intervals of level ``1 - alpha``, in columns 0 and 1."""
        tail = options.fraction("alpha", alpha) / 2
        return self.replicates.quantile([tail, 1 - tail]).T.set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the fit's ``estimate`` with the bootstrap's ``bias``, ``se``, ``ci_lower`` and ``ci_upper``."""
        limits, bias = self.conf_int(alpha), self.replicates.mean() - self._params
        return pd.DataFrame(
            {"estimate": self._params, "bias": bias, "se": self.bse, "ci_lower": limits[0], "ci_upper": limits[1]}
        )

    def summary(self, alpha: float = 0.05, *, cutpoints: bool = False) -> Report:
        """Give `summary_frame` as a report. Past 20 cutpoints it lists them only with ``cutpoints=True``."""
        unlisted = [] if cutpoints else list(self._unlisted)
        notes = [f"{100 * (1 - alpha):g}% percentile intervals from {len(self.replicates)} resamples of {self._drawn}."]
        notes += [f"The {len(unlisted)} cutpoints are not shown; cutpoints=True lists them."] if unlisted else []
        notes += [_missing(self.n_missing)] if self.n_missing.any() else []
        notes += [f"WARNING: {_failed(self.failures, self.replicates, self._advice)}"] if self.n_failed else []
        return Report("Cluster Bootstrap", [frame_table(self.summary_frame(alpha).drop(index=unlisted))], notes)


def _missing(counts: pd.Series) -> str:
    lacking = describe_missing(list(counts.index), counts.to_numpy(), "resamples")
    return f"{lacking} The intervals of those parameters rest on the other resamples, and can be too narrow."


def _failed(failures: pd.Series, fitted: pd.DataFrame, advice: str) -> str:
    reasons = "; ".join(f"{reason} ({count})" for reason, count in failures.value_counts().items())
    return (
        f"{len(failures)} of {len(failures) + len(fitted)} resamples could not be fitted and are left out, which can "
        f"make the intervals too narrow: {reasons}. Use fewer terms, or {advice}."
    )


def resample(record: FitRecord, nrep: int, seed: Any, n_jobs: int, progress: bool | None) -> Bootstrap:
    if record.description.replicates is not None:
        raise ValueError(
            "The bootstrap cannot honour replicates=, since the survey's clusters are not known. The fit's own errors "
            "come from refits under the replicate weights already."
        )
    nrep, names, advice = options.count("nrep", nrep, least=2), record.names, record.outcome.fewer_categories
    setup = record.setup.with_n_params(len(names))  # a resample may leave a bound on which the fit lies
    problem, seeds = setup.data.problem, np.random.default_rng(seed).integers(2**63, size=nrep)
    found = run_refits(
        problem, record.fit, record.settings, seeds, problem.panel.resample, n_jobs, progress, "Bootstrap"
    )
    to_original = setup.original(np.pad(record.fit.params, (0, len(names) - len(record.fit.params))))[1]
    fitted = {
        number: np.where(one.lacks(to_original), np.nan, setup.original(one.params)[0])
        for number, one in enumerate(found)
        if not isinstance(one, str)
    }
    failures = pd.Series({number: one for number, one in enumerate(found) if isinstance(one, str)}, dtype=object)
    if len(fitted) < 2:
        raise ValueError(f"Hardly any resample could be fitted: {failures.mode()[0]}. Use fewer terms, or {advice}.")
    output = Bootstrap(record, pd.DataFrame(fitted, names).T, failures)
    if output.n_failed:
        warn(_failed(failures, output.replicates, advice), ConvergenceWarning)
    if output.n_missing.iloc[record.outcome.slopes].any():
        warn(_missing(output.n_missing), EstimationWarning)
    return output
