"""The model: it takes the input, calls the core and returns the results."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from . import _storage
from ._core.arrays import Array
from ._core.equations import sums as equations
from ._core.fit import MAXITER, TOL, Problem, covariance, fit_panel
from ._core.margins.links import LINKS
from ._core.workers import working
from ._diagnosis import Diagnosis
from ._input import options
from ._input.formula import caller_namespace, read_formula
from ._input.from_arrays import array_sample
from ._input.from_frame import formula_sample, read_layout
from ._input.messages import Notes, listing
from ._input.sample import Description, Sample
from ._parameters import Parameters
from .cov_struct import Independence, LatentCovStruct, bind, read_cov_struct
from .post import prediction
from .results import COV_TYPES, Settings, WeightedScoresResults, WeightedScoresResultsWrapper


class WeightedScoresOrdinal(GenericLikelihoodModel):
    """Marginal regression for repeated or clustered ordinal outcomes, by the weighted scores method.

    Each row follows ``P(Y <= k) = F(cut_k - x'beta - offset)``, so a positive slope means higher categories. The
    rows of a cluster are weighted as if joined by a Gaussian copula; the robust errors hold even if they are not.

    Parameters
    ----------
    endog : array_like
        The response: numbers, booleans, an ordered Categorical, or text together with `levels`.
    exog : array_like or None
        The covariates, rows by columns. A column of ones is dropped, since the cutpoints are the constant.
    groups : array_like
        Each row's subject or cluster. A Series is matched to the other data by its index.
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
    missing : {"drop", "raise"}
        What to do with rows that have a missing value. "none" is taken as "raise".

    Attributes
    ----------
    endog, exog, groups, time, offset : ndarray
        The rows used, in the order of the input. `endog` holds category numbers from 0.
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

    _sample: Sample | None

    @options.checks_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any,
        time: Any = None,
        link: Any = "logit",
        cov_struct: Any = None,
        *,
        levels: Sequence[Any] | None = None,
        offset: Any = None,
        nonparallel: str | Sequence[str] | bool | None = None,
        missing: str = "drop",
    ) -> None:
        notes, roles = Notes(), {"groups": groups, "time": time, "offset": offset}
        self._build(*array_sample(endog, exog, roles, levels, missing, notes), link, cov_struct, nonparallel, notes)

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
        groups : str or array_like
            Each row's subject or cluster: a column's name, or its values.
        data : DataFrame
            A pandas or polars frame with one row for each observation. It is not changed.
        subset : array_like, optional
            The rows to use: a boolean mask, or labels of the index.
        time : str or array_like, optional
            Each row's visit.
        link, cov_struct, levels, offset, nonparallel, missing
            As for the class; `offset` may be a column's name.
        eval_env : int or dict, optional
            Where the formula finds names that are not columns: by default in the calling code, or else that many
            calls further up, or in this dict.

        Returns
        -------
        WeightedScoresOrdinal
            The model, ready to `fit`.
        """
        notes = Notes()
        frame, layout = read_layout(groups, data, subset, time, offset)
        parsed = read_formula(formula, frame, caller_namespace(eval_env))
        model = cls.__new__(cls)
        model._build(*formula_sample(parsed, layout, levels, missing, notes), link, cov_struct, nonparallel, notes)
        return model

    def _build(
        self, description: Description, sample: Sample, link: Any, cov_struct: Any, nonparallel: Any, notes: Notes
    ) -> None:
        parameters = Parameters.read(description, options.read_link(link), nonparallel)
        self._install(parameters, sample, read_cov_struct(cov_struct), notes)

    def _install(
        self, parameters: Parameters, sample: Sample | None, cov_struct: LatentCovStruct, notes: Notes
    ) -> None:
        description = parameters.description
        self._parameters, self._sample, self._cov_struct = parameters, sample, cov_struct
        columns = list(description.design.names)
        y, x, index = np.zeros(0, dtype=int), np.zeros((0, len(columns))), None
        if sample is not None:
            y, x, index = sample.y, sample.x, sample.index
            dependence, self._dep_names = bind(cov_struct, description, sample, notes)
            margin, self._to_original = parameters.standard_margin(sample)
            self._fitting = Problem(margin, sample.panel, dependence)
        self._notes = tuple(notes.messages)
        if description.labelled:
            endog = pd.Series(y, index, name=description.response, copy=False)
            super().__init__(endog, pd.DataFrame(x, endog.index, columns, copy=False), hasconst=False)
        else:
            super().__init__(y, x, hasconst=False)
        if sample is None:
            self.endog = self.exog = None
        self.data.ynames, self.data.xnames = description.response, list(parameters.names)
        self.nparams, self.k_extra = len(parameters.names), parameters.n_cuts
        self.df_model, self.df_resid = parameters.n_slopes, description.n_groups - parameters.n_slopes
        if description.design.formula is not None:
            self.formula = description.design.formula

    def initialize(self) -> None:
        """Do nothing: the degrees of freedom count clusters, and are set with the data."""

    def _require_data(self) -> Sample:
        if self._sample is None:
            raise ValueError("This needs the data, which remove_data took out. Ask for it before that, or refit.")
        return self._sample

    @property
    def _data(self) -> Sample:
        return self._require_data()

    @property
    def _problem(self) -> Problem:
        self._require_data()
        return self._fitting

    def _without_data(self) -> Self:
        stripped = type(self).__new__(type(self))
        stripped.__setstate__(self.__getstate__(keep_data=False))
        return stripped

    @property
    def cov_struct(self) -> LatentCovStruct:
        """The model's copy of the working structure. For another one, build another model."""
        return self._cov_struct

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._parameters.link.name

    @property
    def levels(self) -> list[Any]:
        """The categories, lowest first."""
        return list(self._parameters.description.levels)

    @property
    def groups(self) -> Array:
        """Each row's cluster."""
        sample = self._data
        return np.asarray(sample.ids)[sample.panel.cluster[sample.places]]

    @property
    def time(self) -> Array | None:
        """Each row's visit, if times were given."""
        sample, visits = self._data, self._parameters.description.visits
        return None if visits.kind == "none" else np.asarray(visits.labels)[sample.panel.visit[sample.places]]

    @property
    def offset(self) -> Array | None:
        """Each row's offset, if one was given."""
        return self._data.offset.copy() if "offset" in self._parameters.description.sources else None

    @options.checks_keywords
    def fit(
        self,
        *,
        cov_type: str = "robust",
        use_t: bool = False,
        reweight: bool = False,
        start_params: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> WeightedScoresResultsWrapper:
        """Fit the model.

        Parameters
        ----------
        cov_type : {"robust", "bias_reduced", "naive"}
            The cluster sandwich; its correction for few clusters (Mancl and DeRouen); or the covariance that holds
            only if the Gaussian copula and its structure are true.
        use_t : bool
            Refer to the t and F distributions, with clusters minus slopes as degrees of freedom.
        reweight : bool
            Recompute the correlation and the weights at the newest estimate until it settles.
        start_params : array_like, optional
            Where the first stage starts, if that is better than the default.
        maxiter : int
            The most iterations in each stage.
        tol : float
            How close to the solution each stage must come, in standard errors.
        n_jobs : int, optional
            Threads for a large fit; -1 for every core. By default as many as BLAS may use, up to four. The numbers
            are the same for every value.
        progress : bool
            Show a progress bar for each pass over the data.

        Returns
        -------
        WeightedScoresResults
            The estimates, with their errors, tests and reports.
        """
        problem, threads = self._problem, options.thread_count(n_jobs)
        settings = Settings(
            options.choice("cov_type", cov_type, COV_TYPES),
            options.flag("use_t", use_t),
            options.flag("reweight", reweight),
            options.count("maxiter", maxiter),
            options.fraction("tol", tol),
            1 if problem.is_small else threads,
        )
        if settings.use_t and self.df_resid < 1:
            raise ValueError(
                f"use_t=True needs more clusters than slopes, but there are {self.df_resid + self.df_model} clusters "
                f"and {self.df_model} slopes. Use fewer terms."
            )
        notes = Notes()
        start = None if start_params is None else np.linalg.solve(self._to_original, self._read(start_params))
        with working(settings.threads, options.flag("progress", progress)) as workers:
            fit = fit_panel(problem, workers, start=start, reweight=settings.reweight, maxiter=maxiter, tol=tol)
            cov = covariance(problem, fit, settings.cov_type, self._to_original, workers)
            diagnosis = Diagnosis(problem, self._parameters, self._data, self._to_original, notes)
            diagnosis.whole_fit(fit, self._dep_names)
        fitted = copy.deepcopy(self.cov_struct) if problem.dependence.size else Independence()
        fitted.dep_params, fitted.param_names = problem.dependence.to_params(fit.pairwise.theta), self._dep_names
        self.cov_struct.dep_params = fitted.dep_params.copy()
        self.cov_struct.param_names = self._dep_names or self.cov_struct.param_names
        results = WeightedScoresResults(
            self, fit, self._to_original, cov, fitted, settings, (*self._notes, *notes.messages)
        )
        return WeightedScoresResultsWrapper(results)

    def _read(self, params: Any) -> Array:
        names = self._parameters.names
        if isinstance(params, pd.Series) and len(params) == len(names) and set(params.index) == set(names):
            params = params[names]
        values = np.asarray(params, dtype=float)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise ValueError(
                f"The parameters (or start_params) must be {len(names)} finite numbers, for {listing(names, 20)}, "
                f"but have shape {values.shape}. The cutpoints are the real ones, not increments."
            )
        return values

    def loglikeobs(self, params: Any) -> Array:
        """Compute each row's term of the independence log-likelihood.

        Parameters
        ----------
        params : array_like
            Slopes, then cutpoints.

        Returns
        -------
        ndarray
            ``log P(Y = y)``; minus infinity where the cutpoints are out of order.
        """
        with np.errstate(all="ignore"):
            logp = self._parameters.plain_margin(self._data).observed(self._read(params)).logp
        return np.where(np.isnan(logp), -np.inf, logp)

    def loglike(self, params: Any) -> float:
        """Compute the independence log-likelihood: the sum of `loglikeobs`, which ignores the clusters."""
        return float(self.loglikeobs(params).sum())

    def score_obs(self, params: Any) -> Array:
        """Compute the analytic derivatives of `loglikeobs`, rows by parameters."""
        with np.errstate(all="ignore"):
            return equations.row_scores(
                self._parameters.plain_margin(self._data), self._read(params), None, slice(None)
            )

    def score(self, params: Any) -> Array:
        """Compute the analytic gradient of the independence log-likelihood. It is zero at `independence_params`."""
        return np.asarray(self.score_obs(params).sum(axis=0))

    def hessian(self, params: Any) -> Array:
        """Compute the analytic Hessian of the independence log-likelihood."""
        with working(1) as workers:
            margin = self._parameters.plain_margin(self._data)
            return equations.evaluate(margin, self._read(params), None, workers).jacobian

    def predict(self, params: Any, exog: Any = None, which: str = "prob", *, offset: Any = None) -> Array:
        """Predict at any parameters. `WeightedScoresResults.predict` is the labelled version, from a frame.

        Parameters
        ----------
        params : array_like
            Slopes, then cutpoints.
        exog : array_like, optional
            Rows of the design matrix, with or without its constant. By default the rows used.
        which : {"prob", "cumprob", "linear", "mean", "class"}
            What to predict.
        offset : array_like or float, optional
            The rows' offsets.

        Returns
        -------
        ndarray
            One row for each row of `exog`.
        """
        rows = prediction.read_rows(self, exog, offset, as_matrix=True)
        return np.asarray(prediction.predict(self._parameters, self._read(params), rows, which))

    def __getstate__(self, keep_data: bool = True) -> dict[str, Any]:
        parameters = self._parameters
        return _storage.pack(
            description=parameters.description,
            link=parameters.link.name,
            nonparallel=parameters.nonparallel,
            sample=self._sample if keep_data else None,
            cov_struct=self.cov_struct,
            notes=self._notes,
        )

    def __setstate__(self, packed: dict[str, Any]) -> None:
        state, notes = _storage.unpack(packed), Notes(quiet=True)
        notes.messages = list(state["notes"])
        parameters = Parameters(state["description"], LINKS[state["link"]], state["nonparallel"])
        self._install(parameters, state["sample"], state["cov_struct"], notes)


ordinal_wts = WeightedScoresOrdinal.from_formula
