"""Maximum likelihood for a copula model, on the core's arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from .._core.arrays import Array, positive_inverse
from .._core.margins.ordinal import OrdinalMargin
from ._cells import T_MAX, cell_probabilities
from .copulas import MAX_THETA

# A probability is a sum of terms of either sign and of size up to one, so a small one has few correct digits.
# Below the first of these its noise can stall the search; below the second it is no longer to be trusted.
NOISY, UNRELIABLE = 1e-9, 1e-13


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of a copula model. Its parameters are the margin's, then the copula's."""

    margin: OrdinalMargin
    group: Array  # (n,)
    position: Array  # (n,) which argument of the copula each row is

    @cached_property
    def _edge_gradients(self) -> Array:
        return self.margin.edge_gradients(slice(None))

    def by_group(self, params: Array) -> tuple[Array, Array]:
        """Return each group's log-likelihood (m,) and score (m, len(params))."""
        margin, split = self.margin, self.margin.n_params
        has_cut = margin.has_cut
        g = self._edge_gradients @ params[:split] - margin.offset
        logcdf = margin.link.logcdf(g)
        t = np.zeros((2, self.group[-1] + 1, self.position.max() + 1))
        t[0] = T_MAX  # a missed visit, like an outer category, reaches to u = 0 or u = 1
        t[:, self.group, self.position] = np.where(has_cut, -logcdf, np.array([[T_MAX], [0.0]]))
        probability, by_t, by_thetas = cell_probabilities(t, params[split:])

        t_by_g = np.where(has_cut, -np.exp(margin.link.logpdf(g) - logcdf), 0.0)
        by_row = np.einsum("en,enp->np", by_t[:, self.group, self.position] * t_by_g, self._edge_gradients)
        by_margin = np.add.reduceat(by_row, np.flatnonzero(np.diff(self.group, prepend=-1)))
        possible = probability > 1e-100  # not so where a trial step puts the cutpoints out of order
        probability = np.where(possible, probability, 1e-100)
        return np.log(probability), np.hstack([by_margin, by_thetas]) * (possible / probability)[:, None]


@dataclass(frozen=True)
class Maximum:
    params: Array  # (P,) the margin's
    thetas: Array
    covariance: Array  # (P, P)
    loglike: float
    failure: str  # why the estimates cannot be trusted; empty if they can


def maximise(likelihood: Likelihood, margin_start: Array, n_thetas: int) -> Maximum:
    split = len(margin_start)
    starts = [np.concatenate([margin_start, [theta], np.full(n_thetas - 1, 1.3)]) for theta in (1.1, 1.6, 2.5, 4.0)]
    start = max(starts, key=lambda params: likelihood.by_group(params)[0].sum())

    # Search in units of about one standard error. The thetas are only scaled, so that their bounds stay a box.
    scores = likelihood.by_group(start)[1]
    outer = scores.T @ scores + np.eye(len(start))
    units = np.diag(np.diag(outer) ** -0.5)
    units[:split, :split] = np.linalg.inv(np.linalg.cholesky(outer[:split, :split])).T
    lower, upper = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    lower[split:], upper[split:] = (np.array([[1], [MAX_THETA]]) - start[split:]) / np.diag(units)[split:]

    def objective(step: Array) -> tuple[float, Array]:
        loglike, score = likelihood.by_group(start + units @ step)
        return -loglike.sum(), -score.sum(axis=0) @ units

    found = optimize.minimize(
        objective,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"ftol": 1e-14, "gtol": 1e-5, "maxcor": 30, "maxiter": 500},
    )
    params = start + units @ found.x
    loglike = likelihood.by_group(params)[0]

    free = np.flatnonzero((found.x > lower) & (found.x < upper))  # a theta on its bound is taken as known
    gradient = objective(found.x)[1][free]
    shifts = 1e-3 * np.eye(len(start))[free]
    hessian = np.array([objective(found.x + h)[1] - objective(found.x - h)[1] for h in shifts])[:, free] / 2e-3
    hessian = (hessian + hessian.T) / 2
    inverse = positive_inverse(hessian)
    to_margin = units[:split, :split]

    stalled = np.linalg.eigvalsh(hessian)[0] <= 0 or gradient @ inverse @ gradient > 1e-6
    failure = ""
    if loglike.min() < np.log(NOISY if stalled else UNRELIABLE):
        failure = "a group's probability is lost in rounding error; use fewer visits or categories, or drop outliers"
    elif stalled:
        failure = "the search stopped short of a maximum; try a model with fewer parameters"
    covariance = to_margin @ inverse[:split, :split] @ to_margin.T
    return Maximum(params[:split], np.clip(params[split:], 1, MAX_THETA), covariance, float(loglike.sum()), failure)
