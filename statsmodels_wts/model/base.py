"""What the models of all outcomes share: they take the input, call the core and return the results."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from .. import _storage
from .._core.arrays import Array
from .._core.equations import sums as equations
from .._core.fit import MAXITER, TOL
from .._core.margins.base import Margin
from .._core.workers import working
from .._fit.record import Settings, read_cov_type
from .._fit.run import fit_record
from .._fit.setup import ModelSetup
from .._input import options
from .._input.formula.read import caller_namespace
from .._input.formula.spread import read_with_spread
from .._input.from_arrays import array_sample
from .._input.from_frame import formula_sample, read_roles
from .._input.messages import Notes, listing
from .._input.sample import DataDescription, Sample
from .._input.spec import ModelSpec
from .._outcomes import Outcome
from ..cov_struct import LatentCovStruct, read_cov_struct
from ..post import prediction
from ..post.averages.query import read_rows
from ..results.base import ResultsBase, WeightedScoresResultsWrapper


class NotApplicable:
    """Replaces an inherited method that does not apply. It raises AttributeError, so ``hasattr`` tells the truth."""

    def __init__(self, advice: str) -> None:
        self.advice = advice

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.inherited = name, getattr(owner.__base__, name)

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self.inherited  # for tools that list a class's members
        raise AttributeError(f"{self.name} does not apply to the weighted scores method. {self.advice}.")


class WeightedScoresModel(GenericLikelihoodModel):
    """A subclass has the public signatures, reads its kind of outcome, and names the class of its results."""

    results_class: ClassVar[type[ResultsBase]]
    reader: ClassVar[Any]  # of the response: a `Reader`, as a staticmethod

    def __init__(self, setup: ModelSetup) -> None:
        self.setup, outcome, description = setup, setup.outcome, setup.outcome.description
        columns = pd.Index(description.design.names, dtype=object)  # Arrow's strings would slow a small fit
        y, x, index = np.zeros(0, dtype=int), np.zeros((0, len(columns))), None
        if setup.has_data:
            sample = setup.data.sample
            y, x, index = sample.y, sample.x, sample.index
        if description.labelled:
            endog = pd.Series(y, index, name=description.response, copy=False)
            super().__init__(endog, pd.DataFrame(x, endog.index, columns, copy=False), hasconst=False)
        else:
            super().__init__(y, x, hasconst=False)
        if not setup.has_data:
            self.endog = self.exog = None
        self.data.ynames, self.data.xnames = description.response, list(outcome.names)
        self.nparams, self.k_extra = len(outcome.names), len(outcome.names) - outcome.n_slopes
        self.df_model, self.df_resid = outcome.n_slopes, setup.df_resid
        if description.design.formula is not None:
            self.formula = description.design.formula

    @classmethod
    def outcome_of(cls, description: DataDescription, sample: Sample, spec: ModelSpec, notes: Notes) -> Outcome:
        raise NotImplementedError

    @classmethod
    def from_setup(cls, setup: ModelSetup) -> Self:
        # The constructor of a public class reads arrays, and this input has been read already.
        model = cls.__new__(cls)
        WeightedScoresModel.__init__(model, setup)
        return model

    @classmethod
    def _read_arrays(cls, endog: Any, exog: Any, spec: ModelSpec) -> ModelSetup:
        notes = Notes()
        return cls._set_up(*array_sample(endog, exog, spec, notes, cls.reader), spec, notes)

    @classmethod
    def _read_formula(cls, formula: str, data: Any, spec: ModelSpec, eval_env: Any) -> ModelSetup:
        notes = Notes()
        frame, roles = read_roles(data, spec)
        parsed = read_with_spread(formula, spec.spread, frame, caller_namespace(eval_env))
        return cls._set_up(*formula_sample(parsed, roles, spec, notes, reader=cls.reader), spec, notes)

    @classmethod
    def _set_up(cls, description: DataDescription, sample: Sample, spec: ModelSpec, notes: Notes) -> ModelSetup:
        outcome, structure = cls.outcome_of(description, sample, spec, notes), spec.cov_struct
        if structure is None and "groups" not in description.sources:
            structure = "independence"
        return ModelSetup.of(outcome, sample, read_cov_struct(structure), notes)

    def initialize(self) -> None:
        """Do nothing: the degrees of freedom count clusters, and are set with the data."""

    @property
    def cov_struct(self) -> LatentCovStruct:
        """The model's copy of the working structure. For another one, build another model."""
        return self.setup.cov_struct

    @property
    def link(self) -> str:
        """The name of the link."""
        return self.setup.outcome.link

    @property
    def groups(self) -> Array | None:
        """Each row's group, if groups were given."""
        sample, given = self.setup.data.sample, "groups" in self.setup.outcome.description.sources
        return np.asarray(sample.ids)[sample.panel.group[sample.places]] if given else None

    @property
    def time(self) -> Array | None:
        """Each row's visit, if times were given."""
        sample, visits = self.setup.data.sample, self.setup.outcome.description.visits
        return None if visits.kind == "none" else np.asarray(visits.labels)[sample.panel.visit[sample.places]]

    @property
    def offset(self) -> Array | None:
        """Each row's offset, if one was given."""
        return self.setup.data.sample.offset.copy() if "offset" in self.setup.outcome.description.sources else None

    @property
    def weights(self) -> Array | None:
        """Each row's weight, scaled to a mean of one, if weights were given."""
        return self.setup.data.sample.weights

    @property
    def cluster(self) -> Array | None:
        """Each row's cluster, if ``cluster`` was given."""
        sample = self.setup.data.sample
        return None if sample.cluster_ids is None else np.asarray(sample.cluster_ids)[sample.row_clusters]

    @options.checks_keywords
    def fit(
        self,
        *,
        cov_type: str = "robust",
        use_t: bool | None = None,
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
        cov_type : {"robust", "cr2", "bias_reduced", "naive"}
            The cluster sandwich; Bell and McCaffrey's correction of it for few clusters, with Satterthwaite's degrees
            of freedom for each interval and test; Mancl and DeRouen's larger correction; or the covariance that holds
            only if the Gaussian copula and its structure are true. With ``strata``, ``fpc`` or ``replicates`` only
            "robust" is offered.
        use_t : bool, optional
            Refer to the t and F distributions, and not to the normal and chi-squared. By default only "cr2" and those
            surveys do. The others take clusters minus slopes as degrees of freedom.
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
            are the same for every value. Under ``replicates`` it is also the number of joblib's workers for the
            refits, by default one.
        progress : bool
            Show a progress bar for each pass over the data, and for the replicates.

        Returns
        -------
        WeightedScoresResults
            The estimates, with their errors, tests and reports.

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> model = ordinal_wts("y ~ C(trt)", "id", datasets.load_arthritis())
        >>> model.fit(cov_type="cr2").dof.head(1).round().to_dict()
        {'C(trt)[T.2]': 299.0}
        """
        data, threads = self.setup.data, options.thread_count(n_jobs)
        cov_type = read_cov_type(self.setup, cov_type)
        settings = Settings(
            cov_type,
            cov_type == "cr2" or self.setup.outcome.description.is_survey
            if use_t is None
            else options.flag("use_t", use_t),
            options.flag("reweight", reweight),
            options.count("maxiter", maxiter),
            options.fraction("tol", tol),
            1 if data.problem.is_small else threads,
        )
        start = None
        if start_params is not None:
            size = data.problem.margin.n_params  # fewer than users see, if one is held on its bound
            centred = self.setup.outcome.uncentred(self._read(start_params), data.sample, inverse=True)[0]
            start = np.linalg.solve(data.to_original[:size], centred[:size])
        record = fit_record(self.setup, settings, start, options.flag("progress", progress), threads or 1)
        self.cov_struct.dep_params = record.cov_struct.dep_params.copy()
        self.cov_struct.param_names = data.dep_names or self.cov_struct.param_names
        return WeightedScoresResultsWrapper(self.results_class(self, record))

    def _plain_margin(self) -> Margin:
        return self.setup.outcome.plain_margin(self.setup.data.sample)

    def _read(self, params: Any) -> Array:
        names = self.setup.outcome.names
        if isinstance(params, pd.Series) and len(params) == len(names) and set(params.index) == set(names):
            params = params[names]
        values = np.asarray(params, dtype=float)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise ValueError(
                f"The parameters (or start_params) must be {len(names)} finite numbers, for {listing(names, 20)}, "
                f"but have shape {values.shape}. Give them as results.params has them."
            )
        return values

    def information(self, params: Any) -> Array:
        """Compute the observed information of the independence likelihood: minus `hessian`."""
        return -self.hessian(params)

    expandparams = NotApplicable("No parameter can be held fixed; put a known term in offset=")
    reduceparams = NotApplicable("No parameter can be held fixed; put a known term in offset=")
    hessian_factor = NotApplicable("The Hessian has no one factor for each row; use hessian(params)")

    def loglikeobs(self, params: Any) -> Array:
        """Compute each row's term of the independence log-likelihood.

        Parameters
        ----------
        params : array_like
            In the order of ``results.params``.

        Returns
        -------
        ndarray
            ``log P(Y = y)``, times the row's weight; minus infinity where the cutpoints are out of order.
        """
        with np.errstate(all="ignore"):
            logp = self._plain_margin().observed(self._read(params)).logp
        return np.where(np.isnan(logp), -np.inf, logp) * self.setup.data.sample.row_weights

    def loglike(self, params: Any) -> float:
        """Compute the independence log-likelihood: the sum of `loglikeobs`, which ignores the groups."""
        return float(self.loglikeobs(params).sum())

    def score_obs(self, params: Any) -> Array:
        """Compute the analytic derivatives of `loglikeobs`, rows by parameters."""
        with np.errstate(all="ignore"):
            scores = equations.row_scores(self._plain_margin(), self._read(params), None, slice(None))
        return scores * self.setup.data.sample.row_weights[:, None]

    def score(self, params: Any) -> Array:
        """Compute the analytic gradient of the independence log-likelihood. It is zero at `independence_params`."""
        return np.asarray(self.score_obs(params).sum(axis=0))

    def hessian(self, params: Any) -> Array:
        """Compute the analytic Hessian of the independence log-likelihood."""
        with working(1) as workers:
            margin = self._plain_margin()
            return equations.evaluate(margin, self._read(params), None, workers, self.weights).jacobian

    def predict(
        self, params: Any, exog: Any = None, which: str | None = None, *, offset: Any = None, q: float | None = None
    ) -> Array:
        """Predict at any parameters. `WeightedScoresResults.predict` is the labelled version, from a frame.

        Parameters
        ----------
        params : array_like
            In the order of ``results.params``.
        exog : array_like, optional
            Rows of the design matrix, with or without its constant, and with any columns of the spread last. By
            default the rows used.
        which, q : optional
            What to predict, as for the results.
        offset : array_like or float, optional
            The rows' offsets.

        Returns
        -------
        ndarray
            One row for each row of `exog`.
        """
        rows = read_rows(self.setup, exog, offset, as_matrix=True)
        return np.asarray(prediction.predict(self.setup.outcome, self._read(params), rows, which, q))

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pack_model(self.setup)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        WeightedScoresModel.__init__(self, _storage.unpack_model(packed))
