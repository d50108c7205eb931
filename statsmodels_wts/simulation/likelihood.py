"""Full maximum likelihood for the Gumbel and max-id copula models: against which efficiency is measured."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from .._core.arrays import Array
from .._core.equations.independence import fit_independence
from .._core.fit import MAXITER, TOL
from .._core.margins.ordinal import OrdinalMargin
from .._core.workers import working
from .._input import options
from .._input.checks.structure import check_times
from .._input.messages import warn
from ..model import WeightedScoresOrdinal
from ._maximise import Likelihood, maximise
from .copulas import MAX_THETA, Gumbel, MaxId

MOST_VISITS = 8


@dataclass(frozen=True, eq=False)
class CopulaResults:
    """What `fit_copula` returns.

    Attributes
    ----------
    params : Series
        Slopes, then cutpoints, named as in the weighted scores fit.
    copula : Gumbel or MaxId
        The fitted copula, from which `simulate_panel` can draw.
    llf : float
        The log-likelihood.
    converged : bool
        Whether a maximum was found.

    Examples
    --------
    >>> from statsmodels_wts import datasets, ordinal_wts, simulation as sim
    >>> sim.fit_copula(ordinal_wts("y ~ trt", "id", datasets.load_koch())).params.head(1).round(1).to_dict()
    {'trt': -1.1}
    """

    params: pd.Series
    copula: Gumbel | MaxId
    llf: float
    converged: bool
    _covariance: Array

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`, from the observed information. It holds only if the copula is right."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(np.sqrt(np.diag(self._covariance)), self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """The p-values of two-sided Wald tests against zero."""
        return pd.Series(2 * stats.norm.sf(np.abs(self.params / self.bse)), self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper limits of Wald intervals for `params`, at the level 1 - `alpha`."""
        half_width = stats.norm.isf(options.fraction("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - half_width, 1: self.params + half_width})

    def __repr__(self) -> str:
        table = pd.DataFrame({"coef": self.params, "std err": self.bse, "P>|z|": self.pvalues})
        status = "" if self.converged else " (not converged)"
        return f"{self.copula}, log-likelihood {self.llf:.3f}{status}\n{table.round(4).to_string()}"


def fit_copula(model: WeightedScoresOrdinal, copula: str = "gumbel") -> CopulaResults:
    """Fit a model's data, covariates and link by full maximum likelihood, with a copula for the dependence.

    A group's probability is a difference of the copula's cdf over ``2 ** visits`` corners, so the limit is 8 visits:
    rows in a group for "gumbel", distinct times for "maxid". Groups may miss visits.

    Parameters
    ----------
    model : WeightedScoresOrdinal
        The model, which need not be fitted. Its ``cov_struct`` plays no part.
    copula : {"gumbel", "maxid"}
        The family: `Gumbel`, or `MaxId` with a parameter for each pair of visits, which needs times and three visits.

    Returns
    -------
    CopulaResults

    Notes
    -----
    Neither family can show negative dependence. A copula parameter that ends on a bound, 1 or 25, is taken as known
    in the standard errors. With few groups a max-id pair's parameter often runs to 25; the errors are then too small,
    and the fit warns. Many categories over many visits can make a group's probability too small to compute by
    differences; the fit then warns, and ``converged`` is False.

    Examples
    --------
    >>> from statsmodels_wts import datasets, ordinal_wts, simulation as sim
    >>> fit = sim.fit_copula(ordinal_wts("y ~ trt + day", "id", datasets.load_koch()), "gumbel")
    >>> round(fit.copula.theta, 1)
    1.4
    """
    if not isinstance(model, WeightedScoresOrdinal):
        raise ValueError(f"model is a {type(model).__name__}; give a WeightedScoresOrdinal, such as results.model.")
    description = model.setup.outcome.description
    given = [role for role in ("replicates", "fpc", "cluster", "strata", "weights") if role in description.sources]
    if given or description.design.n_spread:
        option = given[0] if given else "spread"
        raise ValueError(f"Maximum likelihood takes no {option}=. Build the model without it, or use model.fit().")
    data = model.setup.data
    margin, panel = data.problem.margin, data.problem.panel
    assert isinstance(margin, OrdinalMargin)
    copula = options.choice("copula", copula, ("gumbel", "maxid"))
    position, n_thetas = _positions(model, copula)
    with working(1) as workers:
        start = fit_independence(margin, None, MAXITER, TOL, workers)
        found = maximise(Likelihood(margin, panel.group, position), start.params, n_thetas)

    failure = found.failure if start.converged else "the independence fit has none either; model.fit() names the cause"
    if failure:
        warn(f"No maximum of the likelihood was found: {failure}.", ConvergenceWarning)
    elif np.isclose(found.thetas[0], MAX_THETA):
        warn(f"theta is on its bound of {MAX_THETA:g}: responses hardly vary within a group.", EstimationWarning)
    elif np.isclose(found.thetas[1:], MAX_THETA).any():
        warn(
            f"The parameter of a pair of visits is on its bound of {MAX_THETA:g}, and the standard errors are then too "
            "small. Use more groups, or model.fit().",
            EstimationWarning,
        )
    fitted = Gumbel(found.thetas[0]) if copula == "gumbel" else MaxId(found.thetas[0], found.thetas[1:])
    to_original = data.to_original
    params = pd.Series(to_original @ found.params, model.setup.outcome.names)
    return CopulaResults(params, fitted, found.loglike, not failure, to_original @ found.covariance @ to_original.T)


def _positions(model: WeightedScoresOrdinal, copula: str) -> tuple[Array, int]:
    """Return each row's position among the copula's arguments, and the number of the copula's parameters."""
    panel = model.setup.data.problem.panel
    if panel.sizes[-1] < 2:
        raise ValueError("Every group has one row, so there is no dependence to fit. Use model.fit().")
    if copula == "gumbel":
        position = np.arange(panel.n_rows) - panel.starts[panel.group]
    else:
        if model.time is None:
            raise ValueError("The max-id copula needs each row's visit. Give the model time=, or use copula='gumbel'.")
        check_times("The max-id copula", "label", model.setup.outcome.description, model.setup.data.sample)
        position = panel.visit
    visits = int(position.max()) + 1
    if visits > MOST_VISITS:
        raise ValueError(
            f"The data have {visits:,} visits, and the limit for maximum likelihood is {MOST_VISITS}. "
            "Use fewer visits, or model.fit()."
        )
    if copula == "maxid" and visits == 2:
        raise ValueError("With two visits the max-id copula's parameters cannot be told apart. Use copula='gumbel'.")
    return position, 1 if copula == "gumbel" else 1 + visits * (visits - 1) // 2
