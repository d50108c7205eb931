"""The model for ordered categories."""

from collections.abc import Sequence
from typing import Any, Self

from .._input import options
from .._input.messages import Notes
from .._input.response import encode_response
from .._input.sample import DataDescription, Sample
from .._outcomes.ordinal import Ordinal
from ..results.ordinal import WeightedScoresResults
from .base import WeightedScoresModel


class WeightedScoresOrdinal(WeightedScoresModel):
    """Marginal regression for repeated or clustered ordinal outcomes, by the weighted scores method.

    Each row follows ``P(Y <= k) = F(cut_k - x'beta - offset)``, so a positive slope means higher categories. The
    rows of a group are weighted as if joined by a Gaussian copula; the robust errors hold even if they are not.

    Parameters
    ----------
    endog : array_like
        The response: numbers, booleans, an ordered Categorical, or text together with `levels`.
    exog : array_like or None
        The covariates, rows by columns. A column of ones is dropped, since the cutpoints are the constant.
    groups : array_like
        Each row's subject. A Series is matched to the other data by its index. With `cluster` or `strata` it may be
        left out: each row is then a subject, and the structure is independence.
    time : array_like, optional
        Each row's visit: numbers, dates, timedeltas or an ordered Categorical. Only `Exchangeable` and
        `Independence` do without it.
    link : str or statsmodels link
        "logit", "probit", "cloglog", "loglog" or "cauchit".
    cov_struct : LatentCovStruct or str, optional
        The working correlation: "exchangeable" (the default), "ar1", "stationary", "unstructured", "independence",
        or an object of the matching class, ours or statsmodels'. It is copied.
    levels : sequence, optional
        The response's categories from lowest to highest.
    offset : array_like, optional
        Added to ``x'beta``.
    nonparallel : str, list of str or True, optional
        Terms that get a slope for each cutpoint; True for all.
    weights : array_like, optional
        One over each row's chance of being observed: sampled, or still in the study. They are never frequencies, and
        their scale changes nothing. A row with a zero or missing weight is dropped. Weights that vary within a
        subject need `time` in order, or the independence structure.
    cluster : array_like, optional
        Each row's site or school: an independent unit that holds whole `groups`. The working correlation stays within
        groups; errors, degrees of freedom, influence and the bootstrap count the clusters.
    strata : array_like, optional
        Each row's stratum in a survey. The clusters, or else the groups, are its sampling units, and cluster ids may
        restart in each stratum. Intervals and tests take the clusters less the strata as degrees of freedom. Pass
        the whole survey, and choose a subpopulation with ``subset``.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value. "none" is taken as "raise".

    Attributes
    ----------
    endog, exog, groups, time, offset, weights, cluster : ndarray
        The rows used, in the order of the input. `endog` holds category numbers from 0, and `weights` has a
        mean of one.
    levels : list
        The categories, lowest first.

    See Also
    --------
    from_formula : The same model from a formula and a frame.

    Notes
    -----
    The method has no likelihood. `loglike`, `score` and `hessian` are those of the independence likelihood, which its
    first stage maximises.
    """

    results_class = WeightedScoresResults
    _outcome_keywords = ("link", "nonparallel")
    reader = staticmethod(encode_response)

    @options.checks_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        time: Any = None,
        link: Any = "logit",
        cov_struct: Any = None,
        *,
        levels: Sequence[Any] | None = None,
        offset: Any = None,
        nonparallel: str | Sequence[str] | bool | None = None,
        weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(self._read_arrays(locals()))

    @classmethod
    @options.takes_data_second
    @options.checks_keywords
    def from_formula(
        cls,
        formula: str,
        groups: Any = None,
        data: Any = None,
        subset: Any = None,
        time: Any = None,
        *,
        link: Any = "logit",
        cov_struct: Any = None,
        levels: Sequence[Any] | None = None,
        offset: Any = None,
        nonparallel: str | Sequence[str] | bool | None = None,
        weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
    ) -> Self:
        """Build the model from a formula and a frame.

        ``from_formula(formula, data, groups="id")`` works too.

        Parameters
        ----------
        formula : str
            In patsy's syntax, such as ``"y ~ C(time) * trt + age"``. A formula is Python code and is run as such:
            never take one from a source that you do not trust.
        groups : str, list of str or array_like
            Each row's subject: a column's name, or its values. If ids restart in each site, name both
            columns, as in ``["site", "id"]``.
        data : DataFrame
            A pandas or polars frame with one row for each observation. It is not changed.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index.
        time : str or array_like, optional
            Each row's visit.
        link, cov_struct, levels, offset, nonparallel, weights, cluster, strata, missing
            As for the class. `offset` and `weights` may name a column, and `cluster` and `strata` one or several.
        eval_env : int or dict, optional
            Where the formula finds names that are not columns: by default in the calling code, or else that many
            calls further up, or in this dict.

        Returns
        -------
        WeightedScoresOrdinal
            The model, ready to `fit`.
        """
        return cls.from_setup(cls._read_formula(locals()))

    @classmethod
    def read_outcome(
        cls, description: DataDescription, sample: Sample, notes: Notes, link: Any = "logit", nonparallel: Any = None
    ) -> Ordinal:
        return Ordinal.read(description, link, nonparallel)

    @property
    def levels(self) -> list[Any]:
        """The categories, lowest first."""
        return list(self.setup.outcome.description.levels)


ordinal_wts = WeightedScoresOrdinal.from_formula
