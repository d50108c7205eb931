"""What a user must be told about a finished fit."""

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from .._core.arrays import Array, inverse_root, positive_inverse
from .._core.equations.independence import IndependenceFit
from .._core.fit import Fit
from .._core.pairwise.estimate import PairwiseFit
from .._core.pairwise.structures import AR1ByTime
from .._input.messages import Notes, listing
from .setup import ModelSetup

RUNNING = 1e-3  # a last step in the logarithm of the spread that shows it to be the cause


class Diagnosis:
    """Adds to the notes what went wrong in each step of a fit."""

    def __init__(self, setup: ModelSetup, notes: Notes) -> None:
        self.data, self.outcome, self.notes = setup.data, setup.outcome, notes
        sizes = np.zeros(len(self.outcome.names))
        sizes[self.outcome.table] = self.data.sample.scaling.spread[:, None]
        # From the core's parameters to each slope's effect on the linear predictor
        self._effects = sizes[:, None] * self.data.to_original

    def _moving_slopes(self, direction: Array) -> str:
        """Name the slopes that move most along a direction of the core's parameters."""
        size = np.abs(self._effects @ direction)
        if not size.max(initial=0) > 0.01 * np.abs(direction).max():
            return self.outcome.constants
        order = np.argsort(-size)
        return listing(self.outcome.names[i] for i in order[size[order] >= 0.2 * size.max()])

    def independence(self, fit: IndependenceFit) -> None:
        if fit.drift is None:
            return
        moving, advice = self._moving_slopes(fit.drift), self.outcome.fewer_categories
        spread = self.outcome.table[self.outcome.description.design.is_spread, 0]
        change = np.abs(self._effects[spread] @ fit.drift)
        if change.max(initial=0) > RUNNING and not fit.separated:
            terms = listing(self.outcome.names[i] for i in spread[change >= 0.2 * change.max()])
            cause = (
                f"the spread was still moving in {terms}. It runs to zero or infinity if the rows of a level lie in "
                "one or two categories. Take the term out of spread, or merge its levels; or else raise maxiter."
            )
        elif fit.separated:
            cause = (
                f"the data show separation in {moving}. It predicts some outcomes perfectly, so its "
                "estimate is infinite and the numbers shown mean nothing. Remove the term, merge its levels, or "
                f"{advice}."
            )
        else:
            cause = f"the independence stage was still moving in {moving}. {self.outcome.convergence_advice}"
        self.notes.add(f"The fit did not converge: {cause}", ConvergenceWarning)

    def pairwise(self, fit: PairwiseFit) -> None:
        if not fit.converged:
            self.notes.add(
                "The fit did not converge: the latent correlation did not settle. Raise maxiter, use a simpler "
                "cov_struct, or for a structure of your own change its start_params.",
                ConvergenceWarning,
            )
        if fit.on_bound.any():
            dependence = self.data.problem.dependence
            if isinstance(dependence, AR1ByTime) and fit.theta[0] >= dependence.upper[0]:
                cause = "at zero, since grid=False allows no negative correlation. Try grid=True or Exchangeable"
            else:
                cause = (
                    "as happens when nobody changes category or few groups share two visits. Its value, error and "
                    "the criteria are not reliable: compare with a simpler cov_struct"
                )
            bound = listing(name for name, reached in zip(self.data.dep_names, fit.on_bound, strict=True) if reached)
            self.notes.add(f"The latent correlation {bound} is on its bound, {cause}.", EstimationWarning)
        if fit.smallest_eigenvalue is not None:
            self.notes.add(
                "The pairwise correlations are not positive definite (smallest eigenvalue "
                f"{fit.smallest_eigenvalue:.3g}). A valid matrix close by is used and reported. A simpler cov_struct "
                "avoids this.",
                EstimationWarning,
            )

    def whole_fit(self, fit: Fit) -> None:
        self.independence(fit.independence)
        self.pairwise(fit.pairwise)
        if fit.independence.converged and not (fit.solved and fit.settled):
            assert fit.scores is not None
            moving = self._moving_slopes(
                positive_inverse(fit.information) @ fit.scores.sum(axis=0) + fit.params - fit.weights_params
            )
            stage = "reweighting did not settle" if fit.solved else "the weighted scores equations were not solved"
            self.notes.add(
                f"The fit did not converge: {stage}, most of all in {moving}. Try a simpler cov_struct. "
                f"{self.outcome.convergence_advice}",
                ConvergenceWarning,
            )
        if fit.damping < 1 and fit.solved:
            self.notes.add(
                "The weighted scores equations have no usable solution at the estimated correlation, as can happen "
                f"with a very rare category or an extreme covariate. The weights use {fit.damping:g} times that "
                "correlation: the estimates and robust errors are valid, the naive errors are not. To avoid this, "
                f"check the extreme rows, or {self.outcome.fewer_categories}.",
                EstimationWarning,
            )
        self.outcome.check_estimates(self.data.problem.margin, [fit.weights_params, fit.params], self.notes)
        self._sandwich(fit)

    def _sandwich(self, fit: Fit) -> None:
        assert fit.scores is not None
        clusters, size = len(fit.scores), self.outcome.n_slopes
        if clusters <= max(size, 1):
            self.notes.add(
                f"There are only {clusters} clusters for {size} slopes, so the robust covariance is singular and "
                "its errors and tests are not reliable. Use fewer terms, or more clusters.",
                EstimationWarning,
            )
        elif fit.converged and (slopes := self.unvarying(fit.scores, inverse_root(fit.information))):
            self.notes.add(
                f"The clusters do not vary in what they say about {slopes}, as when a level occurs in a single "
                "cluster, so its robust standard error is too small. Merge such levels, or remove the term.",
                EstimationWarning,
            )

    def unvarying(self, scores: Array, root: Array) -> str:
        """Name some slopes in which the clusters' scores do not vary, if there are any. `root` standardises those."""
        if len(scores) <= len(root):  # few clusters cannot vary in every cutpoint, so those only move together
            is_slope = np.isin(np.arange(len(self.outcome.names)), self.outcome.slopes)
            moves = np.column_stack([np.eye(len(is_slope))[:, is_slope], ~is_slope])[:, : len(scores) - 1]
            root = root @ np.linalg.qr(np.linalg.lstsq(self.data.to_original @ root, moves, rcond=None)[0])[0]
        variances, directions = np.linalg.eigh(root.T @ (scores.T @ scores) @ root)
        moving = (self._moving_slopes(root @ direction) for direction in directions.T[variances < 1e-9])
        return next((names for names in moving if names != self.outcome.constants), "")
