"""The model for ordered categories."""

from collections.abc import Sequence
from typing import Any, Self

from .._input import options
from .._input.messages import Notes
from .._input.response import encode_response
from .._input.sample import DataDescription, Sample
from .._input.spec import ModelSpec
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
        The response: numbers, which may be continuous; booleans; an ordered Categorical; or text with `levels`.
    exog : array_like or None
        The covariates, rows by columns. A column of ones is dropped, since the cutpoints are the constant.
    groups : array_like
        Each row's subject. A Series is matched to the other data by its index. With `weights`, `cluster`, `strata`,
        `fpc` or `replicates` it may be left out: each row is then a subject, and the structure is independence.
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
    bins : int, optional
        Group a numeric response that has more values than this into at most so many bins. By default one with over 250
        values gets at most 50. Means, quantiles and thresholds stay in the response's own units.
    spread : array_like, str or list of str, optional
        Columns z, or names of columns of `exog`, that divide the right side by ``exp(z'gamma)``: the location-scale
        model, for scores that fan out. It needs three or more categories, and has no constant.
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
    fpc : array_like or float, optional
        For each row, the number of sampling units in its stratum of the population; or the share of them that was
        sampled, if no value exceeds 1. Without `strata` the sample is one stratum, so ``fpc=0`` gives an unstratified
        sample a survey's errors and degrees of freedom, with no correction.
    replicates : Replicates, optional
        A survey's replicate weights, in place of `cluster`, `strata` and `fpc`. The model is refitted under each.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value. "none" is taken as "raise".

    Attributes
    ----------
    endog, exog, groups, time, offset, weights, cluster : ndarray
        The rows used, in the order of the input. `endog` holds category numbers from 0, and `weights` has a
        mean of one.
    levels : list
        The categories, lowest first; of a binned response, the means of its bins.

    See Also
    --------
    from_formula : The same model from a formula and a frame.

    Notes
    -----
    The method has no likelihood. `loglike`, `score` and `hessian` are those of the independence likelihood, which its
    first stage maximises.

    Examples
    --------
    >>> from statsmodels_wts import WeightedScoresOrdinal, datasets
    >>> data = datasets.load_arthritis()
    >>> WeightedScoresOrdinal(data["y"], data[["trt", "age"]], data["id"]).fit().params.head(2).round(3).to_dict()
    {'trt': 0.474, 'age': -0.013}
    """

    results_class = WeightedScoresResults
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
        bins: int | None = None,
        spread: Any = None,
        weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        fpc: Any = None,
        replicates: Any = None,
        missing: str = "drop",
    ) -> None:
        spec = ModelSpec(
            groups=groups,
            time=time,
            cov_struct=cov_struct,
            weights=weights,
            cluster=cluster,
            strata=strata,
            fpc=fpc,
            replicates=replicates,
            missing=missing,
            link=link,
            levels=levels,
            offset=offset,
            nonparallel=nonparallel,
            bins=bins,
            spread=spread,
        )
        super().__init__(self._read_arrays(endog, exog, spec))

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
        bins: int | None = None,
        spread: Any = None,
        weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        fpc: Any = None,
        replicates: Any = None,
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
        link, cov_struct, levels, offset, nonparallel, bins, weights, cluster, strata, fpc, replicates, missing
            As for the class. `offset`, `weights` and `fpc` may name a column, and `cluster` and `strata` several.
        spread : str, optional
            The terms on which the spread depends, as the right side of a formula: ``"C(week)"``.
        eval_env : int or dict, optional
            Where the formula finds names that are not columns: by default in the calling code, or else that many
            calls further up, or in this dict.

        Returns
        -------
        WeightedScoresOrdinal
            The model, ready to `fit`.

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> model = ordinal_wts("y ~ C(trt)", "id", datasets.load_arthritis(), time="time", cov_struct="ar1")
        >>> model.fit().params.head(1).round(3).to_dict()
        {'C(trt)[T.2]': 0.469}
        """
        spec = ModelSpec(
            groups=groups,
            time=time,
            cov_struct=cov_struct,
            weights=weights,
            cluster=cluster,
            strata=strata,
            fpc=fpc,
            replicates=replicates,
            missing=missing,
            link=link,
            levels=levels,
            offset=offset,
            nonparallel=nonparallel,
            bins=bins,
            spread=spread,
            subset=subset,
        )
        return cls.from_setup(cls._read_formula(formula, data, spec, eval_env))

    @classmethod
    def outcome_of(cls, description: DataDescription, sample: Sample, spec: ModelSpec, notes: Notes) -> Ordinal:
        outcome = cls.read_outcome(description, sample, notes, spec.link, spec.nonparallel)
        outcome.note_far_spread(sample, notes)
        return outcome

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
